"""The statement as files, with the content that `peerwatt statement` prints."""

import calendar
import json
from datetime import date

from peerwatt.agent.gateway.metered import DeliveryRow
from peerwatt.agent.gateway.statement import Delivery, deliveries, statement
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.storage.results import csv_text

ENDINGS = {"csv": ".csv", "delivered-csv": "-delivered.csv", "json": ".json", "for-organiser": "-for-organiser.json"}


def month_of(day: date) -> tuple[date, date]:
    return day.replace(day=1), day.replace(day=calendar.monthrange(day.year, day.month)[1])


def statement_file(ledger: Ledger, form: str, month: date) -> str:
    """`form` is a flag of that command, and a key of ENDINGS."""
    if form == "csv":
        return csv_text(Delivery._fields, deliveries(ledger, *month_of(month)))
    content = statement(ledger, *month_of(month), private=form == "json")
    if form == "delivered-csv":
        return csv_text(DeliveryRow._fields, (row.values() for row in content.get("deliveries", ())))
    return json.dumps(content, indent=1) + "\n"
