"""Numbers that are no readings: a meter's codes for "no value", and spikes far beyond the rest."""

import numpy as np

from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.agent.readers.series.units import Unit
from peerwatt.arrays import Floats, Mask

# A display full of nines, or the end of an integer's range, which a driver may have scaled by a power of ten.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(3, 13) for part in range(5)]
_LIMITS = [2**bits - less for bits in (15, 16, 24, 31, 32, 63, 64) for less in (0, 1, 2)]
_CODES = np.array(_NINES + [float(f"{limit}e-{places}") for limit in _LIMITS for places in range(4)])

_MOST_KW = {"load": 30, "import": 30, "net": 30, "pv": 15, "export": 15}  # above a 22 kW charger, and above most roofs
_SCREENED = (*_MOST_KW, "buy", "sell", "price")
_MOST_CENTS = 2500  # above the price cap of any wholesale market
_LEAST_CODE = 9  # in kW or per kWh: 999 W and -999 per MWh are ordinary


def is_code(numbers: Floats) -> Mask:
    return np.isin(np.abs(numbers), _CODES)


def within_bounds(numbers: Floats, source: Source) -> Floats:
    """With gaps for what the settings rule out."""
    outside = np.isfinite(numbers) & ((numbers < source.min_reading) | (numbers > source.max_reading))
    return np.where(outside, np.nan, numbers)


def drop_codes_from_total(readings: Intervals, written: Floats) -> None:
    """For a running total in kWh. It may well pass through 9999.9, but does not jump there."""
    coded = is_code(written) & ~_vouched_for(written, readings.source)
    if coded.all() or not coded.any():
        return
    times, totals = readings.starts[~coded], readings.values[~coded]
    after = times.searchsorted(readings.starts)
    for near in (np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)):
        hours = np.abs(readings.starts - times[near]) / HOUR
        coded &= np.abs(readings.values - totals[near]) > _MOST_KW["load"] * hours
    _drop(readings, coded, written)


def screen(readings: Intervals, written: Floats, unit: Unit, is_register: bool) -> None:
    """For values in kW or per kWh, before `scale`. `written` are the same readings as the file has them."""
    source, sizes = readings.source, np.abs(readings.values)
    if source.kind not in _SCREENED or not sizes.size or (sizes.max() < _LEAST_CODE and written.min() >= 0):
        return
    coded = is_code(written) & (not is_register)
    others = sizes[~coded] if not coded.all() else np.zeros(1)
    whole_money = unit.cents != 1 and (unit.cents == 100 or unit.kilo > 1)
    most = _MOST_KW.get(source.kind) or _MOST_CENTS / (100 if whole_money else 1)
    # The quantile lets a large site or a small currency set its own scale, which a few spikes cannot.
    usual = others[others <= max(most, 4 * np.quantile(others, 0.8, method="lower"))].max()
    doubted = ~_vouched_for(written, source)
    absurd = doubted & (sizes > np.maximum(most, usual * np.where(source.is_price & ~coded, 100, 4)))
    wrong_sign = (written < 0) & (source.scale > 0 and source.nature.least == 0) & (written[~coded] >= 0).all()
    is_typed = source.shared and source.is_price  # people write 9999 to forbid a purchase
    dropped = coded & (absurd | (doubted & wrong_sign)) & (not is_typed)
    odd = coded & doubted & (sizes >= _LEAST_CODE) & (sizes > 1.2 * usual)
    scale = f"{usual * abs(source.scale):.3g} {'per kWh' if source.is_price else 'kW'}"
    what = "is followed by a rise" if is_register else "is"
    for chosen, cause in ((odd & ~dropped, "a meter's code for no reading"), (absurd & ~coded, "a fault")):
        _note(
            readings,
            chosen,
            written,
            f"{what} far beyond the usual readings, which reach {scale}, and may be {cause}. It is used as it stands.",
        )
    _drop(readings, dropped, written)


def note_lost_thousands(readings: Intervals, unit: Unit) -> None:
    """A spreadsheet that takes the point in 1.800 W for a decimal one saves 1.8, between 950 and 700."""
    source, values = readings.source, readings.values
    if unit.kilo >= 1 or source.decimal == "." or not readings.sheet.form.separator:
        return
    small, hundreds = (values >= 1) & (values < 30), (values >= 30) & (values < 1000) & (values % 1 == 0)
    fractions = (small & (values % 1 > 0)).sum()
    if fractions > (2 if source.kind == "pv" else 0) and hundreds.any() and (small | hundreds | (values == 0)).all():
        cure = f"If so, write it in full. If not, use {source.setting('decimal', '.')}."
        readings.note(small, f"may stand for thousands, as no reading reaches 1,000. {cure}", fatal=False)


def _vouched_for(written: Floats, source: Source) -> Mask:
    """Whoever sets a bound has said that all within it is real."""
    return np.where(written < 0, source.min_reading > -np.inf, source.max_reading < np.inf)


def _drop(readings: Intervals, chosen: Mask, written: Floats) -> None:
    _note(readings, chosen, written, "looks like a meter's code for no reading, and is left out.")
    readings.keep(~chosen)


def _note(readings: Intervals, chosen: Mask, written: Floats, text: str) -> None:
    for key, side, beyond in (("max_reading", written >= 0, "above"), ("min_reading", written < 0, "below")):
        cure = f"To decide, use {readings.source.setting(key, 'NUMBER')}: cells {beyond} it are gaps, the rest real."
        readings.note(chosen & side, f"{text} {cure}", fatal=False)
