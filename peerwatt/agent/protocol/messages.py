"""What two peers say to each other. Power is always the sender's export, and arrays have one value per slot."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Floats, Ints

MAX_COUNT = 2**31 - 1  # the bound on every round, step and counter
MAX_STIFFNESS = 10


class Survey(NamedTuple):
    """A measurement of the graph that remains when pairs are missing. All zeros until one is."""

    number: int = 0  # the highest wins
    hops: int = 0  # from the home that started it to the sender
    farthest: int = 0  # the most hops that the sender has heard of


class Offers(NamedTuple):
    """A batch, one row per offer. `peers` indexes the roster: receivers when sent, senders when heard."""

    peers: Ints
    rounds: Ints
    quiet: Ints  # the stop counter
    stiffness: Ints  # how often the pair's penalty has been doubled; negative for halved
    surveys: Ints  # a Survey in each row
    export_kw: Floats
    price: Floats

    def rows(self, rows: Ints) -> "Offers":
        return Offers(*[column.take(rows, 0) for column in self])  # type: ignore[arg-type]


def join_offers(batches: list[Offers]) -> Offers:
    return Offers(*(np.concatenate(column) for column in zip(*batches, strict=True)))


@dataclass(frozen=True, slots=True)
class Hello:
    """A sign of life."""

    round: int  # 0 until the sender negotiates
    refuses: bool  # the sender will not trade on this pair
    ask: bool  # answer me


@dataclass(frozen=True, slots=True, eq=False)
class Draft:
    """The sender has stopped negotiating: the price of its last offer, and what is left of that offer."""

    step: int
    stable: int  # steps for which no draft has changed, as far as the sender can know
    converged: bool
    ask: bool
    survey: Survey
    offer_price: Floats
    draft_kw: Floats


class Receipt(IntEnum):
    NONE = 0  # the sender lacks the receiver's pledge
    STORED = 1  # it has stored the receiver's pledge
    MUTUAL = 2  # and it knows that the receiver has stored its own


@dataclass(frozen=True, slots=True, eq=False)
class Pledge:
    """The one version of the contract that the sender will ever confirm. It may be all zeros, or a withdrawal."""

    receipt: Receipt
    export_kw: Floats
    price: Floats


Message = Hello | Draft | Pledge
