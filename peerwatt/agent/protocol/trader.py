"""One home in one market. The ZeroMQ loop and the simulator both drive this machine.

Messages and the time go in. Out come records, which the driver stores first, and messages, which it may lose.

    JOINING → NEGOTIATING → TRIMMING → CONFIRMING → SETTLED
                 stores Closed   stores Pledged   stores Answered

A restart resumes after the last of these that was stored.
"""

import math
from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.accounting import account
from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.confirmation import Confirmation
from peerwatt.agent.protocol.drafting import Drafting
from peerwatt.agent.protocol.messages import Draft, Hello, Message, Offers, Pledge
from peerwatt.agent.protocol.negotiation import Negotiation, RoundObserver
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.presence import Presence
from peerwatt.agent.protocol.records import Answered, Closed, Missed, Pledged, Record
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.selection import SelectionRule
from peerwatt.agent.protocol.survey import Surveyor
from peerwatt.agent.protocol.trimming import Appraiser, Trimmer
from peerwatt.agent.solvers.planner import Planner


class Phase(StrEnum):
    JOINING = "joining"
    NEGOTIATING = "negotiating"
    TRIMMING = "trimming"
    CONFIRMING = "confirming"
    SETTLED = "settled"


class Trader:
    def __init__(
        self,
        roster: Roster,
        planner: Planner,
        now: float,
        *,
        gate_at: float = math.inf,
        window_end_at: float = math.inf,
        records: Iterable[Record] = (),
        report_residues: bool = False,
        selection: SelectionRule | None = None,
        observer: RoundObserver | None = None,
    ) -> None:
        self.roster = roster
        self.wake_at = now
        self.outcome_version = 0  # grows each time the results should be written
        self._gate_at, self._window_end_at, self._closed_at = gate_at, window_end_at, now
        self._appraiser = Appraiser(roster, planner)
        self._presence = Presence(len(roster.peers), roster.timing, now)
        self._surveyor = Surveyor(roster)
        self._drafts: dict[int, Draft] = {}  # that came before this home closed
        self._pledges: dict[int, Pledge] = {}  # that came before it pledged
        self._missed: dict[int, float | None] = {}
        self._unconfirmed: list[int] | None = None  # as of the latest outcome
        self._closed: Closed | None = None
        self._refused = np.array([peer.id in planner.home.blocked for peer in roster.peers], bool)
        self._gone_at_close = self._presence.gone
        self._stage: Negotiation | Drafting | Confirmation
        if not self._resume(list(records)):
            bargaining = Bargaining(roster, self._appraiser, self._surveyor, selection)
            observer = observer or (_report_residues if report_residues else None)
            self._stage = Negotiation(roster, bargaining, self._presence, self._refused, observer)

    @property
    def phase(self) -> Phase:
        if isinstance(self._stage, Negotiation):
            return Phase.NEGOTIATING if self._stage.has_begun else Phase.JOINING
        if isinstance(self._stage, Drafting):
            return Phase.TRIMMING
        return Phase.SETTLED if self.outcome_version else Phase.CONFIRMING

    @property
    def finished(self) -> bool:
        """Nothing is unconfirmed, and no peer that is still there lacks anything from this home."""
        return self.outcome_version > 0 and isinstance(self._stage, Confirmation) and self._stage.finished

    @property
    def rounds(self) -> int:
        return self._stage.bargaining.rounds if isinstance(self._stage, Negotiation) else self._ending().rounds

    def silent_peers(self) -> list[int]:
        """Those that have left several asks in a row unanswered."""
        return np.flatnonzero(self._presence.suspect).tolist()

    def move_limits(self, gate_at: float, window_end_at: float) -> None:
        self._gate_at, self._window_end_at = gate_at, window_end_at
        self.wake_at = -math.inf

    def receive_offers(self, offers: Offers, now: float) -> None:
        self._presence.hear(offers.peers, now)
        if isinstance(self._stage, Negotiation) and len(offers.peers):
            self._stage.hear_offers(offers)

    def receive(self, peer: int, message: Message, now: float) -> None:
        self._presence.hear(peer, now)
        stage = self._stage
        if isinstance(stage, Negotiation):
            self._receive_while_negotiating(stage, peer, message, now)
        elif isinstance(message, Pledge):
            if isinstance(stage, Confirmation):
                stage.hear_pledge(peer, message)
            elif self._pledges.setdefault(peer, message) is message:
                stage.hear_pledge(peer, Contract(message.export_kw, message.price))
        elif isinstance(message, Draft) and isinstance(stage, Drafting):
            stage.hear_draft(peer, message)
        elif message.ask:
            stage.hear_ask(peer)

    def advance(self, now: float) -> Output:
        output = Output()
        if isinstance(self._stage, Negotiation):
            if closed := self._stage.advance(now, min(self._gate_at, self._window_end_at), output):
                self._close(self._stage, closed, now, output)
            else:
                self.wake_at = self._stage.wake_at
                return output
        window_end_at = min(self._window_end_at, self._closed_at + self.roster.timing.window_s)
        if isinstance(self._stage, Drafting):
            window_used = (now - self._closed_at) / (window_end_at - self._closed_at) if now < window_end_at else 1.0
            contracts = self._stage.advance(now, window_used, output)
            if contracts is None:
                self.wake_at = min(self._stage.wake_at(now), window_end_at)
                return output
            self._pledge(self._stage, contracts, now, output)
        assert isinstance(self._stage, Confirmation)
        self._stage.advance(now, output)
        unconfirmed = self._stage.unconfirmed
        if unconfirmed != self._unconfirmed and (not unconfirmed or now >= window_end_at):
            self._unconfirmed = unconfirmed
            self.outcome_version += 1
        self.wake_at = self._stage.wake_at if self.outcome_version else min(self._stage.wake_at, window_end_at)
        return output

    def outcome(self) -> Outcome:
        pledges, answers = (
            (self._stage.pledges, self._stage.answers) if isinstance(self._stage, Confirmation) else ([], {})
        )
        return account(self.roster, self._appraiser, self._ending(), pledges, answers, self._missed)

    def _ending(self) -> Closed:
        if isinstance(self._stage, Negotiation):
            bargaining = self._stage.bargaining
            return Closed(False, bargaining.rounds, self._stage.offers_sent, bargaining.trades_kw, bargaining.prices)
        assert self._closed is not None
        return self._closed

    def _receive_while_negotiating(self, stage: Negotiation, peer: int, message: Message, now: float) -> None:
        if isinstance(message, Hello):
            stage.hear_hello(peer, message, now)
        elif isinstance(message, Draft):
            if peer not in self._drafts or message.step > self._drafts[peer].step:
                self._drafts[peer] = message
            stage.hear_last_offer(peer, message.draft_kw, message.offer_price, message.converged, now)
        else:
            self._pledges.setdefault(peer, message)
            stage.hear_last_offer(peer, message.export_kw, message.price, False, now)

    def _close(self, negotiation: Negotiation, closed: Closed, now: float, output: Output) -> None:
        self._closed, self._closed_at = closed, now
        self._refused, self._gone_at_close = negotiation.refused, self._presence.gone | negotiation.dropped
        output.records.append(closed)
        self._stage = drafting = self._drafting(closed)
        for peer, draft in self._drafts.items():
            drafting.hear_draft(peer, draft)
        for peer, pledge in self._pledges.items():
            drafting.hear_pledge(peer, Contract(pledge.export_kw, pledge.price))
        self._drafts.clear()

    def _drafting(self, closed: Closed) -> Drafting:
        drafting = Drafting(self.roster, closed, Trimmer(self._appraiser), self._presence, self._surveyor)
        drafting.go_on_without(self._presence.gone | self._refused)
        return drafting

    def _pledge(self, drafting: Drafting, contracts: list[Contract], now: float, output: Output) -> None:
        absent = np.flatnonzero((self._gone_at_close | ~self._presence.met) & ~self._refused).tolist()
        self._missed = {peer: None for peer in absent if contracts[peer].is_empty}
        self._missed |= drafting.abandoned
        output.records += [Missed(self.roster.peers[peer].id, worth) for peer, worth in self._missed.items()]
        output.records += [
            Pledged(peer.id, contract) for peer, contract in zip(self.roster.peers, contracts, strict=True)
        ]
        self._presence.postpone(now)
        self._stage = confirmation = Confirmation(self.roster, contracts, {}, self._presence)
        for peer, pledge in self._pledges.items():
            confirmation.hear_pledge(peer, pledge)
        self._pledges.clear()

    def _resume(self, records: list[Record]) -> bool:
        self._closed = next((record for record in records if isinstance(record, Closed)), None)
        if self._closed is None:
            return False
        pledged = {record.peer: record.contract for record in records if isinstance(record, Pledged)}
        if not pledged:
            self._stage = self._drafting(self._closed)
            return True
        position = {peer.id: index for index, peer in enumerate(self.roster.peers)}
        answers = {position[record.peer]: record.agreed for record in records if isinstance(record, Answered)}
        self._missed = {position[record.peer]: record.worth for record in records if isinstance(record, Missed)}
        self._stage = Confirmation(self.roster, [pledged[peer] for peer in position], answers, self._presence)
        return True


def _report_residues(bargaining: Bargaining, output: Output) -> None:
    output.residues = bargaining.residues()
