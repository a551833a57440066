"""Exchanging pledges. A home pledges once per pair, and a contract binds if the two pledges mirror each other."""

import math

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.messages import Message, Pledge, Receipt
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Answered, is_withdrawal
from peerwatt.agent.protocol.roll_call import RollCall
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Mask


class Confirmation:
    def __init__(self, roster: Roster, pledges: list[Contract], answers: dict[int, bool], roll_call: RollCall) -> None:
        self._roster, self.roll_call = roster, roll_call
        self.pledges = pledges
        self.answers = answers  # stored ones only: peer -> whether it agreed
        self._unstored: dict[int, bool] = {}
        self._trading = np.array([not pledge.is_empty for pledge in pledges], bool)
        self._at_stake = self._trading
        if roster.terms.sharing is not None:  # where agreed zeros replace an earlier contract
            self._at_stake = np.array([not is_withdrawal(pledge) for pledge in pledges], bool)
        self._answered = np.array([peer in answers for peer in range(len(pledges))], bool)
        self._acknowledged = np.zeros(len(pledges), bool)
        self._asking = set(range(len(pledges)))

    @property
    def unconfirmed(self) -> list[int]:
        return [peer for peer in np.flatnonzero(self._trading).tolist() if peer not in self.answers]

    @property
    def finished(self) -> bool:
        return not self._unstored and not self._pursued().any()

    @property
    def wake_at(self) -> float:
        return math.inf if self.finished else self.roll_call.due_at

    def hear(self, peer: int, message: Message, now: float) -> None:
        self.roll_call.hear(peer, now)
        self.roll_call.bring_forward(now)
        if isinstance(message, Pledge):
            self.hear_pledge(peer, message)
        elif message.ask:
            self._asking.add(peer)

    def hear_pledge(self, peer: int, pledge: Pledge) -> None:
        if not self._answered[peer]:
            self._answered[peer] = True
            self._unstored[peer] = self.pledges[peer].mirrors(Contract(pledge.export_kw, pledge.price))
        self._acknowledged[peer] |= pledge.receipt != Receipt.NONE
        if pledge.receipt != Receipt.MUTUAL:
            self._asking.add(peer)

    def advance(self, now: float, output: Output) -> None:
        due = now >= self.roll_call.due_at
        # Answers are stored together, since each write to disk is slow.
        if self._unstored and (due or output.records or not (self._trading & ~self._answered).any()):
            output.records += [Answered(self._roster.peers[peer].id, agreed) for peer, agreed in self._unstored.items()]
            self.answers |= self._unstored
            self._unstored.clear()
        if due:
            self._asking.update(self.roll_call.ask(self._pursued(), now, look_again_at=math.inf))
        ready = self._asking - self._unstored.keys()
        output.messages += [(peer, self._pledge(peer)) for peer in sorted(ready)]
        self._asking -= ready

    def _pursued(self) -> Mask:
        """An answer that decides a contract is pursued for ever, a mere receipt only until the peer is gone."""
        pursued: Mask = (self._at_stake & ~self._answered) | (~self._acknowledged & ~self.roll_call.gone)
        return pursued

    def _pledge(self, peer: int) -> Pledge:
        if peer not in self.answers:
            receipt = Receipt.NONE
        else:
            receipt = Receipt.MUTUAL if self._acknowledged[peer] else Receipt.STORED
        return Pledge(receipt, self.pledges[peer].export_kw, self.pledges[peer].price)
