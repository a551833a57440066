"""A home's real devices and meter, slot by slot."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peerwatt.agent.control import PV, Setpoint, obeyed_kw, pv_export_limit_kw
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Flows:
    """What happened in a stretch of slots."""

    slots: slice
    pv_kw: Floats
    metered_kw: Floats
    own_cost: Floats  # wear and the peak price, less the worth of the rise in stored energy
    power_kw: Floats  # devices × slots
    stored_kwh: Floats


def kwh_worth(unit: Reservoir, terms: Terms) -> float:
    """Of a stored kWh. A heat pump's are worth the electricity that they take."""
    return terms.opening_price / max(1.0, float(unit.charge_efficiency.mean()))


class Plant:
    """`home` holds the measurements of the whole period. `months` numbers each slot's month."""

    def __init__(self, home: Home, terms: Terms, months: Ints) -> None:
        self.home, self.units = home, home.reservoirs(terms)
        self.slot = 0  # the next one
        self.stored_kwh = [unit.start_kwh for unit in self.units]
        self._months, self._hours, self._peak_kw = months, terms.slot_hours, home.peak_kw
        self._worth = [kwh_worth(unit, terms) for unit in self.units]
        self._import_kw, self._export_kw = (
            np.broadcast_to(limit, home.load_kw.shape)
            for limit in (home.connection.import_kw, home.connection.export_kw)
        )
        # Batteries come last, as they answer to all else behind the meter. Cars get what the others leave of the fuse.
        ranks = {"load": 0, "ev": 1, "battery": 2}
        self._order = sorted(enumerate(home.devices), key=lambda entry: ranks[self.units[entry[0]].column])
        self._rows: list[list[float]] = []

    def levels(self) -> dict[str, float]:
        return {unit.name: float(unit.level(kwh)) for unit, kwh in zip(self.units, self.stored_kwh, strict=True)}

    def peak_kw(self, slot: int) -> float:
        """The highest import so far in the month of a coming slot."""
        return self._peak_kw if self._months[slot] == self._months[max(self.slot - 1, 0)] else self.home.peak_kw

    def step(self, setpoints: Mapping[str, Setpoint]) -> None:
        """A device without a setpoint does what it would with no agent."""
        home, slot = self.home, self.slot
        sun_kw, import_kw, export_kw = (float(kw[slot]) for kw in (home.pv_kw, self._import_kw, self._export_kw))
        pv_limit_kw = min(export_kw, pv_export_limit_kw(setpoints[PV])) if PV in setpoints else export_kw
        sun_kw = 0.0 if pv_limit_kw == -np.inf else sun_kw
        surplus_kw, inverter_kw, unused_sun_kw = sun_kw - float(home.load_kw[slot]), sun_kw, sun_kw
        powers, cost = [0.0] * len(self.units), 0.0
        for index, device in self._order:
            unit, before = self.units[index], self.stored_kwh[index]
            setpoint = setpoints.get(unit.name)
            if setpoint is None:
                kw = device.unmanaged_kw(unit, slot, before, surplus_kw)
            else:
                kw = obeyed_kw(setpoint, unit, slot, before, surplus_kw)
            if unit.column != "load":
                kw = min(kw, max(import_kw + surplus_kw, 0.0), unused_sun_kw if unit.pv_only else np.inf)
                kw = max(kw, min(surplus_kw - (0.0 if unit.home_only else export_kw), 0.0))
            if unit.column == "battery":  # it also takes the sun that the inverter cannot pass
                kw = min(max(kw, inverter_kw - home.inverter_kw), inverter_kw + home.inverter_kw)
            kw, self.stored_kwh[index] = unit.step(slot, before, kw)
            powers[index], surplus_kw = kw, surplus_kw - kw
            inverter_kw -= kw if unit.column == "battery" else 0.0
            unused_sun_kw -= max(kw, 0.0) if unit.pv_only else 0.0
            cost += self._hours * unit.wear_cost * abs(kw) - self._worth[index] * (self.stored_kwh[index] - before)
        spilt_kw = min(max(surplus_kw - pv_limit_kw, inverter_kw - home.inverter_kw, 0.0), sun_kw)
        metered_kw = spilt_kw - surplus_kw
        paid_kw = self.peak_kw(slot)
        self._peak_kw = max(paid_kw, metered_kw)
        cost += home.peak_price * (self._peak_kw - paid_kw)
        self._rows.append([sun_kw - spilt_kw, metered_kw, cost, *powers, *self.stored_kwh])
        self.slot += 1

    def take_flows(self) -> Flows:
        """Those since the last call."""
        columns, slots = np.array(self._rows).T, slice(self.slot - len(self._rows), self.slot)
        self._rows = []
        return Flows(slots, columns[0], columns[1], columns[2], *np.split(columns[3:], 2))
