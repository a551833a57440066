"""Whether the day or the month comes first."""

import re
from contextlib import suppress
from datetime import date

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import EPOCH, open_date, parse_span
from peerwatt.errors import InputError

ORDERS = {"dmy": "day first", "mdy": "month first"}


def date_order(
    sheet: Sheet, columns: list[Column], layout: Layout, source: Source, day: date | None, findings: Findings
) -> str:
    dates = list(dict.fromkeys(found for column in columns for text in column.texts if (found := open_date(text))))
    if not dates:
        return "dmy"
    days = {order: _days(dates, order) for order in ORDERS}
    if len(days["dmy"]) != len(days["mdy"]):
        return max(ORDERS, key=lambda order: len(days[order]))
    if days["dmy"] == days["mdy"]:
        return "dmy"

    example = next(text for text in dates if len(set(map(int, re.split("[-/]", text)[:2]))) > 1)
    doubt = f"{sheet.path}: the date {quoted(example)} is ambiguous: the day or the month may come first."
    cure = source.setting("date_order", *ORDERS)
    timed = any(column.shape != "date" for column in columns)
    distinct = {order: set(numbers) for order, numbers in days.items()}
    unbroken = [order for order, seen in distinct.items() if timed and any(it + 1 in seen for it in seen)]
    in_market = [order for order, seen in distinct.items() if day and day.toordinal() - EPOCH in seen]
    for fitting, reason in ((unbroken, "its days follow each other"), (in_market, "it holds the market's day")):
        if fitting == [layout.date_order]:
            break
        if len(fitting) == 1:  # also against a publisher's habit, since a spreadsheet may have saved the file again
            findings.warnings.append(
                f"{doubt} It was read {ORDERS[fitting[0]]}, because only then {reason}. To be sure, use {cure}."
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
