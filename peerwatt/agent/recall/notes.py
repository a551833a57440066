"""What two peers say to each other about the contracts that they hold. Times are Unix seconds."""

from dataclasses import dataclass

from peerwatt.agent.exchange import Note
from peerwatt.arrays import Floats

MOST_LISTED = 500  # markets in one note


@dataclass(frozen=True, slots=True)
class Seals(Note):
    """Keep these with the contracts that we have confirmed."""

    seals: tuple[tuple[str, bytes], ...]  # each with its market's id


@dataclass(frozen=True, slots=True)
class Kept(Note):
    markets: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Ask(Note):
    """Which contracts with me do you hold, in markets that end after `since` and start before `before`?"""

    asked_at: float
    since: float
    before: float
    known: tuple[str, ...]  # markets to leave out


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """One contract. Power is the export of the home that asked."""

    market_id: str
    terms: str  # as `sealed_terms` writes them
    export_kw: Floats
    price: Floats
    seal: bytes  # empty if none came


@dataclass(frozen=True, slots=True, eq=False)
class Answer(Note):
    """The latest markets come first, since their energy could still be sold again."""

    asked_at: float
    before: float
    held: tuple[Held, ...]
    more_before: float | None  # ask again from here


NOTES = (Seals, Kept, Ask, Answer)
