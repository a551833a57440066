"""How a market ended for one home."""

from dataclasses import dataclass
from typing import Literal

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Contract, Plan
from peerwatt.agent.model.terms import Terms

ProblemKind = Literal["absent", "failed", "disagreed", "unconfirmed"]


@dataclass(frozen=True)
class PeerProblem:
    peer: str
    kind: ProblemKind
    detail: str
    cost: float  # how much better off the home would be with that contract


@dataclass(frozen=True, eq=False)
class Outcome:
    market_id: str
    home: Home
    terms: Terms
    converged: bool
    rounds: int
    offers_sent: int
    contracts: dict[str, Contract]  # confirmed by both ends, and not empty
    unconfirmed: dict[str, Contract]
    problems: list[PeerProblem]
    plan: Plan
    alone: Plan
    peer_payments: float  # paid to peers, less received from them
    fees: float
    surcharges: float  # felt, not billed
    was_away: bool = False  # the home itself missed the settlement with some peers, and blames none of them

    @property
    def bill(self) -> float:
        return self.plan.supplier_bill + self.peer_payments + self.fees

    @property
    def cost(self) -> float:
        return self.plan.cost + self.peer_payments + self.fees + self.surcharges

    @property
    def saving(self) -> float:
        return self.alone.cost - self.cost
