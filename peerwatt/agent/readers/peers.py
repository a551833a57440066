"""peers.csv: the pairs that may trade."""

import csv
from collections.abc import Collection
from pathlib import Path

from peerwatt.agent.readers.text import read_text


def read_pairs(path: Path, homes: Collection[str]) -> list[tuple[str, str]]:
    """Sorted, each with the lesser id first."""
    return sorted((min(row), max(row)) for row in list(csv.reader(read_text(path).splitlines()))[1:])
