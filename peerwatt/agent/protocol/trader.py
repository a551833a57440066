"""One home in one market. The ZeroMQ loop and the simulator both drive this machine.

Messages and the time go in. Out come records, which the driver stores first, and messages, which it may lose.

    Phase        Stage         Ends when                                  Stores
    JOINING      Negotiation   every peer is heard or gone
    NEGOTIATING  Negotiation   all know that all agree, or at the gate    Closed
    TRIMMING     Drafting      all know that no draft will change         Missed, Pledged
    CONFIRMING   Confirmation  every pledge is answered, or the window    Answered
    SETTLED      Confirmation  never: a late answer changes the outcome   Answered

A restart resumes after the last of these that was stored. Each stage owns its state, and hands the next a value.
"""

import math
from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from peerwatt.agent.protocol.accounting import account
from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.confirmation import Confirmation
from peerwatt.agent.protocol.deadlines import Deadlines
from peerwatt.agent.protocol.drafting import Drafting, FinalDrafts
from peerwatt.agent.protocol.messages import Draft, Message, Offers, Pledge, Survey
from peerwatt.agent.protocol.negotiation import Closing, Negotiation, RoundObserver
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Answered, Closed, Missed, Pledged, Record, withdrawal
from peerwatt.agent.protocol.roll_call import SUSPECT_AFTER_ASKS, RollCall
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.selection import SelectionRule
from peerwatt.agent.protocol.trimming import Appraiser, Trimmer
from peerwatt.agent.protocol.warm_start import warm_opening
from peerwatt.agent.solvers.planner import Planner


class Phase(StrEnum):
    JOINING = "joining"
    NEGOTIATING = "negotiating"
    TRIMMING = "trimming"
    CONFIRMING = "confirming"
    SETTLED = "settled"


