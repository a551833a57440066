"""What each home pays for a stretch of slots, alone, pro rata, and with what its peers delivered."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.backtest.plant import Flows


class Trade(NamedTuple):
    peer: str
    slot: int  # from the period's start
    export_kw: float
    price: float
    market: str = ""


def shared_charge(home: Home) -> Floats:
    return np.zeros(home.buy.size) if home.shared_charge is None else home.shared_charge


def cost_alone(home: Home, terms: Terms, flows: Flows, p2p_kw: Floats | float = 0.0) -> float:
    """The supplier takes all that the meter saw, but for the net export `p2p_kw`."""
    grid_kw = flows.metered_kw + p2p_kw
    prices = np.where(grid_kw > 0, home.buy[flows.slots], home.sell[flows.slots])
    return float(terms.slot_hours * prices @ grid_kw + flows.own_cost.sum())


def costs_pro_rata(homes: Sequence[Home], terms: Terms, flows: Sequence[Flows]) -> Floats:
    """The price, which moves only the split between homes, is halfway between the two sides' mean alternatives."""
    slots, metered_kw = flows[0].slots, np.array([flow.metered_kw for flow in flows])
    sides = np.maximum(metered_kw, 0), np.maximum(-metered_kw, 0)
    shared_kw = np.minimum(*(side.sum(axis=0) for side in sides))
    getting, giving = (side / np.maximum(side.sum(axis=0), 1e-12) for side in sides)
    buy, sell, charge = np.array(
        [(home.buy[slots], home.sell[slots], shared_charge(home)[slots]) for home in homes]
    ).swapaxes(0, 1)
    price = (getting * (buy - charge) + giving * sell).sum(axis=0) / 2
    paid = (getting * (price + charge + terms.beta) - giving * (price - terms.beta)) @ shared_kw
    p2p_kw = (giving - getting) * shared_kw
    rest = [cost_alone(home, terms, flow, kw) for home, flow, kw in zip(homes, flows, p2p_kw, strict=True)]
    costs: Floats = terms.slot_hours * paid + rest
    return costs


def cost_with_peers(home: Home, terms: Terms, flows: Flows, trades: Sequence[Trade]) -> float:
    """Fees are on a pair's net position in a slot, however many rows it has."""
    positions: defaultdict[tuple[str, int], float] = defaultdict(float)
    for trade in trades:
        positions[trade.peer, trade.slot] += trade.export_kw
    slots, export_kw = np.array([slot for _, slot in positions], dtype=int), np.array(list(positions.values()))
    paid = terms.beta * abs(export_kw).sum() + shared_charge(home)[slots] @ np.maximum(-export_kw, 0)
    paid += 0.0 if terms.sharing else terms.alpha * export_kw @ export_kw
    paid -= sum(trade.export_kw * trade.price for trade in trades)
    p2p_kw = np.bincount(slots - flows.slots.start, export_kw, flows.metered_kw.size).astype(float)
    return cost_alone(home, terms, flows, p2p_kw) + terms.slot_hours * float(paid)
