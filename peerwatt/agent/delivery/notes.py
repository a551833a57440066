"""What two peers say to each other about a day. Power is the sender's export, and arrays have one value per slot."""

from dataclasses import dataclass

import numpy as np

from peerwatt.agent.exchange import Note
from peerwatt.arrays import Floats
from peerwatt.limits import MAX_POWER_KW, MAX_PRICE

MAX_STAGE = 254


@dataclass(frozen=True, slots=True, eq=False)
class Tally(Note):
    """All that the sender has to say to one peer, so that the newest makes every earlier one needless."""

    at: float  # the day's first slot
    version: int  # the higher is the newer
    ask: bool  # answer me
    stage: bytes
    closed: bytes  # 1 where the sender makes no further offer
    contract_kw: Floats  # NaN where it does not know which contract is in force
    contract_price: Floats
    limit: Floats  # the price at which the sender gains nothing
    offer_kw: Floats
    rest_kw: Floats  # only its sign until the contracts are delivered

    def is_sound(self, slots: int) -> bool:
        arrays = self.contract_kw, self.offer_kw, self.rest_kw, self.contract_price, self.limit
        if not (len(self.stage) == len(self.closed) == slots and all(array.shape == (slots,) for array in arrays)):
            return False
        sizes = np.abs(arrays)
        # A NaN spreads through max() and fails the comparison.
        within = sizes[1:3].max() <= MAX_POWER_KW and sizes[3:].max() <= 3 * MAX_PRICE
        return bool(within and not (sizes[0] > MAX_POWER_KW).any() and max(self.stage) <= MAX_STAGE)


NOTES = (Tally,)
