"""Excel workbooks (.xlsx), whose sheets are read like delimited text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from peerwatt.agent.readers.findings import listing, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.choices import fitting
from peerwatt.agent.readers.series.guesses.header import Start, find_start
from peerwatt.agent.readers.series.shapes.delimited import peek, table_from_rows
from peerwatt.agent.readers.series.sheet import Batch, Form, Table
from peerwatt.agent.readers.series.source import Source, each
from peerwatt.agent.readers.text import opened
from peerwatt.errors import InputError

MAX_UNPACKED_BYTES = 128 * 2**20  # ten years of quarter-hours in five columns take about 80 MiB
_MAX_HELD_BYTES = 32 * 2**20  # of the parts other than sheets, which are held in memory whole
_MAX_PARTS = 2000
_MAX_ROWS = 2**20  # Excel's own limit
_MAX_CELLS = 20_000_000


def workbook_table(source: Source) -> Table:
    path = source.path
    _check_archive(path)
    with _workbook(path) as book:
        starts = {it.title: start for it in book.worksheets if (start := find_start(peek(_rows(path, it))[0]))}
    if not starts:
        raise InputError(f"{path}: no sheet has rows with a time and a number. Give it a header, and such rows below.")
    wanted = [words(text) for name, it in source.where.items() if words(name) == "sheet" for text in each(it)]
    chosen = {title: start for title, start in starts.items() if not wanted or words(title) in wanted}
    if len({tuple(start.names) for start in chosen.values()}) != 1:
        raise InputError(
            f"{path}: the sheets {listing(starts)} hold different tables, so it is ambiguous which to read. Choose one"
            f" with {source.row_setting('sheet', *fitting(list(starts), source)[:8] or ['NAME'])}."
        )
    form, first = Form(row_name="row"), next(iter(chosen.values()))
    if len(chosen) > 1:
        return Table([*first.names, "sheet"], _labelled(source, chosen, form), form)
    table = table_from_rows(source, first, lambda: _sheet(path, next(iter(chosen))), form)
    return Table([*table.names, "sheet"], _with_cell(table.batches, next(iter(chosen))), form) if wanted else table


def _labelled(source: Source, starts: dict[str, Start], form: Form) -> Iterator[Batch]:
    for title, start in starts.items():
        table = table_from_rows(source, start, lambda: _sheet(source.path, title), form)  # noqa: B023
        yield from _with_cell(table.batches, title)
        form.blocks = []  # row numbers begin again on each sheet


def _with_cell(batches: Iterator[Batch], cell: str) -> Iterator[Batch]:
    return ((lines, [[*row, cell] for row in rows]) for lines, rows in batches)


def _check_archive(path: Path) -> None:
    """By the sizes that it declares, beyond which `zipfile` unpacks nothing."""
    with opened(path, MAX_UNPACKED_BYTES) as file, _reading(path), zipfile.ZipFile(file) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        held = sum(size for name, size in sizes.items() if "/worksheets/" not in name)
        if len(sizes) > _MAX_PARTS or sum(sizes.values()) > MAX_UNPACKED_BYTES or held > _MAX_HELD_BYTES:
            raise InputError(
                f"{path}: this archive unpacks to {sum(sizes.values()) / 2**20:,.0f} MiB in {len(sizes):,} parts, which"
                " is above the limit for a workbook. Save the sheet as CSV."
            )
        if "[Content_Types].xml" not in sizes:
            raise InputError(f"{path}: this is a zip archive and no .xlsx workbook. Unpack it, or save it as CSV.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        if "Forbidden" in f"{error!r} {error.__cause__!r}":
            raise InputError(
                f"{path}: this workbook declares XML entities, which are refused. Save it again."
            ) from None
        raise InputError(
            f"{path}: this workbook is damaged ({quoted(str(error))}). Save it again, or as CSV."
        ) from None


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with opened(path) as file:
        with _reading(path):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield book


def _sheet(path: Path, title: str) -> Iterator[Batch]:
    with _workbook(path) as book:
        yield from _rows(path, book[title])


def _rows(path: Path, sheet: Any) -> Iterator[Batch]:
    sheet.reset_dimensions()  # many programs declare them wrongly
    rows, done, cells, width = sheet.iter_rows(), 0, 0, 0
    while True:
        with _reading(path):
            batch = [[_text(cell) for cell in row] for row in islice(rows, 200)]
        if not batch:
            return
        width = max(width, *map(len, batch))
        done, cells = done + len(batch), cells + width * len(batch)
        if done > _MAX_ROWS or cells > _MAX_CELLS:
            raise InputError(f"{path}: the sheet {quoted(sheet.title)} has too many cells. Save what is needed as CSV.")
        yield list(range(done - len(batch) + 1, done + 1)), [row + [""] * (width - len(row)) for row in batch]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        shows_time = "h" in cell.number_format.lower() or value.time() != time()
        return str(value if shows_time else value.date())
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(value, float):  # a fourth decimal keeps 1.234 from being taken for thousands
        return f"{value}0" if len(str(value).partition(".")[2]) == 3 else str(value)
    return "" if value is None else str(value)
