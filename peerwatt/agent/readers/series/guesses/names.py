"""What a column or a label measures, by its name."""

import re

from peerwatt.agent.readers.rows import phrase, signed_words, words
from peerwatt.agent.readers.series import vocabulary as known
from peerwatt.agent.readers.series.sheet import Column
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.units import units_in, without_unit

_DRAWN, _GIVEN = ("load", "import"), ("pv", "export")
_SIDES = [(_DRAWN, _GIVEN), (_GIVEN, _DRAWN), (("buy",), ("sell", "pv")), (("sell",), ("buy", "pv"))]


def likely_columns(columns: list[Column], source: Source, by_name_only: bool) -> list[Column]:
    """The first of these that there are: named as the kind, named like it, with a unit, or possible at all."""
    exact = [column for column in columns if without_unit(column.name) == words(source.kind)]
    if exact or (source.shared and source.kind in ("value", "shared_charge")):
        return exact
    numbered = [column for column in columns if column.shape == "number"]
    if len(numbered) == 1 and source.unit and not (by_name_only or re.search(known.FUEL, numbered[0].phrase)):
        return numbered
    possible = [column for column in numbered if may_hold(column, source)]
    alike = [column for column in possible if re.search(known.NAMES[source.kind], column.phrase)]
    if (plain := [it for it in alike if not re.search(known.QUALIFIER, it.phrase)]) or by_name_only:
        families = {family(column.name) for column in plain} - {None}
        return [column for column in alike if column in plain or family(column.name) in families]
    priced = [column for column in possible if source.is_price and re.search(known.PRICE, column.phrase)]
    with_unit = [column for column in possible if units_in(column.name)]
    return priced or [it for it in possible if it in with_unit or (with_unit and it in alike)] or possible


def may_hold(column: Column, source: Source) -> bool:
    name, units = column.phrase, units_in(column.name)
    digits = min((len(text) * text.isdigit() for text in column.sample), default=0)
    is_label = digits >= 10 or (digits and (re.search(known.IDENTIFIER, name) or re.fullmatch(known.CALENDAR, name)))
    if source.nature.measure in ("temperature", "water"):
        return not (is_label or units)
    is_other = is_label or re.search(known.NOT_POWER, name) or re.search(r"[°%]|[(\[][VA][)\]]", column.name)
    if re.search(known.FUEL, name) or (is_other and not units and not (source.shared and says(source.kind, name))):
        return False
    if source.is_price:
        return all(unit.is_price for unit in units) if units else not re.search(known.COST, name)
    return not any(unit.is_price for unit in units) and not re.search(f"{known.PRICE}|{known.COST}", _whole(name))


def is_other_side(name: str, kind: str) -> bool:
    """Whether the name says export where load is wanted, or the like."""
    own, other = next((sides for sides in _SIDES if kind in sides[0]), ((), ()))
    is_balance = "net" in phrase(name).split()
    return any(says(it, name) for it in other) and not (is_balance or any(says(it, name) for it in own))


def family(name: str) -> str | None:
    """What the name of a tariff register or a phase shares with those of the others."""
    return None if _whole(spoken := phrase(name)) == spoken else re.sub(r"\b[1-4]\b", "", _whole(spoken))


def is_named_as_series(column: Column) -> bool:
    kinds = ("load", "pv", "buy", "sell", "value", "price")
    return bool(units_in(column.name)) or any(re.search(known.NAMES[kind], column.phrase) for kind in kinds)


def _whole(spoken: str) -> str:
    return " ".join(re.sub(known.PART, "", spoken).split())


def says(kind: str, name: str) -> bool:
    patterns = [names[kind] for names in (known.NAMES, known.HINTS) if kind in names]
    return any(re.search("|".join(patterns), spoken) for spoken in (phrase(name), signed_words(name)))
