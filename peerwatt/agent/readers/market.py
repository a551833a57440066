"""market.toml: the public terms."""

from datetime import datetime, time
from pathlib import Path

from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.limits import (
    CURRENCY_RULE,
    MAX_DEADLINE_DAYS,
    MAX_POWER_KW,
    MAX_PRICE,
    MAX_SLOT_MINUTES,
    MAX_SLOTS,
    is_currency,
)

_KEYS = ("version", "start", "slots", "slot_minutes", "timezone", "opening_price", "max_trade_kw", "currency")
_TABLES = ("fee", "sharing")
_TABLES_READ_ELSEWHERE = ("calendar", "rules", "timing")


def read_terms(path: Path, start: datetime | None = None, slots: int | None = None) -> Terms:
    """`start` and `slots` stand in for missing keys, which a market with a calendar need not have."""
    findings = Findings()
    stand_ins = {key: value for key, value in (("start", start), ("slots", slots)) if value is not None}
    market = Table(path, stand_ins | read_toml(path), findings)
    market.check_version()
    market.allow(*_KEYS, *_TABLES, *_TABLES_READ_ELSEWHERE)
    if "timezone" not in market:
        market.complain("timezone", 'is missing. Add it, such as timezone = "Europe/Berlin".')
    zone = market.zone("timezone") or "UTC"
    opens = market.moment("start", zone)
    if isinstance(opens, time):
        market.complain("start", "needs its date too, such as 2026-06-15T00:00:00+02:00.")
    slots = market.whole("slots", None, 1, MAX_SLOTS)
    slot_minutes = market.whole("slot_minutes", None, 1, MAX_SLOT_MINUTES)
    if isinstance(opening := market.values.get("opening_price"), int | float) and opening <= 0:
        market.complain(
            "opening_price",
            "must be above 0, because it sets the market's scale. Give the usual size of a price per kWh,"
            " even for a day whose prices are negative.",
        )
    opening_price = market.number("opening_price", None, 0, MAX_PRICE)
    max_trade_kw = market.number("max_trade_kw", Terms.max_trade_kw, 0, MAX_POWER_KW, above=True)
    fee = market.table("fee")
    fee.allow("alpha", "beta")
    alpha, beta = (fee.number(key, None, 0, MAX_PRICE) for key in ("alpha", "beta"))
    sharing, currency = _read_sharing(market), _read_currency(market)
    findings.conclude()
    assert isinstance(opens, datetime)
    return Terms(opens, slots, slot_minutes, zone, opening_price, alpha, beta, max_trade_kw, sharing, currency)


def _read_sharing(market: Table) -> Sharing | None:
    if "sharing" not in market:
        return None
    table = market.table("sharing")
    table.allow("deadline_days")
    return Sharing(table.number("deadline_days", Sharing.deadline_days, 0, MAX_DEADLINE_DAYS, above=True))


def _read_currency(market: Table) -> str | None:
    name = market.text("currency")
    if name is not None and not is_currency(name):
        market.complain("currency", f'must be {CURRENCY_RULE}. Name the unit of the prices, such as "ct" or "EUR".')
    return name
