"""A file as named columns of text, without its title rows and footers."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from peerwatt.agent.readers.findings import listing, quoted, suggestion
from peerwatt.agent.readers.rows import SEPARATORS, phrase, row_batches, trimmed, unwrapped, words
from peerwatt.agent.readers.series.numbers import is_missing, is_number
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.agent.readers.series.units import units_in, without_unit
from peerwatt.arrays import Ints
from peerwatt.errors import InputError
from peerwatt.limits import MAX_COLUMNS

TIME_WORDS = (
    r"\b(time|timestamp|tstp|ts|date|datetime|datum|zeit(punkt|stempel)?|tijd(stip)?|horodat\w+|fecha"
    r"|start|from|von|begin|beginning|epoch|unix|mtu)\b"
)
TOTAL_WORDS = r"((sub)?total|totaal|sum|summe|gesamt)\b"
CER_NAMES = ["meter", "CER day and half hour", "kWh"]
_HEAD_LINES = 200
_PROOF_ROWS = 8

Codes = NDArray[np.int32]
Batch = tuple[list[int], list[list[str]]]


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct text is kept, and so parsed, only once."""

    name: str
    texts: list[str]
    codes: Codes  # for each row, an index into `texts`

    @cached_property
    def words(self) -> str:
        return words(self.name)

    @cached_property
    def phrase(self) -> str:
        return phrase(self.name)

    @cached_property
    def sample(self) -> list[str]:
        return [text for text in self.texts[: 2 * _PROOF_ROWS] if not is_missing(text)][:_PROOF_ROWS]

    @cached_property
    def shape(self) -> str | None:
        """As `shape_of`, or 'number'. The first that fits, since footers spoil a count."""
        for text in self.sample:
            if shape := "number" if is_number(text) else shape_of(text):
                return shape
        return None

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def distinct(self, rows: Ints) -> list[str]:
        """Without regard to letter case."""
        return list({text.casefold(): text for text in (self.texts[it] for it in np.unique(self.codes[rows]))}.values())


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    columns: list[Column]
    lines: Codes
    separator: str  # empty for JSON
    preamble: str = ""
    short_lines: list[int] = field(default_factory=list)
    long_lines: list[int] = field(default_factory=list)  # with empty fields beyond the header's
    bare_commas: bool = False  # some fields, such as 1,25, could be the halves of one number
    melted: bool = False  # it had a column per time of day

    def column(self, name: str, setting: str) -> Column:
        """The column that a setting names."""
        if found := next((column for column in self.columns if column.words == words(name)), None):
            return found
        names = [column.name for column in self.columns]
        raise InputError(
            f"{self.path}: no column is named {quoted(name)}.{suggestion(name, names)} The columns are"
            f" {listing(names)}. Correct {setting}."
        )

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'item'} {self.lines[row]}"


def sheet_from_text(path: Path, text: str) -> Sheet:
    if text.lstrip()[:1] == "<":
        raise InputError(f"{path}: this is XML or a web page. Download the data as CSV.")
    text = unwrapped(text)
    head = "\n".join(text[: 2**21].split("\n", _HEAD_LINES)[:_HEAD_LINES])
    separators = [mark for mark in SEPARATORS if mark in head] or [" "]
    starts = [start for mark in separators if (start := _find_start(path, head, mark))]
    start = max(starts, key=lambda start: start.proof, default=None)
    lines = [line for line in head.split("\n") if line.strip()]
    # Splitting such a file at its spaces would make nonsense of it.
    delimited = all(re.search("[\t;|,]", line) for line in lines) and bool(re.search(r"[\t;|]|\D,", head))
    if not (start := start or (None if delimited else _find_start(path, head, " "))):
        example = f" {quoted(lines[len(lines) // 2])} is not one." if len(lines) > 1 else ""
        raise InputError(
            f"{path}: no rows with a time and a number were found.{example} The file needs a header, and then rows"
            " such as 2026-06-15T07:30:00+02:00,0.42."
        )
    short_lines: list[int] = []
    long_lines: list[int] = []
    batches = _regular_batches(path, row_batches(path, text, start.separator), start, short_lines, long_lines)
    columns, numbers = encode(path, start.names, batches)
    bare_commas = start.separator == "," and re.search(r"[,\n] *[-+]?\d+,\d", text) is not None
    return Sheet(path, columns, numbers, start.separator, start.preamble, short_lines, long_lines, bare_commas)


def encode(path: Path, names: Sequence[str], batches: Iterable[Batch]) -> tuple[list[Column], Codes]:
    """Columns and line numbers, from rows that have one cell for each name."""
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{path}: {len(names):,} columns are above the limit of {MAX_COLUMNS:,}. Remove some.")
    indexes: list[defaultdict[str, int]] = [defaultdict() for _ in names]
    for index in indexes:
        index.default_factory = index.__len__
    codes, lines = [np.empty((len(names), 0), np.int32)], [np.empty(0, np.int32)]
    for numbers, rows in batches:
        if rows:
            cells = zip(indexes, zip(*rows, strict=True), strict=True)
            codes.append(np.array([list(map(index.__getitem__, column)) for index, column in cells], np.int32))
            lines.append(np.array(numbers, np.int32))
    joined = np.concatenate(codes, axis=1)
    columns = [Column(name, list(map(trimmed, indexes[at])), joined[at]) for at, name in enumerate(names)]
    return columns, np.concatenate(lines)


@dataclass(frozen=True)
class _Start:
    """Where the table begins, if the separator is this one."""

    separator: str
    names: list[str]
    line: int
    typical: list[str]  # a row of the usual length
    preamble: str
    proof: int


