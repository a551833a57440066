"""Splitting delimited text into rows."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from peerwatt.agent.readers.text import read_text
from peerwatt.errors import InputError

SEPARATORS = "\t;|,"  # the comma is last because it also occurs inside numbers
_BATCH_CHARACTERS = 2**20
_ONE_CELL = r'"((?:[^"\n]|"")*+)"'


def read_rows(path: Path, encoding: str | None = None, max_lines: int | None = None) -> list[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not blank."""
    text = "".join(unwrapped([read_text(path, encoding)]))
    if max_lines and (lines := text.count("\n")) > max_lines:
        raise InputError(f"{path}: {lines:,} lines are above the limit of {max_lines:,}. Remove some.")
    head = list(islice(_lines(text), 200))
    separator = max(SEPARATORS, key=lambda mark: sum(mark in line for line in head))
    return [
        (line, cells)
        for numbers, rows in row_batches(path, [text], separator)
        for line, row in zip(numbers, rows, strict=True)
        if any(cells := [trimmed(cell) for cell in row])
    ]


def row_batches(
    path: Path, chunks: Iterable[str], separator: str, size: int = 500
) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Untrimmed rows with the line on which each starts, a few at a time so that a large file stays cheap."""
    reader = csv.reader(chain.from_iterable(map(_lines, chunks)), delimiter=separator, skipinitialspace=True)
    try:
        while True:
            line = reader.line_num + 1
            if not (rows := list(islice(reader, size))):
                return
            lines = list(range(line, line + len(rows)))
            if reader.line_num != lines[-1]:
                for index, row in enumerate(rows):
                    lines[index] = line
                    line += 1 + sum(cell.count("\n") for cell in row)
            yield lines, rows
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}. Look for an unclosed quote before it.") from None


def trimmed(cell: str) -> str:
    """Also without the ="..." that keeps a spreadsheet from changing a value."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def words(name: str) -> str:
    """A name without regard to letter case or punctuation: 'Load_kW ' is 'load kw'."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def signed_words(name: str) -> str:
    """As `words`, but a meter's 'A+' and 'A-' stay apart."""
    name = re.sub(r"(?<![\w ])([-+])([APQR])\b", r"\2\1", name)
    return words(re.sub(r"\b([APQR])([-+])(?!\w)", lambda it: f"{it[1]} {'plus' if it[2] == '+' else 'minus'}", name))


def phrase(name: str) -> str:
    """As `words`, but 'PeriodEnd' is 'period end'."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|kW)", " ", name))


def unwrapped(chunks: Iterable[str]) -> Iterator[str]:
    """A spreadsheet that expected another separator saves each line as one cell: quoted, or with empty ones after."""
    padded = enclosed = None
    for text in chunks:
        if padded is None:
            head = [line for line in text[:20_000].split("\n")[:-1] if line.strip(" ;")]
            padded = 2 * sum(bool(re.fullmatch(rf"({_ONE_CELL}|[^;,]*,[^;]*+);+", line)) for line in head) > len(head)
            head = [line.rstrip(";") for line in head] if padded else head
            enclosed = 2 * sum(bool(re.fullmatch(_ONE_CELL, line)) for line in head) > len(head)
        text = re.sub(r"(?m)(?<!;);+$", "", text) if padded else text
        yield re.sub(rf"(?m)^{_ONE_CELL}$", lambda line: line[1].replace('""', '"'), text) if enclosed else text


def _lines(text: str) -> Iterator[str]:
    def batches() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _BATCH_CHARACTERS) + 1 or len(text)
            yield re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
            start = end

    return chain.from_iterable(batches())
