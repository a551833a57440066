"""A home with a battery and a car, as a network: nodes that must balance, and arcs that carry power between them."""

from math import inf

import numpy as np

from peerwatt.agent.model.devices import load_curvature, load_range, power_range
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact.layout import Records, levels, numbers
from peerwatt.arrays import Floats

# Each slot's nodes. No arc reaches further than the same node of the next slot, so Newton's matrix is banded.
OUTSIDE, INSIDE, BATTERY, CAR, TOTAL = range(5)
NODES_PER_SLOT = 5
# The least wear, as a share of a typical price. It settles ties against needless cycling.
TIE_WEAR = 1e-8

ARC = np.dtype(
    [
        ("source", np.uint32),
        ("sink", np.uint32),
        *numbers(
            "taken given",  # per unit of flow, from the source and to the sink
            "low high cost curvature is_supplier overshoots flow",
            # The state of the interior-point method.
            "pull give low_room high_room per_low_room per_high_room low_force high_force",
            "flow_step pull_step low_force_step high_force_step",
        ),
    ]
)
NODE = np.dtype(numbers("supply price surplus"))
DEVICE_ROWS = 6  # the first arcs: load, PV, the battery's charge and discharge, and the car's


class Network:
    """The home's own arcs and nodes, and `metered_kw`, which is more than can ever pass its meter."""

    def __init__(self, home: Home, terms: Terms, price_scale: float) -> None:
        self._slots = terms.slots
        self._groups: list[Records] = []
        self.nodes = np.zeros(NODES_PER_SLOT * terms.slots, NODE)
        if home.committed_kw is not None:
            self.nodes["supply"][OUTSIDE::NODES_PER_SLOT] = -home.committed_kw
        self._add_load(home)
        self._add(None, INSIDE, 0.0, home.pv_kw)
        assert home.battery and home.ev
        for node, unit in ((BATTERY, home.battery), (CAR, home.ev)):
            wear = max(unit.wear_cost, TIE_WEAR * price_scale)
            most_charge, most_discharge = power_range(unit, terms.slots)
            self._add(INSIDE, node, 0.0, most_charge, wear)["given"] = unit.charge_efficiency
            self._add(node, INSIDE, 0.0, most_discharge, wear)["taken"] = 1 / unit.discharge_efficiency
        self._add_levels(BATTERY, home.battery, terms)
        self._add_levels(CAR, home.ev, terms)
        self._add_daily_total(home)
        # The method needs finite bounds, so a missing limit becomes one that is out of reach.
        self.metered_kw = 1 + sum(float(group["high"].max()) for group in self._groups[:DEVICE_ROWS])
        fuse = home.connection
        self._add(OUTSIDE, INSIDE, -min(fuse.export_kw, self.metered_kw), min(fuse.import_kw, self.metered_kw))
        self._add_supplier(None, OUTSIDE, home.grid.import_kw, home.buy)
        self._add_supplier(OUTSIDE, None, home.grid.export_kw, -home.sell)

        self.arcs = np.concatenate(self._groups)

    def trade_arcs(self, fees: Floats, curvature: Floats, linear: Floats, lower: Floats, upper: Floats) -> Records:
        """Exports and then imports, for each peer and slot."""
        arcs = np.zeros((2, *linear.shape), ARC)
        arcs["source"] = arcs["sink"] = OUTSIDE + NODES_PER_SLOT * np.arange(self._slots)
        arcs["taken"][0] = arcs["given"][1] = 1.0
        arcs["low"], arcs["high"] = np.maximum([lower, -upper], 0.0), np.maximum([upper, -lower], 0.0)
        arcs["cost"], arcs["curvature"] = fees[:, None] + [linear, -linear], curvature[:, None]
        return arcs.ravel()

    def _add(
        self,
        source: int | None,
        sink: int | None,
        low: Floats | float,
        high: Floats | float,
        cost: Floats | float = 0.0,
    ) -> Records:
        """One arc in each slot. `None` is the world beyond the network."""
        arcs = np.zeros(self._slots, ARC)
        first_nodes = NODES_PER_SLOT * np.arange(self._slots)
        arcs["source"], arcs["sink"] = first_nodes + (source or 0), first_nodes + (sink or 0)
        arcs["taken"], arcs["given"] = source is not None, sink is not None
        arcs["low"], arcs["high"], arcs["cost"] = low, high, cost
        self._groups.append(arcs)
        return arcs

    def _add_carry(self, node: int, low: float, high: float, last_low: float) -> None:
        """From each slot's node to the next slot's, and out of the last."""
        arcs = self._add(node, node, low, high)
        arcs["sink"][:-1] += NODES_PER_SLOT
        arcs["given"][-1], arcs["low"][-1] = 0.0, last_low

    def _add_load(self, home: Home) -> None:
        arcs = self._add(INSIDE, TOTAL, *load_range(home), -home.value)
        arcs["curvature"] = 2 * load_curvature(home)
        arcs["given"] = home.flexible is not None

    def _add_daily_total(self, home: Home) -> None:
        if home.flexible:
            beyond = 1 + 2 * float(load_range(home)[1].sum())
            self._add_carry(TOTAL, -beyond, beyond, 0.0)
            self.nodes["supply"][TOTAL::NODES_PER_SLOT] = -home.flexible.min_total_factor * home.load_kw

    def _add_levels(self, node: int, unit: Storage, terms: Terms) -> None:
        start, floor, ceiling, end_floor = levels(unit, terms)
        self._add_carry(node, floor, ceiling, end_floor)
        self.nodes["supply"][node] = start

    def _add_supplier(self, source: int | None, sink: int | None, limit_kw: float, price: Floats) -> None:
        self._add(source, sink, 0.0, limit_kw, price)["is_supplier"] = 1.0
        if limit_kw < inf:
            self._add(source, sink, 0.0, inf, price)[["is_supplier", "overshoots"]] = 1.0