class Trader:
    """`previous` is the last market, from which this one opens. `resumed` says that the home has been in it before."""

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
        previous: tuple[Roster, Closed] | None = None,
        resumed: bool = False,
    ) -> None:
        self.roster = roster
        self.wake_at = self._due_at = now
        self.outcome_version = 0  # grows each time the results should be written
        self._deadlines = Deadlines(now, gate_at, window_end_at)
        self._closed_at = self._back_at = now
        self._appraiser = Appraiser(roster, planner)
        self._drafts: dict[int, Draft] = {}  # that came before this home closed
        self._pledges: dict[int, Pledge] = {}  # that came before it pledged
        self._missed: dict[int, float | None] = {}
        self._unconfirmed: list[int] | None = None  # as of the latest outcome
        self._closed: Closed | None = None
        self._blocked = np.array([peer.id in planner.home.blocked for peer in roster.peers], bool)
        self._stage: Negotiation | Drafting | Confirmation
        has_closed = self._resume(list(records))
        # Peers may have finished without a home that was away, so their silence is then no fault of theirs.
        self._was_away = has_closed or resumed or now >= self._deadlines.closes_at
        if not has_closed:
            bargaining = Bargaining(roster, self._appraiser, selection, previous and warm_opening(roster, *previous))
            observer = observer or (_report_residues if report_residues else None)
            self._stage = Negotiation(roster, bargaining, self._blocked, self._deadlines, observer)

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
        return self._last_offers().rounds

    def silent_peers(self) -> list[int]:
        """Those that have left several asks in a row unanswered."""
        return np.flatnonzero(self._stage.roll_call.suspect).tolist()

    def give_up_on(self, peer: int) -> None:
        """Uses up the patience with a peer, which is then gone until it is heard again."""
        self._stage.roll_call.give_up_on(peer)

    def move_limits(self, gate_at: float, window_end_at: float) -> None:
        self._deadlines = self._deadlines._replace(gate_at=gate_at, window_end_at=window_end_at)
        self.wake_at = -math.inf

    def receive_offers(self, offers: Offers, now: float) -> None:
        if not isinstance(self._stage, Negotiation):
            self._stage.roll_call.hear(offers.peers, now)
        elif len(offers.peers):
            self._was_away = False
            self._stage.hear_offers(offers, now)

    def receive(self, peer: int, message: Message, now: float) -> None:
        if isinstance(message, Pledge) and not isinstance(self._stage, Confirmation):
            self._pledges.setdefault(peer, message)
        elif isinstance(message, Draft) and isinstance(self._stage, Negotiation):
            self._drafts[peer] = max(self._drafts.get(peer, message), message, key=lambda draft: draft.step)
        self._stage.hear(peer, message, now)

    def advance(self, now: float) -> Output:
        output = Output()
        self._notice_pause(now)
        self.wake_at = self._due_at = self._advance_stages(now, output)
        return output

    def outcome(self) -> Outcome:
        pledges, answers = (
            (self._stage.pledges, self._stage.answers) if isinstance(self._stage, Confirmation) else ([], {})
        )
        return account(self.roster, self._appraiser, self._last_offers(), pledges, answers, self._missed)

    def _advance_stages(self, now: float, output: Output) -> float:
        """Returns when to wake."""
        if isinstance(self._stage, Negotiation):
            if not (closing := self._stage.advance(now, self._deadlines, output)):
                return self._stage.wake_at
            self._close(closing, now, output)
        window_end_at = self._deadlines.window_end(self._closed_at, self.roster.timing)
        if isinstance(self._stage, Drafting):
            if now >= window_end_at:
                self._pledge(None, now, output)
            elif drafts := self._stage.advance(now, self._window_used(now, window_end_at), output):
                self._pledge(drafts, now, output)
            else:
                return min(self._stage.wake_at(now), window_end_at)
        assert isinstance(self._stage, Confirmation)
        self._stage.advance(now, output)
        if self._was_away:  # it asks its peers before it says that they have not answered
            window_end_at = max(window_end_at, self._back_at + SUSPECT_AFTER_ASKS * self.roster.timing.retry_s)
        unconfirmed = self._stage.unconfirmed
        if unconfirmed != self._unconfirmed and (not unconfirmed or now >= window_end_at):
            self._unconfirmed = unconfirmed
            self.outcome_version += 1
        return self._stage.wake_at if self.outcome_version else min(self._stage.wake_at, window_end_at)

    def _notice_pause(self, now: float) -> None:
        """A home that is woken so late that its peers may have given it up is treated as after a restart."""
        timing, deadlines = self.roster.timing, self._deadlines
        late_s = now - self._due_at
        if late_s > timing.patience_s or (late_s > SUSPECT_AFTER_ASKS * timing.retry_s and now >= deadlines.closes_at):
            self._was_away, self._back_at = True, now

    def _window_used(self, now: float, window_end_at: float) -> float:
        since = max(self._closed_at, self._back_at)
        return (now - since) / (window_end_at - since)

    def _last_offers(self) -> Closed:
        if isinstance(self._stage, Negotiation):
            return self._stage.so_far()
        assert self._closed is not None
        return self._closed

    def _close(self, closing: Closing, now: float, output: Output) -> None:
        self._closed, self._closed_at = closing.closed, now
        output.records.append(closing.closed)
        roll_call = self._stage.roll_call.for_next_stage(self.roster.timing, now)
        self._stage = Drafting(self.roster, closing, Trimmer(self._appraiser), roll_call)
        early: list[tuple[int, Message]] = [*self._drafts.items(), *self._pledges.items()]
        for peer, message in early:
            self._stage.hear(peer, message, now)
        self._drafts.clear()

    def _pledge(self, drafts: FinalDrafts | None, now: float, output: Output) -> None:
        """Without drafts, because the window has ended, the home withdraws from every pair."""
        roster = self.roster
        pledges = [
            withdrawal(roster, peer) if drafts is None or row in drafts.missed else drafts.contracts[row]
            for row, peer in enumerate(roster.peers)
        ]
        self._missed = {} if drafts is None or self._was_away else drafts.missed
        output.records += [Missed(roster.peers[peer].id, worth) for peer, worth in self._missed.items()]
        output.records += [Pledged(peer.id, pledge) for peer, pledge in zip(roster.peers, pledges, strict=True)]
        self._stage = Confirmation(roster, pledges, {}, self._stage.roll_call.for_next_stage(roster.timing, now))
        for peer, message in self._pledges.items():
            self._stage.hear(peer, message, now)
        self._pledges.clear()

    def _resume(self, records: list[Record]) -> bool:
        self._closed = next((record for record in records if isinstance(record, Closed)), None)
        if self._closed is None:
            return False
        roster = self.roster
        roll_call = RollCall(len(roster.peers), roster.timing, self._back_at)
        pledged = {record.peer: record.contract for record in records if isinstance(record, Pledged)}
        if not pledged:
            closing = Closing(self._closed, self._blocked, np.zeros_like(self._blocked), Survey())
            self._stage = Drafting(roster, closing, Trimmer(self._appraiser), roll_call)
            return True
        position = {peer.id: index for index, peer in enumerate(roster.peers)}
        answers = {position[record.peer]: record.agreed for record in records if isinstance(record, Answered)}
        self._missed = {position[record.peer]: record.worth for record in records if isinstance(record, Missed)}
        self._stage = Confirmation(roster, [pledged[peer] for peer in position], answers, roll_call)
        return True


def _report_residues(bargaining: Bargaining, output: Output) -> None:
    output.residues = bargaining.residues()
