"""The word lists of vocabulary.toml, as patterns for lower-case words."""

import tomllib
from pathlib import Path

_LISTS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def _any(group: str, *keys: str) -> str:
    return f"(?:{'|'.join(entry for key in keys for entry in _LISTS[group][key])})"


def _word(group: str, key: str) -> str:
    return rf"\b{_any(group, key)}\b"


# For whole names or cells.
YEAR, MONTH, DAY, MINUTE = (_any("time", key) for key in ("year", "month", "day", "minute"))
HOUR = f"({_any('time', 'of_market')} )?{_any('time', 'hour')}( end| ending| beginning| number| of day)?"
PERIOD = f"({_any('time', 'of_market')} )?{_any('time', 'period')}( number| no)?"
CALENDAR = f"{HOUR}|{PERIOD}|{_any('time', 'year', 'month', 'day', 'minute', 'other')}"
KEY, UNIT, TEXT = (f"{_any('labels', key)}$" for key in ("key", "unit_column", "text"))
METADATA = _any("labels", "metadata")
FAILED = _any("cells", "failed")
NO_FLOW = f"{_any('cells', 'no')} {_any('cells', 'flow')}"
MISSING_MARKS = frozenset(_LISTS["cells"]["missing"])

# For words within them.
TIME, START, END, DAYS = (_word("time", key) for key in ("any", "start", "end", "relative"))
SAID_TO_END = _word("time", "said_to_end")
CENTS, WHOLE_MONEY, PRICED = (_word("quantities", key) for key in ("cents", "whole_money", "priced"))
TOTAL, UNIT_LABEL, CODE = (_word("labels", key) for key in ("total", "unit", "code"))
IDENTIFIER = f"{_word('labels', 'identifier')}$"
STATUS = f".*{_word('labels', 'status')}"
REGISTER, POWER, COST, WHOLESALE = (_word("quantities", key) for key in ("register", "power", "cost", "wholesale"))
QUALIFIER, PART, FUEL, NOT_POWER = (_word("quantities", key) for key in ("qualifier", "part", "fuel", "not_power"))
NAMES = {kind: _word("series", kind) for kind in _LISTS["series"]}
HINTS = {kind: _word("hints", kind) for kind in _LISTS["hints"]}
PRICE = NAMES["price"]

HEADERLESS = _LISTS["headerless"]
