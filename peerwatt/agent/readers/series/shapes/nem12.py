"""AEMO's NEM12: a 200 record names a channel, each 300 holds a day of it, and a 400 rates part of that day."""

from collections.abc import Iterator
from pathlib import Path

from peerwatt.agent.readers.rows import row_batches
from peerwatt.agent.readers.series.sheet import Batch, Form, Table
from peerwatt.errors import InputError

_NAMES = ["NMI", "NMI suffix", "date", "start time", "end time", "reading", "unit"]
_NULL = "N"


def nem12_table(path: Path, chunks: Iterator[str], separator: str) -> Table:
    return Table(_NAMES, _days(path, row_batches(path, chunks, separator, 20)), Form(row_name="line"))


def _days(path: Path, batches: Iterator[Batch]) -> Iterator[Batch]:
    channel: list[str] = []
    day: Batch = ([], [])
    for line, cells in (pair for batch in batches for pair in zip(*batch, strict=True) if any(pair[1])):
        record = [cell.strip() for cell in cells] + [""] * 9
        if record[0] == "400" and record[3].startswith(_NULL) and record[1].isdecimal() and record[2].isdecimal():
            for row in day[1][max(int(record[1]) - 1, 0) : int(record[2])]:
                row[-2] = ""
        elif record[0] == "200":
            if record[8].lstrip("0") not in ("1", "5", "10", "15", "30", "60"):
                raise InputError(f"{path}: line {line}: this NEM12 record gives no interval length. Download it again.")
            channel = record
        elif record[0] == "300" and channel:
            yield day
            day = _day(path, line, record, channel)
    yield day


def _day(path: Path, line: int, record: list[str], channel: list[str]) -> Batch:
    minutes = int(channel[8])
    count = 1440 // minutes
    quality = record[2 + count] if len(record) > 2 + count else ""
    if not quality[:1].isalpha():
        raise InputError(
            f"{path}: line {line}: this NEM12 record should have {count} readings and then their quality."
            " Download the file again."
        )
    clocks = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, 1441, minutes)]
    date = f"{record[1][:4]}-{record[1][4:6]}-{record[1][6:]}"
    readings = [""] * count if quality.startswith(_NULL) else record[2 : 2 + count]
    rows = [[channel[1], channel[4], date, *clocks[at : at + 2], it, channel[7]] for at, it in enumerate(readings)]
    return [line] * count, rows
