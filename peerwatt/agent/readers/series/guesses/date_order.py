"""Whether the day or the month comes first."""

from datetime import date

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import EPOCH, day_of, open_date
from peerwatt.errors import InputError

ORDERS = {"dmy": "day first", "mdy": "month first"}
_UNBROKEN = "because only then its days follow each other"
_IN_MARKET = "because only then it holds the market's day"


def date_order(
    sheet: Sheet, columns: list[Column], layout: Layout, source: Source, day: date | None, findings: Findings
) -> str:
    dates = list(dict.fromkeys(found for column in columns for text in column.texts if (found := open_date(text))))
    days = {order: [it for text in dates if (it := day_of(text, order)) is not None] for order in ORDERS}
    if len(days["dmy"]) != len(days["mdy"]) or days["dmy"] == days["mdy"]:
        return max(ORDERS, key=lambda order: len(days[order]))
    example = next(text for text in dates if day_of(text, "dmy") != day_of(text, "mdy"))
    doubt = f"{sheet.path}: the date {quoted(example)} is ambiguous: the day or the month may come first."
    cure = source.setting("date_order", *ORDERS)
    timed = any(column.shape != "date" for column in columns)
    unbroken = [order for order, seen in days.items() if timed and 1 in np.diff(np.unique(seen))]
    in_market = [order for order, seen in days.items() if day and day.toordinal() - EPOCH in seen]
    fitting, reason = (unbroken, _UNBROKEN) if len(unbroken) == 1 else (in_market, _IN_MARKET)
    # Also against a publisher's habit, since a spreadsheet may have saved the file again.
    if len(fitting) == 1 and fitting != [layout.date_order]:
        findings.warnings.append(f"{doubt} It was read {ORDERS[fitting[0]]}, {reason}. To be sure, use {cure}.")
        return fitting[0]
    if layout.date_order:
        return layout.date_order
    raise InputError(f"{doubt} Use {cure}.")
