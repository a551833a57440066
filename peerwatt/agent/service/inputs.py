"""What a driver tells the service about its home, and the `Home` that follows from that and the earlier markets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from peerwatt.agent.ledger import Ledger
from peerwatt.agent.model.feasibility import Notice
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.household import Household, Placed
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.service.carry import Measured, month_peak_kw, starting_level
from peerwatt.agent.service.history import plans_since, positions
from peerwatt.arrays import Floats


@dataclass(frozen=True)
class Request:
    home: str
    terms: Terms
    in_calendar: bool
    time: float  # the community's


@dataclass(frozen=True, eq=False)
class Standing:
    """A home that goes on from market to market. `series` and `peak_kw` are as for `Household.place`."""

    household: Household
    series: Mapping[str, Floats] = field(default_factory=dict)
    measured: Mapping[str, Measured] = field(default_factory=dict)  # by device
    peak_kw: float = 0.0


Inputs = Home | Standing


@dataclass(frozen=True)
class Warned:
    """The warnings about the inputs that were last planned with, which a restart does not read again."""

    notices: tuple[Notice, ...]
    at: float = 1e10  # after every day, since each such entry replaces the last
    key: str = ""


def place_home(inputs: Inputs, ledger: Ledger, terms: Terms, in_calendar: bool) -> Placed:
    """Raises InputError. A market outside a calendar has no past: its inputs say where the home starts."""
    placed = Placed(inputs, ()) if isinstance(inputs, Home) else _carried_on(inputs, ledger, terms, in_calendar)
    if not in_calendar:
        return placed
    home, (held, undecided) = placed.home, positions(ledger, terms)
    if terms.sharing is None:
        # Where the two ends may not agree on their position, they could not keep to its cap or agree on the fee.
        home = replace(home, positions_kw=held, blocked=home.blocked | undecided)
    if held or terms.sharing is None:
        home = replace(home, committed_kw=sum(held.values(), np.zeros(terms.slots)))
    return replace(placed, home=home)


def _carried_on(inputs: Standing, ledger: Ledger, terms: Terms, in_calendar: bool) -> Placed:
    household, start_at = inputs.household, terms.start.timestamp()
    plans, peak_kw = [], inputs.peak_kw
    if in_calendar and household.devices:
        since = min([start_at, *(reading.at for reading in inputs.measured.values())])
        plans = [plan for plan in plans_since(ledger, since) if plan.start_at < start_at]
    if in_calendar and household.outline.peak_price:
        peak_kw = max(peak_kw, month_peak_kw(ledger, terms))
    levels = {
        device.name: level
        for device in household.devices
        if (level := starting_level(device, start_at, plans, inputs.measured.get(device.name))) is not None
    }
    return household.place(terms, series=inputs.series, levels=levels, peak_kw=peak_kw, look_ahead=in_calendar)
