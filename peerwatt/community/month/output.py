"""A closed period as CSV files and as text."""

import math
from pathlib import Path

from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.storage.results import csv_text
from peerwatt.community.month.closing import Allocation, Closing, Payment
from peerwatt.community.month.statements import Period

ORGANISER = "(organiser)"  # which no member's id can be
_DIGITS = 9


def write_closing(out: Path, closing: Closing) -> None:
    """Every file is written each time, so that none is left from an earlier attempt."""
    payments = [(*row[:2], *map(_decimal, row[2:])) for row in closing.payments]
    payments += [(home, ORGANISER, _decimal(amount), "", "") for home, amount in closing.fees.items() if amount]
    allocations = (
        # Rounded down, so that a producer's shares never add up to more than 1.
        (
            row.time.isoformat(),
            *row[1:4],
            _decimal(row.kwh),
            _decimal(math.floor(row.share * 10**_DIGITS) / 10**_DIGITS),
        )
        for row in closing.allocations
    )
    corrections = (
        (home, row.time.isoformat(), row.minutes, _decimal(row.metered_kw), _decimal(row.corrected_kw))
        for home, row in closing.corrections
    )
    replace_file(out / "payments.csv", csv_text(Payment._fields, payments))
    replace_file(out / "allocation.csv", csv_text(Allocation._fields, allocations))
    replace_file(
        out / "corrections.csv", csv_text(("home", "time", "minutes", "settled_kw", "corrected_kw"), corrections)
    )


def describe_closing(closing: Closing, period: Period, currency: str | None) -> str:
    unit = f" {currency}" if currency else ""
    lines = [f"From {period[0]} to {period[1]}:"]
    lines += [
        f"  {row.payer} pays {row.payee} {row.amount:.2f}{unit}, having bought {row.bought_kwh:.2f} kWh"
        f" and sold {row.sold_kwh:.2f}"
        for row in closing.payments
    ] or ["  no agreed trades"]
    lines += [
        f"  {home} pays the organiser {amount:.2f}{unit} in fees" for home, amount in closing.fees.items() if amount
    ]
    if homes := sorted({home for home, _ in closing.corrections}):
        lines.append(
            f"{len(closing.corrections):,} reading(s) of {', '.join(homes)} came or changed after settling, and change"
            " no payment. corrections.csv lists them."
        )
    return "\n".join(lines + closing.remarks)


def _decimal(number: float | None) -> str:
    """Never with an exponent, which an operator's import may not read."""
    return "" if number is None else f"{number:z.{_DIGITS}f}".rstrip("0").rstrip(".")
