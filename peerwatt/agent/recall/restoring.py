"""Putting a recalled contract back where every reader of the ledger looks for contracts."""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.agent.ledger import Pinned, WritableLedger
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.records import Answered, Pledged
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.recall.entries import Recalled


@dataclass(frozen=True, eq=False)
class Restored:
    roster: Roster  # the lost market's id and terms, with today's peers and rules
    peer: str
    contract: Contract
    blocked: frozenset[str]

    @property
    def market_id(self) -> str:
        return self.roster.market_id

    def write(self, ledger: WritableLedger) -> None:
        """The contract comes last, so that a crash before it only has the peer asked again."""
        ledger.add_entries([Recalled(self.market_id)])
        if ledger.pinned(self.market_id) is None:
            home = replace(_unknown_home(self.roster.home, self.roster.terms), blocked=self.blocked)
            ledger.pin(Pinned(self.roster, home, 0.0, 0.0, 0.0))
        ledger.set_left(self.market_id)
        if not any(isinstance(kept, Pledged) and kept.peer == self.peer for kept in ledger.records(self.market_id)):
            ledger.add_records(self.market_id, [Pledged(self.peer, self.contract), Answered(self.peer, True)])


def _unknown_home(home: str, terms: Terms) -> Home:
    """No peer ever knew the forecasts and prices that a lost market was planned with."""
    load_kw, pv_kw, value = np.zeros((3, terms.slots))
    buy, sell = np.full((2, terms.slots), np.nan)
    return Home(home, load_kw, pv_kw, buy, sell, value)
