"""What a contract is billed, beside its price."""

import numpy as np

from peerwatt.agent.ledger import Pinned
from peerwatt.arrays import Floats


def contract_fees(pinned: Pinned, peer: str, export_kw: Floats) -> Floats:
    """Money per slot. A firm contract pays what it adds to the fee of the pair's whole position, or gets it back."""
    terms = pinned.roster.terms
    if terms.sharing:
        return terms.slot_hours * terms.beta * np.abs(export_kw)
    before_kw = pinned.home.positions_kw.get(peer, np.zeros(terms.slots))[: terms.slots]
    after, before = (terms.alpha * kw**2 + terms.beta * np.abs(kw) for kw in (before_kw + export_kw, before_kw))
    fees: Floats = terms.slot_hours * (after - before)
    return fees
