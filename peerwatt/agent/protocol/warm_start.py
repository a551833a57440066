"""Where a negotiation opens: at the last market's offers, or else at the public opening price."""

from typing import NamedTuple

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.records import Closed
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats, Ints, Mask

DAY_S = 86_400


class Opening(NamedTuple):
    """The offers that a home expects to end at, peers × slots."""

    export_kw: Floats
    price: Floats
    provisional: Mask  # the slots that the next market will cover again, if it follows as this one did


def warm_opening(roster: Roster, last: Roster, closed: Closed) -> Opening | None:
    """None if the last market says nothing about this one."""
    rows = {peer.id: row for row, peer in enumerate(last.peers)}
    known = np.array([peer.id in rows for peer in roster.peers], bool)
    is_alike = last.terms.start < roster.terms.start and last.terms.opening_price == roster.terms.opening_price
    if not (is_alike and closed.rounds and known.any()):
        return None
    slots, overlaps = _like_slots(roster.terms, last.terms)
    cells = np.ix_(np.array([rows.get(peer.id, 0) for peer in roster.peers]), slots)
    export_kw, price = closed.offer_kw[cells], closed.offer_price[cells]
    export_kw[~known], price[~known] = 0.0, price[known].mean(axis=0)
    if roster.terms.sharing is None:  # what was offered there is now a position, and only the increment is open
        export_kw[:, overlaps] = 0.0
    next_start = 2 * roster.terms.start.timestamp() - last.terms.start.timestamp()
    return Opening(export_kw, price, _middles(roster.terms) > next_start)


def _like_slots(terms: Terms, last: Terms) -> tuple[Ints, Mask]:
    """For each slot, the last market's slot at the same time, or else the nearest by the time of day."""
    apart_s = _middles(terms)[:, None] - _middles(last)
    overlaps = np.abs(apart_s).min(axis=1) <= 30 * last.slot_minutes
    by_time_of_day = np.abs((apart_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    return np.where(overlaps[:, None], np.abs(apart_s), by_time_of_day).argmin(axis=1), overlaps


def _middles(terms: Terms) -> Floats:
    return terms.start.timestamp() + 60 * terms.slot_minutes * (np.arange(terms.slots) + 0.5)
