"""Reading one home's schedule.csv, devices.csv and trades.csv back."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from peerwatt.agent.model.plan import Contract, Course, Schedule
from peerwatt.agent.model.reservoir import Column
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.storage.results import DEVICE_COLUMNS, SCHEDULE_COLUMNS, TRADE_COLUMNS
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError
from peerwatt.limits import ID_RULE, MAX_PEERS, is_valid_id

CURE = "Restore the file as Peerwatt wrote it, or clear the market again."
LARGEST_NUMBER = 1e30


class TableReader:
    """Reads the result tables of one market."""

    def __init__(self, terms: Terms) -> None:
        self._stamps = terms.slot_stamps()
        self._slot_of_stamp = {stamp: slot for slot, stamp in enumerate(self._stamps)}
        self._slot_of_moment = {moment: slot for slot, moment in enumerate(terms.slot_starts())}

    def schedule(self, path: Path, courses: Mapping[str, Course] | None = None) -> Schedule:
        table = _Table(path, ("time", *SCHEDULE_COLUMNS))
        slots = self._slots(table)
        table.refuse_repeats(slots, "this slot")
        if missing := set(range(len(self._stamps))).difference(slots.tolist()):
            raise InputError(f"{path}: there is no row for {self._stamps[min(missing)]}. {CURE}")
        order = np.argsort(slots)
        return Schedule(**{name: table.numbers(name)[order] for name in SCHEDULE_COLUMNS}, courses=courses)

    def courses(self, path: Path, columns: Mapping[str, Column]) -> dict[str, Course]:
        """`columns` holds the home's devices, each with the column of schedule.csv that counts it."""
        table = _Table(path, DEVICE_COLUMNS)
        names, slots = table.columns["device"], self._slots(table)
        index = {name: row for row, name in enumerate(columns)}
        if (stranger := next((name for name in names if name not in index), None)) is not None:
            cure = "Check that these results belong to this home.toml."
            raise table.error(names.index(stranger), f"the home has no device {quoted(stranger)}", cure)
        rows = np.fromiter(map(index.__getitem__, names), np.int64, len(names))
        table.refuse_repeats(rows * len(self._stamps) + slots, "this device and slot")
        power, level = np.full((2, len(index), len(self._stamps)), np.nan)
        power[rows, slots], level[rows, slots] = table.numbers("power_kw"), table.numbers("level")
        if (missing := np.argwhere(np.isnan(power))).size:
            row, slot = missing[0]
            raise InputError(f"{path}: there is no row for {list(index)[row]} at {self._stamps[slot]}. {CURE}")
        return {
            it: Course(power[row].clip(0), (-power[row]).clip(0), level[row], columns[it]) for it, row in index.items()
        }

    def contracts(self, path: Path) -> dict[str, Contract]:
        table = _Table(path, TRADE_COLUMNS)
        peers, slots = table.columns["peer"], self._slots(table)
        index = {peer: row for row, peer in enumerate(dict.fromkeys(peers))}
        if len(index) > MAX_PEERS:
            raise InputError(f"{path}: {len(index):,} peers are above the limit of {MAX_PEERS:,}. {CURE}")
        for peer in index:
            if not is_valid_id(peer):
                raise table.error(peers.index(peer), f"the peer {quoted(peer)} is not {ID_RULE}")
        rows = np.fromiter(map(index.__getitem__, peers), np.int64, len(peers))
        table.refuse_repeats(rows * len(self._stamps) + slots, "this peer and slot")
        export_kw, price = np.zeros((2, len(index), len(self._stamps)))
        export_kw[rows, slots], price[rows, slots] = table.numbers("export_kw"), table.numbers("price")
        return {peer: Contract(export_kw[row], price[row]) for peer, row in index.items()}

    def _slots(self, table: "_Table") -> Ints:
        stamps = table.columns["time"]
        for stamp in sorted(set(stamps) - self._slot_of_stamp.keys()):
            try:
                moment = datetime.fromisoformat(stamp.strip())
                self._slot_of_stamp[stamp] = self._slot_of_moment[moment.astimezone(UTC) if moment.tzinfo else moment]
            except (ValueError, KeyError, OverflowError):
                raise table.error(
                    stamps.index(stamp),
                    f"{quoted(stamp)} is not one of the market's slots, {self._stamps[0]} to {self._stamps[-1]}",
                    "Check that these results belong to this market and were not edited.",
                ) from None
        return np.fromiter(map(self._slot_of_stamp.__getitem__, stamps), np.int64, len(stamps))


class _Table:
    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path = path
        text = read_text(path)
        separator = max(",;\t", key=text.partition("\n")[0].count)
        try:
            header, *rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)) or [[]]
        except csv.Error as error:
            raise InputError(f"{path}: this is not a CSV file ({error}). {CURE}") from None
        header = [name.strip().lower() for name in header]
        if any(header.count(name) != 1 for name in names):
            raise InputError(f"{path}, line 1: expected the header {','.join(names)}. {CURE}")
        self._lines = [line for line, row in enumerate(rows, start=2) if any(row)]
        rows = list(filter(any, rows))
        if set(map(len, rows)) - {len(header)}:
            ragged = next(number for number, row in enumerate(rows) if len(row) != len(header))
            raise self.error(ragged, f"{len(rows[ragged])} cells, where the header has {len(header)}")
        cells = zip(*rows, strict=True) if rows else [()] * len(header)
        self.columns: dict[str, tuple[str, ...]] = dict(zip(header, cells, strict=True))

    def numbers(self, name: str) -> Floats:
        cells = self.columns[name]
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            values = np.array([_number_or_nan(cell) for cell in cells])
        if (bad := np.flatnonzero(~(np.abs(values) < LARGEST_NUMBER))).size:
            raise self.error(int(bad[0]), f"{name} is {quoted(cells[bad[0]])}, which is not a usable number")
        return values

    def refuse_repeats(self, keys: Ints, what: str) -> None:
        order = np.argsort(keys, kind="stable")
        if (repeats := order[1:][np.diff(keys[order]) == 0]).size:
            raise self.error(int(repeats.min()), f"an earlier row has {what} too")

    def error(self, row: int, problem: str, cure: str = CURE) -> InputError:
        return InputError(f"{self._path}, line {self._lines[row]}: {problem}. {cure}")


def _number_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
