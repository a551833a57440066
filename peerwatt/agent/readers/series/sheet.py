"""A table as columns of text."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from peerwatt.agent.readers.findings import listing, quoted, suggestion
from peerwatt.agent.readers.rows import phrase, signed_words, trimmed, words
from peerwatt.agent.readers.series.numbers import is_missing, is_number
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.arrays import Ints, Mask
from peerwatt.errors import InputError

_SAMPLE = 8
_TEXTS_IN_A_DICT = 100_000

Codes = NDArray[np.int32]
Batch = tuple[list[int], list[list[str]]]  # line numbers and rows


@dataclass
class Form:
    """What a file says around its table. Some of it is known only once the rows have been read."""

    separator: str = ""  # empty unless it is delimited text
    row_name: str = "item"
    preamble: str = ""
    units: list[str] = field(default_factory=list)  # that are labelled as such
    nested: set[str] = field(default_factory=set)  # columns from inside a record's values
    blocks: list[tuple[int, int, str]] = field(default_factory=list)  # first line, number and heading of each
    long_lines: list[list[int]] = field(default_factory=list)  # first and last of runs with empty fields too many
    bare_commas: bool = False  # some fields, such as 1,25, could be the halves of one number
    melted: bool = False  # it had a column per time of day
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """Rows as they are read, each with one cell for each name."""

    names: list[str]
    batches: Iterator[Batch]
    form: Form


@dataclass(frozen=True, eq=False)
class Column:
    """A text that recurs is mostly kept, and so parsed, only once."""

    name: str
    texts: Sequence[str]
    codes: Codes  # for each row, an index into `texts`
    twin: int = 0  # its number among columns of the same name
    label_only: bool = False  # it is not in the file, and only tells its parts apart

    @property
    def label(self) -> str:
        return f"{self.name} #{self.twin}".strip() if self.twin else self.name

    @cached_property
    def words(self) -> str:
        return words(self.name)

    @cached_property
    def signed(self) -> str:
        return signed_words(self.label)

    @cached_property
    def phrase(self) -> str:
        return phrase(self.name)

    @cached_property
    def sample(self) -> list[str]:
        return [text for text in self.texts[: 2 * _SAMPLE] if not is_missing(text)][:_SAMPLE]

    @cached_property
    def shape(self) -> str | None:
        """As `shape_of`, or 'number'. The first that fits, since footers spoil a count."""
        for text in self.sample:
            if shape := "number" if is_number(text) else shape_of(text):
                return shape
        return None

    @property
    def repeats(self) -> bool:
        return len(self.texts) <= len(self.codes) / 2

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def holds(self, test: Callable[[str], object]) -> Mask:
        return np.fromiter((bool(test(text)) for text in self.texts), bool)[self.codes]

    def first_row(self, text: str) -> int:
        return int(self.holds(text.__eq__).argmax())

    def distinct(self, rows: Ints) -> list[str]:
        """Without regard to letter case."""
        return list({text.casefold(): text for text in (self.texts[it] for it in np.unique(self.codes[rows]))}.values())


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    columns: list[Column]
    lines: Codes
    form: Form

    def column(self, name: str, setting: str) -> Column:
        """The column that a setting names."""
        if found := next((it for it in self.columns if words(name) in (it.words, words(it.label))), None):
            return found
        names = [column.label for column in self.columns]
        raise InputError(
            f"{self.path}: no column is named {quoted(name)}.{suggestion(name, names)} The columns are"
            f" {listing(names)}. Correct {setting}."
        )

    def place(self, row: int) -> str:
        return f"{self.form.row_name} {self.lines[row]}"


class Encoder:
    """Gathers batches of rows into columns."""

    def __init__(self, path: Path, table: Table) -> None:
        self.path, self.table, self.lines = path, table, array("i")
        self.coders = [_Coder() for _ in table.names]

    def add(self, batch: Batch) -> None:
        if batch[1]:
            self.lines.extend(batch[0])
            for coder, cells in zip(self.coders, zip(*batch[1], strict=True), strict=True):
                coder.add(cells)

    def sheet(self) -> Sheet:
        names, seen = Counter(self.table.names), Counter[str]()
        columns, lines = [], np.array(self.lines, np.int32)
        for name, coder in zip(self.table.names, self.coders, strict=True):
            seen[name] += 1
            columns.append(Column(name, *coder.result(len(lines)), seen[name] * (names[name] > 1)))
        return Sheet(self.path, columns, lines, self.table.form)


class _Coder:
    def __init__(self) -> None:
        self.index: defaultdict[str, int] = defaultdict(count().__next__)
        self.packed: list[np.ndarray] = []
        self.codes: array[int] | None = array("i")

    def add(self, cells: Sequence[str]) -> None:
        if self.codes is not None:
            self.codes.extend(map(self.index.__getitem__, cells))
            if (
                len(self.index) > _TEXTS_IN_A_DICT
            ):  # stamps hardly recur, and an array holds them in a third of the room
                self._pack()

    def drop(self) -> None:
        """Its first texts stay, to show what it held."""
        self.index, self.codes = defaultdict(int, list(self.index.items())[: 2 * _SAMPLE]), None

    def result(self, rows: int) -> tuple[Sequence[str], Codes]:
        if self.codes is None:
            return ["", *map(trimmed, self.index)], np.broadcast_to(np.int32(0), rows)
        if not self.packed:
            return list(map(trimmed, self.index)), np.array(self.codes, np.int32)
        self._pack()
        self.packed = [np.concatenate(self.packed)]
        return cast(Sequence[str], self.packed[0]), np.array(self.codes, np.int32)

    def _pack(self) -> None:
        self.packed.append(np.array(list(map(trimmed, self.index)), np.dtypes.StringDType()))
        self.index.clear()
