"""Where a table begins, and what separates its fields."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.rows import SEPARATORS, phrase, row_batches, trimmed, words
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.numbers import is_missing, is_number
from peerwatt.agent.readers.series.sheet import Batch
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.agent.readers.series.units import is_unit, units_in, without_unit
from peerwatt.errors import InputError

CER_NAMES = ["meter", "CER day and half hour", "kWh"]
HEAD_LINES = 200
_PROOF_ROWS = 8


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
    first, anchor, data = _first_data_row(rows)
    if not data:
        return None
    usual = Counter(map(len, data)).most_common(1)[0][0]
    typical = max((row for row in data if len(row) == usual), key=_count_filled)
    top, units = first - 1, []
    if top >= 1 and _is_units_row(rows[top], anchor) and len(rows[top - 1]) >= len(rows[top]):
        top, units = top - 1, rows[top]
    elif top < 0 or len(rows[top]) <= max(anchor, 1) or _is_title(rows[top], typical):
        top = first
    header = rows[top] if top < first else []
    names = _told_apart(header, rows[max(top - 4, 0) : top])
    names = [
        f"{it} ({unit})" if units_in(unit) else it for it, unit in zip(names, units + [""] * len(names), strict=False)
    ]
    names = names or (CER_NAMES if _is_cer(typical) else [f"column {number + 1}" for number in range(usual)])
    preamble = "\n".join(" ".join(row) for row in rows[:top])
    stated = [cell for row in rows[:top] for cell in row if is_unit(cell)]
    names = [" ".join(name.split()) for name in names]
    return Start(names, header, lines[first], anchor, typical, preamble, stated, len(data))


def _told_apart(header: list[str], above: list[list[str]]) -> list[str]:
    """Under a header of several rows, a name that recurs gets the most telling cell above it."""
    uses = Counter(header)
    telling = max((row for row in above if len(row) == len(header)), key=lambda row: len(set(row)), default=header)
    if len(set(telling) - {""}) <= len(set(header) - {""}):
        return header
    return [f"{upper} {name}" if name and uses[name] > 1 else name for upper, name in zip(telling, header, strict=True)]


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
            if len(row) > 1 and re.search(vocabulary.TIME, phrase(name)) and re.fullmatch(r"\d{5,14}([.,]\d+)?", below):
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
    if anchor < len(row) and re.fullmatch(vocabulary.TIME, words(row[anchor])):
        return False
    others = [cell for column, cell in enumerate(row) if cell and column != anchor]
    units = sum(not without_unit(cell) for cell in others)
    return units > 0 and all(len(without_unit(cell)) <= 4 for cell in others) and 2 * units >= len(others)
