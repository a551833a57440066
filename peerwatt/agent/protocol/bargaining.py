"""The mathematics of a round: propose, select, update prices, and count how long all has been quiet."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peerwatt.agent.protocol.markup import Markup
from peerwatt.agent.protocol.messages import Offers
from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.agent.protocol.prices import price_rule
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.selection import Choice, SelectionRule, selection_rule
from peerwatt.agent.protocol.stop_counter import StopCounter
from peerwatt.agent.protocol.tolerance import Tolerance
from peerwatt.agent.protocol.trimming import Appraiser
from peerwatt.agent.protocol.warm_start import Opening
from peerwatt.arrays import Floats, Ints, Mask
from peerwatt.limits import MAX_PRICE

PRICE_RANGE = 1e5  # in opening prices; beyond it a peer could make the solver lose its precision
MARKUP_REVIEW_ROUNDS = 300


class Residues(NamedTuple):
    """One home's Euclidean norms over its pairs and slots, after a round."""

    round: int
    imbalance_kw: float
    trade_change_kw: float
    price_change: float


@lru_cache(maxsize=256)
def _widest_bounds(shape: tuple[int, int], max_trade_kw: float) -> tuple[Floats, Floats]:
    """Shared and never written, so that simulated homes find them in the processor's cache."""
    return np.full(shape, -max_trade_kw, float), np.full(shape, max_trade_kw, float)


