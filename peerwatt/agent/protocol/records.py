"""What a home must store before its messages leave, and is handed again after a restart."""

from dataclasses import dataclass

from peerwatt.agent.model.plan import Contract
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
    """This home's confirmation of one pair's contract, which may be empty. At most one per peer."""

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
