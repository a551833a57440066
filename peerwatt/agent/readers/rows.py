"""Splitting delimited text into rows."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from peerwatt.agent.readers.text import read_text
from peerwatt.errors import InputError

SEPARATORS = "\t;|,"  # the comma is last because it also occurs inside numbers
_BATCH_CHARACTERS = 2**20


def read_rows(path: Path, encoding: str | None = None) -> list[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not blank."""
    text = read_text(path, encoding)
    head = list(islice(_lines(text), 200))
    separator = max(SEPARATORS, key=lambda mark: sum(mark in line for line in head))
    return [
        (line, cells)
        for lines, rows in row_batches(path, text, separator)
        for line, row in zip(lines, rows, strict=True)
        if any(cells := [trimmed(cell) for cell in row])
    ]


def row_batches(path: Path, text: str, separator: str, size: int = 500) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Untrimmed rows with the line on which each starts, a few at a time so that a large file stays cheap."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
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


def _lines(text: str) -> Iterator[str]:
    def batches() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _BATCH_CHARACTERS) + 1 or len(text)
            yield re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
            start = end

    return chain.from_iterable(batches())