def _find_start(path: Path, head: str, separator: str) -> _Start | None:
    try:
        lines, raw = next(row_batches(path, head, separator, _HEAD_LINES), ([], []))
    except InputError:
        return None
    filled = [index for index, row in enumerate(raw) if "".join(row).strip()]
    rows = [[trimmed(cell) for cell in raw[index]] for index in filled]
    first, anchor, data = _first_data_row(rows)
    if not data:
        return None
    usual = Counter(map(len, data)).most_common(1)[0][0]
    typical = max((row for row in data if len(row) == usual), key=_count_filled)
    top = first - 1
    if top >= 1 and _is_units_row(rows[top], anchor) and len(rows[top - 1]) >= len(rows[top]):
        top -= 1
        units = rows[top + 1] + [""] * len(rows[top])
        names = [f"{name} ({unit})" if units_in(unit) else name for name, unit in zip(rows[top], units, strict=False)]
    elif top >= 0 and len(rows[top]) > max(anchor, 1) and not _is_title(rows[top], typical):
        names = rows[top]
    else:
        top = first
        names = CER_NAMES if _is_cer(typical) else [f"column {number + 1}" for number in range(usual)]
    names = [" ".join(name.split()) for name in names]
    preamble = "\n".join(" ".join(row) for row in rows[:top])
    return _Start(separator, names, lines[filled[first]], typical, preamble, len(data))


def _first_data_row(rows: list[list[str]]) -> tuple[int, int, list[list[str]]]:
    """Its index, a column that holds the time, and a few data rows."""
    found: defaultdict[tuple[int, bool], list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        for column, cell in enumerate(row[:100]):
            if shape := shape_of(cell):
                found[column, shape != "clock"].append(index)
        if any(len(indexes) >= _PROOF_ROWS for indexes in found.values()):
            break
    for (anchor, _), indexes in sorted(found.items(), key=lambda item: (-len(item[1]), not item[0][1])):
        # Export details above the table may hold dates too, but a header stands between them and the data.
        width = Counter(len(rows[index]) for index in indexes).most_common(1)[0][0]
        data = [index for index in indexes if any(map(is_number, rows[index]))]
        data = data or [index for index in indexes if any(map(is_missing, rows[index]))] * (len(indexes) > 2)
        if first := next(([index] for index in data if len(rows[index]) >= width), None):
            while first[0] - 1 in indexes:
                first[0] -= 1
            return first[0], anchor, [rows[index] for index in indexes if index >= first[0]]
    for index, row in enumerate(rows):
        if _is_cer(row):
            return index, 1, [row for row in rows[index : index + _PROOF_ROWS] if _is_cer(row)]
        for column, (name, below) in enumerate(zip(rows[index - 1] if index else (), row, strict=False)):
            if len(row) > 1 and re.search(TIME_WORDS, phrase(name)) and re.fullmatch(r"\d{5,14}([.,]\d+)?", below):
                return index, column, rows[index : index + _PROOF_ROWS]
    return 0, 0, []


def _is_cer(row: list[str]) -> bool:
    numbered = len(row) >= 3 and re.fullmatch(r"\d{1,4} \d{1,3}[0-5]\d", " ".join(row[:2])) is not None
    return numbered and is_number(row[2]) and not any(row[3:])


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_title(row: list[str], typical: list[str]) -> bool:
    return _is_cer(typical) or (_count_filled(row) == 1 and bool(row[0]) and _count_filled(typical) > 1)


def _is_units_row(row: list[str], anchor: int) -> bool:
    if anchor < len(row) and re.fullmatch(TIME_WORDS, words(row[anchor])):
        return False
    others = [cell for column, cell in enumerate(row) if cell and column != anchor]
    units = sum(not without_unit(cell) for cell in others)
    return units > 0 and all(len(without_unit(cell)) <= 4 for cell in others) and 2 * units >= len(others)


def _regular_batches(
    path: Path, batches: Iterator[Batch], start: _Start, short_lines: list[int], long_lines: list[int]
) -> Iterator[Batch]:
    """Rows of the header's length. In a row with a field too few or too many, no value can be trusted."""
    width = len(start.names)
    last_named = max(column for column, name in enumerate(start.names) if name)
    unnamed = "".join(start.typical[last_named + 1 : width])
    # Digits alone under a header's trailing comma are likelier the decimals of the number before.
    most = width if unnamed and not (start.separator == "," and unnamed.isdigit()) else last_named + 1
    timed_first = bool(shape_of(start.typical[0]))
    least = 1 + max(column for column, cell in enumerate(start.typical) if is_number(cell) or shape_of(cell))
    for lines, rows in batches:
        if lines[0] >= start.line and most == width and set(map(len, rows)) == {width}:
            yield lines, rows
            continue
        kept: Batch = ([], [])
        for line, row in zip(lines, rows, strict=True):
            too_long = len(row) > most and "".join(row[most:]).strip()
            if line >= start.line and not too_long and len(row) >= least:
                kept[0].append(line)
                kept[1].append(row if len(row) == width else list(chain(row, [""] * width))[:width])
                if len(row) > width:
                    long_lines.append(line)
            elif timed_first and row and re.fullmatch(r"\D+", row[0].strip()):
                continue  # a footer such as "Maximum,2.4,2024-07-13 10:00"
            elif line >= start.line and any(shape_of(cell.strip()) for cell in row) and any(map(is_number, row)):
                if too_long:
                    raise InputError(
                        f"{path}: line {line} has {len(row)} fields, but the header has {most}. If its numbers have"
                        " decimal commas, write points, or save the file with semicolons between the fields."
                    )
                short_lines.append(line)
        yield kept