class Bargaining:
    def __init__(
        self, roster: Roster, appraiser: Appraiser, selection: SelectionRule | None, opening: Opening | None
    ) -> None:
        shape = len(roster.peers), roster.terms.slots
        self._roster, self._planner, self.solver = roster, appraiser.planner, appraiser.planner.solver
        self._markup = Markup(appraiser)
        self._tolerance = Tolerance(roster, appraiser.planner.home, opening)
        self.counter = StopCounter(roster)
        self._peer_ids = tuple(peer.id for peer in roster.peers)
        self._select = selection or selection_rule(roster)
        self._price_limit = min(PRICE_RANGE * roster.terms.opening_price, MAX_PRICE)
        self._widest = self._lower_kw, self._upper_kw = _widest_bounds(shape, roster.terms.max_trade_kw)
        self._sent_in_round = np.zeros(shape[0], np.int64)
        self._rule = price_rule(roster, opening)
        self._book = OfferBook(*shape, in_step=roster.rules.waits)
        self.open: Mask = np.ones(shape[0], bool)  # pairs still under negotiation
        self.trades_kw: Floats = np.zeros(shape)
        self.prices: Floats = self._rule.prices(self.trades_kw)
        self.rounds = 0
        self._reported = np.zeros(shape), self.prices

    @property
    def sent_kw(self) -> Floats:
        return self._book.sent_kw

    @property
    def heard_kw(self) -> Floats:
        return self._book.heard_kw

    @property
    def linear(self) -> Floats:
        return self._rule.linear

    @property
    def heard(self) -> Mask:
        """In this round."""
        return self._book.fresh

    @property
    def peer_rounds(self) -> Ints:
        return self._book.latest_round

    def hear(self, offers: Offers, number: int) -> None:
        self._book.hear(offers, number)

    def is_news(self, offers: Offers) -> bool:
        """Whether a peer's stop counter has moved."""
        return bool((offers.quiet != self._book.heard_quiet[offers.peers]).any())

    def forget(self, peer: int) -> None:
        self._book.forget(peer)

    def suspend(self, peer: int) -> None:
        self._count_without(peer)
        self._bound(peer, 0.0, 0.0, open=False)

    def resume(self, peer: int) -> None:
        self._bound(peer, self._widest[0][peer], self._widest[1][peer], open=True)
        self._book.distrust_count(peer)
        self.counter.restart()
        self._planner.reopen()

    def freeze(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        """The peer has made its last offer, and this home may take any part of it."""
        if not self.counter.all_quiet:
            self._count_without(peer)
        self._bound(peer, np.minimum(-peer_kw, 0), np.maximum(-peer_kw, 0), open=False)
        self._rule.adopt(peer, peer_kw, self._sane(peer_price.copy()))

    def begin_round(self, number: int) -> None:
        self._book.begin_round(number)
        self._propose()

    def _propose(self) -> None:
        penalty = self._rule.penalty + self._markup.penalty
        self.trades_kw = self.solver.solve(self._rule.linear, penalty, self._lower_kw, self._upper_kw)
        self.prices = self._rule.prices(self.trades_kw)

    def push(self, number: int) -> Offers | None:
        """This round's offers, or None while an oracle has yet to choose."""
        peers = self._choose(number)
        if peers is None:
            return None
        export_kw = self._book.sent_kw[peers] = self.trades_kw.take(peers, 0)
        self._sent_in_round[peers] = self.rounds + 1
        counts = np.array([[number, self.counter.count, *self.counter.survey]]).repeat(len(peers), axis=0)
        price = self._sane(self.prices.take(peers, 0))
        return Offers(peers, counts[:, 0], counts[:, 1], self._rule.stiffness[peers], counts[:, 2:], export_kw, price)

    def end_round(self, hold: bool) -> None:
        book = self._book
        self.rounds += 1
        self._sane(book.heard_price)
        sent = (self._sent_in_round == self.rounds) & self.open
        self._rule.update(self.trades_kw, self.prices, sent, book.fresh & self.open, book)
        balanced = self.is_balanced()
        is_choosing = self._planner.choose(balanced)
        # The gate may come before any balance does.
        marks_up = (balanced or self.rounds % MARKUP_REVIEW_ROUNDS == 0) and self._marks_up()
        quiet = balanced and not (is_choosing or marks_up)
        self.counter.tick(quiet, book.heard_quiet[self.open], book.heard_surveys[self.open], hold)

    def is_balanced(self) -> bool:
        return self.rounds > 0 and self._tolerance.is_met(self.trades_kw, self.prices, self._book, self.open)

    def residues(self) -> Residues:
        """Changes are since the last call."""
        sent_kw = self._book.sent_kw.copy()
        prices = self.prices if self._roster.rules.method == "admm" else self._rule.prices(sent_kw)
        (sent_before, prices_before), self._reported = self._reported, (sent_kw, prices)
        differences = (sent_kw + self._book.heard_kw)[self.open], sent_kw - sent_before, prices - prices_before
        return Residues(self.rounds, *(float(np.vdot(part, part)) ** 0.5 for part in differences))

    def last_offers(self) -> tuple[Floats, Floats]:
        self._planner.commit()
        self._propose()
        return self.trades_kw, self._sane(self.prices)

    def _count_without(self, peer: int) -> None:
        if self.open[peer]:
            self.counter.lose_pair()
            self.counter.restart()

    def _marks_up(self) -> bool:
        """The paper's methods have a quadratic fee, and stay as they are written."""
        if self._roster.rules.method != "admm":
            return False
        gaps = self.trades_kw + self._book.heard_kw, self.prices - self._book.heard_price
        return self._markup.raise_if_needed(self.trades_kw, self.prices, *(np.abs(gaps) * self.open[:, None]))

    def _bound(self, peer: int, lower_kw: Floats | float, upper_kw: Floats | float, open: bool) -> None:
        if self._lower_kw is self._widest[0]:
            self._lower_kw, self._upper_kw = self._lower_kw.copy(), self._upper_kw.copy()
        self._lower_kw[peer], self._upper_kw[peer], self.open[peer] = lower_kw, upper_kw, open

    def _choose(self, number: int) -> Ints | None:
        rules = self._roster.rules
        candidates = self._roster.pair_count if rules.method == "edge" else np.count_nonzero(self.open)
        if rules.links is None or rules.links >= candidates:
            return np.flatnonzero(self.open)
        urgency = self._rule.urgency(self.trades_kw, self._book)
        silent_rounds = self.rounds + 1 - self._sent_in_round
        home, balanced = self._roster.home, self.counter.count > 0
        chosen = self._select(
            Choice(
                home, self._peer_ids, number, rules.links, self.open, urgency, silent_rounds, self.trades_kw, balanced
            )
        )
        if chosen is None:
            return None
        peers = np.asarray(chosen, np.int64)
        return peers[self.open[peers]]

    def _sane(self, prices: Floats) -> Floats:
        """Clips in place."""
        if np.vdot(prices, prices) > self._price_limit**2:
            prices.clip(-self._price_limit, self._price_limit, out=prices)
        return prices
