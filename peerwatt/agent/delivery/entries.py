"""What the ledger keeps about meters and deliveries. Arrays have one value per slot, or are peers × slots."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Readings:
    """A meter's mean import in consecutive slots, for at most a day. Export is negative, and a gap is NaN.

    Without prices, those hold that the slots were last planned with.
    """

    at: float
    slot_minutes: int
    metered_kw: Floats
    buy: Floats | None = None
    sell: Floats | None = None
    shared_charge: Floats | None = None
    source: Literal["live", "file"] = "live"  # where both have a value, the file's holds

    @property
    def key(self) -> str:
        return self.source


@dataclass(frozen=True, eq=False)
class Outlook:
    """What one market's plan expects, for the saving per day."""

    at: float
    key: str  # the market's id
    slot_minutes: int
    metered_kw: Floats
    forgone: Floats  # money by which these flows, with no peers, would cost more than those of never trading


@dataclass(eq=False)
class Book:
    """One day's deliveries, and how far each pair has come in each slot. Power is this home's export."""

    at: float
    slot_minutes: int
    deadline_at: float
    beta: float
    peers: tuple[str, ...]
    version: int  # grows with every change

    # Fixed when a slot is reported, and NaN until then.
    metered_kw: Floats
    buy: Floats
    sell: Floats
    shared_charge: Floats
    rest_kw: Floats  # the export, or if negative the import, that was left at the latest announcement

    forgotten: Mask  # a peer holds a delivery that this book lacks, as after a restored backup

    contract_kw: Floats  # NaN until this home knows which contract is in force
    contract_price: Floats
    stage: Ints
    closed: Mask  # this home makes no further offer
    offer_kw: Floats  # its latest offer
    unconfirmed: Mask  # the peer's answer to that offer is not known, so it stays reserved
    kept_kw: Floats  # delivered under the contract
    kept_price: Floats
    leftover_kw: Floats
    leftover_price: Floats

    @property
    def key(self) -> str:
        return ""

    @property
    def slots(self) -> int:
        return len(self.metered_kw)

    @property
    def final(self) -> Mask:
        """The slots in which nothing can change any more."""
        final: Mask = np.logical_and.reduce(self.closed & ~self.unconfirmed, axis=0)
        return final


@dataclass(frozen=True)
class Agenda:
    """Lets a restart find its unfinished days without reading the others."""

    since: float  # every day from here
    until: float  # to here has a book, or needs none
    unfinished: tuple[float, ...] = ()

    @property
    def at(self) -> float:
        return 1e10  # after every day, since it never grows old

    @property
    def key(self) -> str:
        return ""
