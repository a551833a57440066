"""What a home must store before its messages leave, and is handed again after a restart."""

from dataclasses import dataclass

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.roster import Peer, Roster
from peerwatt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Closed:
    """Negotiation is over. The last offers are peers × slots, in roster order."""

    converged: bool
    rounds: int
    offers_sent: int
    offer_kw: Floats
    offer_price: Floats


@dataclass(frozen=True, eq=False)
class Pledged:
    """This home's confirmation of one pair's contract, which may be empty or a withdrawal. At most one per peer."""

    peer: str
    contract: Contract


@dataclass(frozen=True)
class Answered:
    """The peer's pledge has arrived. The contract binds if the two agree. At most one per peer."""

    peer: str
    agreed: bool


@dataclass(frozen=True)
class Missed:
    """The peer fell silent before this home pledged. Stored with the pledges."""

    peer: str
    worth: float | None  # the saving that all drafts held when its own was given up; None if it had none


Record = Closed | Pledged | Answered | Missed


def withdrawal(roster: Roster, peer: Peer) -> Contract:
    """The pledge on a pair that was not negotiated to its end.

    Unlike agreed zeros it mirrors nothing, not even the peer's withdrawal, so it never replaces an earlier contract.
    """
    return Contract(np.zeros(roster.terms.slots), np.full(roster.terms.slots, 1.0 if roster.home < peer.id else -1.0))


def is_withdrawal(pledge: Contract) -> bool:
    return pledge.is_empty and bool(pledge.price.any())
