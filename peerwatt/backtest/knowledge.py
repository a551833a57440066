"""What a home can know when it plans: its prices and limits ahead, and its measurements from before that moment."""

import numpy as np

from peerwatt.agent.forecast import Forecaster, Past
from peerwatt.agent.model.household import LONGEST_LOOK_AHEAD
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.backtest.period import Period
from peerwatt.errors import PeerwattError

_ANNOUNCED = ("buy", "sell", "shared_charge", "value", "connection.import_kw", "connection.export_kw")


class Knowledge:
    def __init__(self, period: Period, home: str, forecaster: Forecaster) -> None:
        self._period, self._home, self._forecaster = period, home, forecaster
        household, terms = period.households[home], period.terms
        market_slots = period.calendar.next_to_start(period.at(0)).terms.slots
        beyond = 2 * market_slots + int(LONGEST_LOOK_AHEAD.total_seconds()) // (60 * terms.slot_minutes)
        self._lead = period.history_slots + beyond
        ahead, past = period.part(0, terms.slots + beyond), period.part(-self._lead, terms.slots)
        # A gap stays a gap: filling it would use the readings that come after it.
        self._announced = {name: it.known(ahead, []) for name, it in household.sources.items() if name in _ANNOUNCED}
        self._measured = {name: it.known(past) for name, it in household.profiles.items() if name not in _ANNOUNCED}

    def series(self, terms: Terms, now: float) -> dict[str, Floats]:
        """For a market and its look-ahead."""
        period = self._period
        start, unfinished = period.slot_at(terms.start.timestamp()), period.slot_at(now)
        slots = period.households[self._home].horizon(terms).slots
        series = {name: values[start : start + slots] for name, values in self._announced.items()}
        end, count = period.part(unfinished, unfinished).start, start + slots - unfinished
        for name, values in self._measured.items():
            seen = values[: self._lead + unfinished][-period.history_slots :].copy()  # a view would lead to the rest
            kind = f"{name}_kw" if name in ("load", "pv") else name.rpartition(".")[2]
            series[name] = self._forecast(Past(kind, seen, end, terms.slot_minutes, terms.timezone), count)[-slots:]
        return series

    def _forecast(self, past: Past, slots: int) -> Floats:
        values = np.asarray(self._forecaster(past, slots), dtype=float)
        if values.shape != (slots,) or not np.isfinite(values).all():
            raise PeerwattError(
                f"The forecaster must give {slots} finite numbers for {past.series} of {self._home} from"
                f" {past.end.isoformat()}, and gave {np.isfinite(values).sum()} in the shape {values.shape}."
            )
        return np.maximum(values, 0.0) if past.series.endswith("_kw") else values
