"""An appliance that runs once a day, unbroken."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.keys import derived, key
from peerwatt.agent.model.reservoir import Reservoir, Run
from peerwatt.arrays import Floats

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Appliance(Device):
    """Its level is the energy that the day's run has used so far."""

    table = noun = "appliance"
    start_key, target_key = "done_kwh", "hours"
    cure = "Widen earliest and latest."
    priority = 20.0

    power_kw: float = key(above=True)
    hours: float = key(above=True, high=24)
    earliest: time = key(time(), "clock")  # noqa: RUF009
    latest: time = key(time(), "clock")  # by which it has finished; on the next day unless after `earliest`  # noqa: RUF009
    done_kwh: float = derived(0.0)

    def faults(self) -> Iterator[tuple[str, str]]:
        opens, closes = (datetime.combine(date.min, clock) for clock in (self.earliest, self.latest))
        window_hours = (closes - opens) / timedelta(hours=1) % 24 or 24
        if self.hours > window_hours + _ROUNDING:
            yield "hours", f"is more than the {window_hours:g} h from earliest to latest, by which it must be done."

    def spells(self, horizon: Horizon) -> list[range]:
        return [window for window, _ in self.windows(horizon)]

    def reservoir(self, horizon: Horizon) -> Reservoir:
        whole_kwh, windows = self.power_kw * self.hours, self.windows(horizon)
        start_kwh = min(max(self.done_kwh, 0.0), whole_kwh) if windows and 0 in windows[0][0] else 0.0
        charge, least, floor = np.zeros((3, horizon.slots))
        retention = np.ones(horizon.slots)
        runs: list[Run] = []
        for window, is_cut in windows:
            done_kwh = 0.0 if window.start else start_kwh
            retention[window.start] = not window.start
            power = self._profile(whole_kwh - done_kwh, horizon.slot_hours)
            starts = range(window.start, window.stop - power.size + 1)
            if done_kwh > _ROUNDING:
                power, starts = power[: horizon.slots], range(1)
                least[: power.size] = power
            # A window that outlasts the horizon is left to the plans that see its end, unless it is the only one.
            elif not starts or (is_cut and (runs or horizon.looks_ahead)):
                continue
            if power.size:
                runs.append(Run(starts, power))
                end = starts[-1] + power.size
                charge[window.start : end] = power if len(starts) == 1 else power.max()
                floor[end - 1] = min(done_kwh + horizon.slot_hours * float(power.sum()), whole_kwh)
        return Reservoir.over(
            horizon.slots,
            horizon.slot_hours,
            start_kwh,
            floor_kwh=floor,
            ceiling_kwh=whole_kwh,
            charge_kw=charge,
            least_charge_kw=least,
            retention=retention,
            runs=tuple(runs),
        )

    def summary(self, horizon: Horizon) -> str:
        windows = [range(run.starts[0], run.starts[-1] + run.power_kw.size) for run in self.reservoir(horizon).runs]
        when = " and ".join(f"within {horizon.period(window)}" for window in windows)
        return f"{self.power_kw:g} kW for {self.hours:g} h, {when or 'with no run in these slots'}"

    def _profile(self, energy_kwh: float, slot_hours: float) -> Floats:
        """Mean powers, so a run that ends within a slot has less in that one."""
        slots = energy_kwh / (self.power_kw * slot_hours)
        shares: Floats = np.minimum(slots - np.arange(math.ceil(slots - _ROUNDING)), 1.0)
        return self.power_kw * shares

    def windows(self, horizon: Horizon) -> list[tuple[range, bool]]:
        """The slots in which each day's run may lie, and whether the horizon cuts them short."""
        windows: list[tuple[range, bool]] = []
        needed = math.ceil(self.hours / horizon.slot_hours - _ROUNDING)
        for day in horizon.days(margin=1):
            opens = horizon.position(horizon.moment(day, self.earliest))
            closes = horizon.position(horizon.moment(day + timedelta(self.latest <= self.earliest), self.latest))
            # The last slot of a run is used only in part, and that part must end by `latest`.
            last_start = math.floor(closes - self.hours / horizon.slot_hours + _ROUNDING)
            # Where the times leave no whole slot to start in, it runs a little late rather than never.
            stop = max(last_start, math.ceil(opens)) + needed
            first = max(math.ceil(opens), windows[-1][0].stop if windows else 0)
            if window := range(first, min(stop, horizon.slots)):
                windows.append((window, stop > horizon.slots))
        return windows
