"""Where a table begins, and what separates its fields."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from statistics import mode

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.rows import SEPARATORS, phrase, row_batches, trimmed, words
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.guesses.time_columns import is_time_as_number
from peerwatt.agent.readers.series.numbers import is_missing, is_number
from peerwatt.agent.readers.series.sheet import Batch
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.agent.readers.series.units import is_unit, units_in, without_unit
from peerwatt.errors import InputError

HEAD_LINES = 200
_PROOF_ROWS = 8

_Rows = tuple[Sequence[int], int, list[str]]  # the first rows of data, a column of times, and names if they are known


@dataclass(frozen=True)
class Start:
    names: list[str]
    header: list[str]  # as the file has it, if it has one
    line: int
    anchor: int  # a column of times
    typical: list[str]  # a row of the usual length
    preamble: str
    units: list[str]  # cells above the table that are a unit and nothing else
    proof: int


def find_separator(path: Path, text: str) -> tuple[str, Start]:
    head = "\n".join(text.split("\n", HEAD_LINES)[:HEAD_LINES])
    lines = [line for line in head.split("\n") if line.strip()]
    # Splitting such a file at its spaces would make nonsense of it.
    delimited = all(re.search("[\t;|,]", line) for line in lines) and bool(re.search(r"[\t;|]|\D,", head))
    for marks in ([mark for mark in SEPARATORS if mark in head], [] if delimited else [" "]):
        starts = {}
        for mark in marks:
            with suppress(InputError):
                if start := find_start(next(row_batches(path, [head], mark, HEAD_LINES), ([], []))):
                    starts[mark] = start
        if starts:
            return max(starts.items(), key=lambda item: item[1].proof)
    example = f" {quoted(lines[len(lines) // 2])} is not one." if len(lines) > 1 else ""
    raise InputError(
        f"{path}: no rows with a time and a number were found.{example} The file needs a header, and then rows"
        " such as 2026-06-15T07:30:00+02:00,0.42."
    )


def find_start(head: Batch) -> Start | None:
    lines = [line for line, row in zip(*head, strict=True) if "".join(row).strip()]
    rows = [[trimmed(cell) for cell in row] for row in head[1] if "".join(row).strip()]
    if not (found := _stamped_rows(rows) or _numbered_rows(rows)):
        return None
    indexes, anchor, known_names = found
    data = [rows[index] for index in indexes]
    usual = mode(map(len, data))
    typical = max((row for row in data if len(row) == usual), key=_count_filled)
    above = rows[: indexes[0]]
    units = above.pop() if len(above) > 1 and len(above[-2]) >= len(above[-1]) and _is_units(above[-1], anchor) else []
    header = above.pop() if units or (above and not known_names and _is_header(above[-1], typical, anchor)) else []
    named = zip_longest(_told_apart(header, above[-4:]), units, fillvalue="")
    names = [" ".join((f"{name} ({unit})" if units_in(unit) else name).split()) for name, unit in named]
    names = names or known_names or [f"column {number + 1}" for number in range(usual)]
    preamble, stated = "\n".join(map(" ".join, above)), [cell for row in above for cell in row if is_unit(cell)]
    return Start(names, header, lines[indexes[0]], anchor, typical, preamble, stated, len(data))


def _told_apart(header: list[str], above: list[list[str]]) -> list[str]:
    """Under a header of several rows, a name that recurs gets the most telling cell above it."""
    uses = Counter(header)
    telling = max((row for row in above if len(row) == len(header)), key=lambda row: len(set(row)), default=header)
    if len(set(telling) - {""}) <= len(set(header) - {""}):
        return header
    return [f"{upper} {name}" if name and uses[name] > 1 else name for upper, name in zip(telling, header, strict=True)]


def _stamped_rows(rows: list[list[str]]) -> _Rows | None:
    found: defaultdict[tuple[int, bool], list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        for column, cell in enumerate(row[:100]):
            if shape := shape_of(cell):
                found[column, shape != "clock"].append(index)
        if any(len(indexes) >= _PROOF_ROWS for indexes in found.values()):
            break
    for (anchor, _), indexes in sorted(found.items(), key=lambda item: (-len(item[1]), not item[0][1])):
        # Export details above the table may hold dates too, but a header stands between them and the data.
        width = mode(len(rows[index]) for index in indexes)
        data = [index for index in indexes if any(map(is_number, rows[index]))]
        data = data or [index for index in indexes if any(map(is_missing, rows[index])) and len(indexes) > 2]
        if (first := next((index for index in data if len(rows[index]) >= width), None)) is not None:
            while first - 1 in indexes:
                first -= 1
            return indexes[indexes.index(first) :], anchor, []
    return None


def _numbered_rows(rows: list[list[str]]) -> _Rows | None:
    """Where times are plain numbers, only a header or a publisher's habit shows them."""
    for index, (above, row) in enumerate(pairwise([[], *rows])):
        indexes = range(len(rows))[index : index + _PROOF_ROWS]
        for known in vocabulary.HEADERLESS:
            if re.search(known["rows"], f"{';'.join(above)}\n{';'.join(row)}"):
                return indexes, known["time"], known["names"]
        for column, (name, cell) in enumerate(zip(map(phrase, above), row, strict=False)):
            is_year = re.fullmatch(vocabulary.YEAR, name) and re.fullmatch(r"\d{4}", cell)
            if len(row) > 1 and (is_year or is_time_as_number(name, cell)):
                return indexes, column, []
    return None


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_header(row: list[str], typical: list[str], anchor: int) -> bool:
    is_title = _count_filled(row) == 1 and bool(row[0]) and _count_filled(typical) > 1
    return len(row) > max(anchor, 1) and not is_title


def _is_units(row: list[str], anchor: int) -> bool:
    if anchor < len(row) and re.fullmatch(vocabulary.TIME, words(row[anchor])):
        return False
    others = [cell for column, cell in enumerate(row) if cell and column != anchor]
    units = sum(not without_unit(cell) for cell in others)
    return units > 0 and all(len(without_unit(cell)) <= 4 for cell in others) and 2 * units >= len(others)
