"""A roster as it is sent and stored. The model's classes may change; these may only gain optional fields.

Released agents refuse a key that they do not know, so a new field is left out while it has its default.
"""

from typing import Literal, Self

from msgspec import Struct

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.wire.plain import recast, to_plain


class Form(Struct, frozen=True, omit_defaults=True):
    pass


class SharingForm(Form, frozen=True):
    deadline_days: float


class TermsForm(Form, frozen=True):
    start: str  # ISO 8601 with an offset
    slots: int
    slot_minutes: int
    timezone: str
    opening_price: float
    alpha: float
    beta: float
    max_trade_kw: float
    sharing: SharingForm | None = None
    currency: str | None = None

    @classmethod
    def of(cls, terms: Terms) -> Self:
        return recast(cls, terms.as_table())

    def terms(self) -> Terms:
        terms = Terms.from_table(to_plain(self))
        if terms.start.tzinfo is None:
            raise ValueError("start has no offset")
        return terms


class RulesForm(Form, frozen=True):
    method: Literal["admm", "node", "edge", "standard"]
    select: Literal["smart", "random", "round-robin"]
    links: int | None
    max_rounds: int
    step: float
    staleness_cap: int | None
    tolerance: float
    seed: int


class TimingForm(Form, frozen=True):
    round_s: float
    min_round_s: float
    max_round_s: float
    retry_s: float
    patience_s: float
    window_s: float


class PeerForm(Form, frozen=True):
    id: str
    penalty: float
    pair_index: int
    public_key: str
    address: str | None


class RosterForm(Form, frozen=True):
    market_id: str
    home: str
    terms: TermsForm
    rules: RulesForm
    timing: TimingForm
    peers: tuple[PeerForm, ...]
    diameter: int
    pair_count: int

    @classmethod
    def of(cls, roster: Roster) -> Self:
        rules, timing = recast(RulesForm, roster.rules), recast(TimingForm, roster.timing)
        peers, terms = recast(tuple[PeerForm, ...], roster.peers), TermsForm.of(roster.terms)
        return cls(roster.market_id, roster.home, terms, rules, timing, peers, roster.diameter, roster.pair_count)

    def roster(self) -> Roster:
        rules, timing = recast(Rules, self.rules), recast(Timing, self.timing)
        peers, terms = recast(tuple[Peer, ...], self.peers), self.terms.terms()
        return Roster(self.market_id, self.home, terms, rules, timing, peers, self.diameter, self.pair_count)
