"""The page's HTML."""

import math
from datetime import date, datetime
from functools import partial
from typing import Any

from peerwatt.pages.render import render_template, script_of

_NEAR_DAYS = {-1: "Yesterday", 0: "Today", 1: "Tomorrow"}


def render(content: dict[str, Any]) -> str:
    now, terms = content["now"], content["terms"]
    in_small_units = terms is not None and terms.opening_price >= 3  # such as cents
    helpers = {
        "number": _number,
        "price": partial(_number, decimals=1 if in_small_units else 3),
        "day_name": partial(_day_name, today=now.date()),
        "when": partial(_when, now=now),
        "unit": (terms and terms.currency) or "",
    }
    return render_template(__package__, "home", [script_of(__package__, "home.js")], **content, **helpers)


def _number(value: float | None, decimals: int = 2) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:z,.{decimals}f}"


def _day_name(day: date, today: date) -> str:
    year = "" if day.year == today.year else f" {day.year}"
    return _NEAR_DAYS.get((day - today).days, f"{day:%a} {day.day} {day:%b}{year}")


def _when(moment: datetime | str, now: datetime) -> str:
    try:
        moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    except ValueError:
        return str(moment)
    day = "" if moment.date() == now.date() else f"{_day_name(moment.date(), now.date())} "
    return f"{day.lower() if day.strip() in _NEAR_DAYS.values() else day}{moment:%H:%M}"
