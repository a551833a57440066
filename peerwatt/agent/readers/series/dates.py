"""Reading whole columns of stamps, which settles whether the day or the month comes first."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import EPOCH, Stamp, open_date, parse_number, parse_span
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first"}


def read_stamps(
    sheet: Sheet, columns: list[Column], layout: Layout, source: Source, day: date | None, findings: Findings
) -> list[Floats]:
    """For each column, six rows: the fields of a `Stamp` for each cell, and those of the end if it is a span."""
    order = source.date_order or _date_order(sheet, columns, layout, source, day, findings)
    return [np.array([_fields(sheet, it, text, order) for text in it.texts]).T[:, it.codes] for it in columns]


def _fields(sheet: Sheet, column: Column, text: str, order: str) -> tuple[float, ...]:
    try:
        start, end = (parse_number(text), Stamp()) if column.shape == "number" else parse_span(text, order)
    except ValueError as error:
        row = int(np.argmax(column.codes == column.texts.index(text)))
        read_as = f", read {_ORDERS[order]}" if open_date(text) and order in _ORDERS else ""
        raise InputError(
            f"{sheet.path}: {sheet.place(row)}: {quoted(text)} is no valid time ({error}{read_as}). Correct it."
        ) from None
    return start + end


def _date_order(
    sheet: Sheet, columns: list[Column], layout: Layout, source: Source, day: date | None, findings: Findings
) -> str:
    dates = list(dict.fromkeys(found for column in columns for text in column.texts if (found := open_date(text))))
    if not dates:
        return "dmy"
    days = {order: _days(dates, order) for order in _ORDERS}
    if len(days["dmy"]) != len(days["mdy"]):
        return max(_ORDERS, key=lambda order: len(days[order]))
    if days["dmy"] == days["mdy"]:
        return "dmy"

    example = next(text for text in dates if len(set(map(int, re.split("[-/]", text)[:2]))) > 1)
    doubt = f"{sheet.path}: the date {quoted(example)} is ambiguous: the day or the month may come first."
    cure = source.setting("date_order", *_ORDERS)
    timed = any(column.shape != "date" for column in columns)
    distinct = {order: set(numbers) for order, numbers in days.items()}
    unbroken = [order for order, seen in distinct.items() if timed and any(it + 1 in seen for it in seen)]
    in_market = [order for order, seen in distinct.items() if day and day.toordinal() - EPOCH in seen]
    for fitting, reason in ((unbroken, "its days follow each other"), (in_market, "it holds the market's day")):
        if fitting == [layout.date_order]:
            break
        if len(fitting) == 1:  # also against a publisher's habit, since a spreadsheet may have saved the file again
            findings.warnings.append(
                f"{doubt} It was read {_ORDERS[fitting[0]]}, because only then {reason}. To be sure, use {cure}."
            )
            return fitting[0]
    if layout.date_order:
        return layout.date_order
    raise InputError(f"{doubt} Use {cure}.")


def _days(dates: list[str], order: str) -> list[float]:
    days = []
    for text in dates:
        with suppress(ValueError):
            days.append(parse_span(text, order)[0].day)
    return days
