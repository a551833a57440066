"""From the last offers to drafts that no home wants to trim any further.

Drafts only shrink, and a pair's draft is the overlap of what its two ends last said, so lost, doubled and
reordered messages do no harm. Homes go through numbered steps together, and count those without a change.
They pledge only once all know that no draft will change, so one that loses a peer before that can still trim.
"""

from typing import NamedTuple

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.messages import Draft, Message, Pledge, Survey
from peerwatt.agent.protocol.negotiation import Closing
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.roll_call import RollCall
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.stop_counter import StopCounter
from peerwatt.agent.protocol.trimming import KW_DECIMALS, Trimmer, overlap
from peerwatt.arrays import Floats, Mask

PRICE_BAND = 0.5  # how much worse than its own offer a home lets a price be, as a share of the price level
FIRST_WAIT_SHARE = 0.35  # of the settlement window, and beyond the grace in which a peer may still negotiate
LATER_WAITS_SHARE = 0.3
TRIMMING_SHARE = 0.7  # the rest is for confirming
BASE_STEPS = 200
STEPS_PER_HOP = 10


class FinalDrafts(NamedTuple):
    contracts: list[Contract]  # one per peer, some of them empty
    missed: dict[int, float | None]  # as in the record `Missed`


class Drafting:
    def __init__(self, roster: Roster, closing: Closing, trimmer: Trimmer, roll_call: RollCall) -> None:
        self._roster, self._closed, self._trimmer, self.roll_call = roster, closing.closed, trimmer, roll_call
        self._absent, self._refused = closing.absent, closing.refused
        most_kw, peers = roster.terms.max_trade_kw, len(roster.peers)
        self._draft_kw = self._trimmer.without_dust(
            np.clip(np.round(self._closed.offer_kw, KW_DECIMALS), -most_kw, most_kw)
        )
        self._price = self._closed.offer_price.copy()
        self._priced = np.zeros(peers, bool)
        self._pledged = np.zeros(peers, bool)
        self._counter = StopCounter(roster, closing.survey)
        self._present: Mask = np.ones(peers, bool)
        self._heard_step = np.full(peers, -1, np.int64)
        self._heard_stable = np.zeros(peers, np.int64)
        self._heard_surveys = np.zeros((peers, len(Survey._fields)), np.int64)
        self._early: dict[int, Draft] = {}  # for the next step
        self._asking: set[int] = set()
        self._step = 0
        self._changed, self._announced = True, False
        self._is_final = False  # no draft will change, and others may have pledged theirs
        self._abandoned: dict[int, float] = {}  # peer that fell silent -> what all drafts were worth until then
        self._go_on_without(roll_call.gone | closing.refused)

    def hear(self, peer: int, message: Message, now: float) -> None:
        self.roll_call.hear(peer, now)
        if isinstance(message, Pledge):
            self._hear_pledge(peer, Contract(message.export_kw, message.price))
            return
        if message.ask:
            self._asking.add(peer)
        if not isinstance(message, Draft):
            return
        if self._heard_step[peer] == self._step == message.step - 1:
            self._early[peer] = message  # or this step's trim would depend on which peer is quickest
        else:
            self._take(peer, message)

    def advance(self, now: float, window_used: float, output: Output) -> FinalDrafts | None:
        """None until it is time to pledge."""
        if not self._announced:
            self._announce(now, output)
        elif now >= self.roll_call.due_at:
            self._send(self.roll_call.ask(self._awaited(), now), output, ask=True)
            self._abandon(self._awaited() & self.roll_call.gone)
        if window_used >= self._wait_share():
            self._abandon(self._awaited() & ~self._priced)
            self._go_on_without(self._awaited())
        if window_used >= TRIMMING_SHARE or self._step > BASE_STEPS + STEPS_PER_HOP * self._counter.diameter:
            self._abandon(~self._priced)
            self._take_early()
            self._end_step()
            return self._final()
        if not self._awaited().any():
            self._end_step()
            self._take_early()
            if self._counter.all_know and not self._changed:
                return self._final()
            self._announce(now, output)
        self._send(sorted(self._asking), output, ask=False)
        return None

    def wake_at(self, now: float) -> float:
        return self.roll_call.due_at if self._awaited().any() else now

    def _hear_pledge(self, peer: int, pledge: Contract) -> None:
        """From now on this pair's draft is the peer's first pledge, or nothing."""
        if self._pledged[peer]:
            return
        if not self._priced[peer]:
            self._agree_price(peer, pledge.price)
        if self._present[peer] and not self._is_final:
            self._counter.lose_pair()
        self._pledged[peer] = True
        wanted_kw = -pledge.export_kw + 0.0
        fits = _contract(overlap(wanted_kw, self._draft_kw[peer]), self._price[peer]).mirrors(pledge)
        self._shrink(peer, wanted_kw if fits else np.zeros_like(wanted_kw))

    def _go_on_without(self, peers: Mask) -> None:
        if (self._present & peers).any():
            self._present &= ~peers
            self._counter.lose_pair()

    def _wait_share(self) -> float:
        """How much of the window a home waits for this step.

        A staller's neighbours are stuck a step before theirs, so they give up first and release the rest.
        """
        return FIRST_WAIT_SHARE + LATER_WAITS_SHARE * self._step / (self._step + 4)

    def _awaited(self) -> Mask:
        return self._present & ~self._pledged & (self._heard_step < self._step)

    def _take(self, peer: int, draft: Draft) -> None:
        if self._pledged[peer]:
            return
        if not self._priced[peer]:
            self._agree_price(peer, (self._closed.offer_price[peer] + draft.offer_price) / 2)
        self._shrink(peer, self._trimmer.without_dust(overlap(self._draft_kw[peer], -draft.draft_kw)))
        if draft.step > self._heard_step[peer]:
            self._heard_step[peer], self._heard_stable[peer] = draft.step, draft.stable
            self._heard_surveys[peer] = draft.survey

    def _take_early(self) -> None:
        for peer, draft in self._early.items():
            self._take(peer, draft)
        self._early.clear()

    def _end_step(self) -> None:
        if self._changed:
            self._draft_kw[~self._priced] = 0
            self._draft_kw = self._trimmer.trim(self._draft_kw, self._price, self._pledged)
        counted = self._present & ~self._pledged
        # A peer's count grows by at most one per step, so a later one bounds the one that was missed.
        at_this_step = self._heard_stable - (self._heard_step - self._step)
        self._counter.tick(not self._changed, at_this_step[counted], self._heard_surveys[counted])
        self._is_final |= self._counter.all_quiet
        self._changed = False
        self._step += 1

    def _announce(self, now: float, output: Output) -> None:
        self._announced = True
        self.roll_call.postpone(now)
        self._send(np.flatnonzero(~self._pledged).tolist(), output, ask=False)

    def _send(self, peers: list[int], output: Output, ask: bool) -> None:
        head = self._step, self._counter.count, self._closed.converged, ask, self._counter.survey
        for peer in peers:
            arrays = self._closed.offer_price[peer], self._draft_kw[peer].copy()
            output.messages.append((peer, Draft(*head, *arrays)))
        self._asking.difference_update(peers)

    def _agree_price(self, peer: int, price: Floats) -> None:
        """A peer can move the mean price at will, so slots far worse than this home's own offer are struck out."""
        own_price = self._closed.offer_price[peer]
        worse_by = np.sign(self._draft_kw[peer]) * (own_price - price)
        band = PRICE_BAND * np.maximum(np.abs(own_price), self._roster.terms.opening_price)
        self._priced[peer], self._price[peer] = True, price
        self._shrink(peer, np.where(worse_by <= band, self._draft_kw[peer], 0.0))

    def _shrink(self, peer: int, draft_kw: Floats) -> None:
        if (draft_kw != self._draft_kw[peer]).any():
            self._draft_kw[peer], self._changed = draft_kw, True

    def _abandon(self, peers: Mask) -> None:
        self._go_on_without(peers)
        if self._is_final:  # a trim now would void contracts far from the peer that failed
            return
        for peer in np.flatnonzero(peers).tolist():
            if self._draft_kw[peer].any():
                self._abandoned[peer] = self._trimmer.appraiser.gain(self._draft_kw, self._price)
                self._shrink(peer, np.zeros_like(self._draft_kw[peer]))

    def _final(self) -> FinalDrafts:
        absent = (self._absent | ~self.roll_call.met) & ~self._refused & ~self._draft_kw.any(axis=1)
        missed: dict[int, float | None] = dict.fromkeys(np.flatnonzero(absent).tolist())
        contracts = [_contract(export_kw, price) for export_kw, price in zip(self._draft_kw, self._price, strict=True)]
        return FinalDrafts(contracts, missed | self._abandoned)


def _contract(export_kw: Floats, price: Floats) -> Contract:
    return Contract(export_kw + 0.0, np.where(export_kw != 0, price, 0.0) + 0.0)
