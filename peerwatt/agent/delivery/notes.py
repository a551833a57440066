"""What two peers say to each other about a day. Power is the sender's export, and arrays have one value per slot."""

from dataclasses import dataclass

import numpy as np

from peerwatt.agent.exchange import Note
from peerwatt.arrays import Floats
from peerwatt.limits import MAX_PRICE

MAX_STAGE = 254
CLOSED, HAS_KEPT, HAS_LEFTOVER = 1, 2, 4  # the sender makes no further offer, and holds such a delivery
_LARGEST = 3 * MAX_PRICE  # a limit is a price less two charges; a home never takes more power than it offers


@dataclass(frozen=True, slots=True, eq=False)
class Tally(Note):
    """All that the sender has to say to one peer, so that the newest makes every earlier one needless."""

    at: float  # the day's first slot
    version: int  # the higher is the newer
    ask: bool  # answer me
    stage: bytes
    flags: bytes
    contract_kw: Floats  # NaN where it does not know which contract is in force
    contract_price: Floats
    limit: Floats  # the price at which the sender gains nothing
    offer_kw: Floats
    rest_kw: Floats  # only its sign until the contracts are delivered

    def is_sound(self) -> bool:
        slots = len(self.stage)
        arrays = self.contract_kw, self.offer_kw, self.rest_kw, self.contract_price, self.limit
        if not 0 < slots == len(self.flags) or {array.shape for array in arrays} != {(slots,)}:
            return False
        sizes = np.abs(np.concatenate(arrays))
        np.fmax(sizes[:slots], 0, out=sizes[:slots])
        # Any other NaN spreads through max() and fails the comparison.
        return bool(sizes.max() <= _LARGEST) and max(self.stage) <= MAX_STAGE


NOTES = (Tally,)
