"""Questions that list the real choices. A setting is offered only if it could give the series that was asked for."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from peerwatt.agent.readers.findings import listing, quoted
from peerwatt.agent.readers.rows import phrase
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.guesses.names import family, is_other_side, says
from peerwatt.agent.readers.series.sheet import Column
from peerwatt.agent.readers.series.source import Source
from peerwatt.arrays import Floats, Ints, Mask

_MOST_OFFERED = 8


def which_column(source: Source, columns: list[Column]) -> str:
    names = fitting([column.label for column in columns], source)
    names.sort(key=lambda name: not says(source.kind, name))
    return _offer(names, lambda *examples: source.setting("column", *examples), source)


def which_unit(source: Source, column: Column, values: Floats) -> str:
    """The likeliest first, by the size of the numbers and the name."""
    sizes = np.abs(values[np.isfinite(values)])
    prefixes = ("", "k") if sizes.size and sizes.max() > 50 > sizes.min() / 100 else ("k", "")
    is_power = source.shared or re.search(vocabulary.POWER, column.phrase)
    return source.setting("unit", *(f"{it}{unit}" for it in prefixes for unit in ("W", "Wh")[:: 1 if is_power else -1]))


def which_rows(source: Source, column: Column, rows: Ints, values: Floats | None = None) -> str:
    """`values`, where they are known, are those of the rows, and help to tell the choices apart."""
    names, codes = column.distinct(rows), column.codes[rows]
    groups = {
        name: np.isin(codes, [code for code, text in enumerate(column.texts) if text.casefold() == name.casefold()])
        for name in names[: 4 * _MOST_OFFERED]
    }
    held = {name: (np.ones(len(rows)) if values is None else values)[group] for name, group in groups.items()}
    # Totals by the day or the quarter have fewer rows than the readings, and feed-in has more zeros than a load.
    most, side = max(map(len, held.values())), 1 if source.nature.outward else -1
    ranked = sorted(held, key=lambda name: (3 * len(held[name]) < most, side * np.mean(held[name] != 0)))
    coarse = [name for name in ranked if 3 * len(held[name]) < most]
    coarse = [name for name in coarse if not source.is_price or len(held[name]) < 23]  # hourly prices are real ones
    offered = fitting([name for name in ranked if name not in coarse or family(name)], source)
    if source.nature.least == 0:
        negative = [name for name in offered if held[name].max() <= 0 > held[name].min() and source.nature.outward]
        offered = negative or [name for name in offered if held[name].min() >= 0] or offered
    sizes = {name: "" if values is None else f", {it.min():g} to {it.max():g}" for name, it in held.items()}
    shown = ", ".join(f"{quoted(name)} ({len(held[name]):,} rows{sizes[name]})" for name in ranked[:_MOST_OFFERED])
    more = f" and {len(names) - _MOST_OFFERED:,} more" if len(names) > _MOST_OFFERED else ""
    offer = _offer(offered, lambda *examples: source.row_setting(column.name, *examples), source)
    if len(days := tuple(name for name in offered if re.search(vocabulary.DAYS, phrase(name)))) > 1:
        others = [name for name in offered if name not in days][:_MOST_OFFERED]
        offer = f"Choose with {source.row_setting(column.name, days, *others)}."
    return f"{quoted(column.name)} holds several series, so it is ambiguous which to read: {shown}{more}. {offer}"


def parting_column(columns: list[Column], rows: Ints, conflicts: Mask) -> Column | None:
    """The label that best tells each of the `conflicts` from the row before it. A part of the time is no label."""
    later, earlier = rows[conflicts], np.roll(rows, 1)[conflicts]
    labels = [it for it in columns if it.repeats and it.shape in (None, "number")]
    labels = [it for it in labels if it.shape is None or all(text.isalnum() for text in it.sample)]
    labels = [it for it in labels if it.shape is None or not re.fullmatch(vocabulary.CALENDAR, it.phrase)]
    parted = {it: float(np.mean(it.codes[later] != it.codes[earlier])) for it in labels}
    best = max(
        parted, key=lambda it: (round(parted[it], 1), not it.label_only, it.shape is None, -len(it.texts)), default=None
    )
    return best if best and parted[best] >= 0.5 else None


def fitting(names: list[str], source: Source) -> list[str]:
    electric = [name for name in names if not re.search(vocabulary.FUEL, phrase(name))]
    return [name for name in electric if not is_other_side(name, source.kind)] or electric


def _offer(names: Sequence[str], setting: Callable[..., str], source: Source) -> str:
    if not names:
        return f"None of them looks like the {source.kind} series. If one is, use {setting('NAME')}."
    parts = tuple(name for name in names if family(name) == family(names[0]) is not None)
    if len(parts) < 2 or source.is_price:
        return f"Choose one with {setting(*names[:_MOST_OFFERED])}."
    others = [name for name in names if name not in parts]
    return f"{listing(parts)} look like parts of one series. Add them up with {setting(parts)}." + (
        f" Or choose one of {listing(others)} with {setting('NAME')}." if others else ""
    )
