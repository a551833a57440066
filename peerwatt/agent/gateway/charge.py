"""Where a home's battery and car stand when a market starts: carried on from the plans in force, or measured."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from peerwatt.agent.gateway.measured import Reading, SocUnit, share_of_capacity
from peerwatt.agent.gateway.plans import StoredPlan, planned_change, planned_share
from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms

log = logging.getLogger(__name__)

_NAMES = {"battery": "battery", "ev": "car"}
_BISECTIONS = 10


def starting_share(
    device: str,
    storage: Storage,
    terms: Terms,
    plans: Sequence[StoredPlan],
    reading: Reading | None,
    unit: SocUnit | None,
    now: float,
) -> float | None:
    """None where the file's `soc_start` holds: with nothing to go by, or for a car that has yet to arrive."""
    if 0 not in _plugged(storage, terms) or storage.capacity_kwh <= 0:
        return None
    start_at = terms.start.timestamp()
    share, origin = planned_share(plans, device, start_at), "carried on from the last plan"
    if reading is not None:
        try:
            measured = share_of_capacity(reading.payload, unit, storage.capacity_kwh)
        except ValueError as problem:
            log.warning("%s: %s. The reading is not used.", reading.source, problem)
        else:
            # A market opens before it starts, and the plan in force goes on until then.
            change = planned_change(plans, device, now - reading.age_s, start_at)
            # A car that is read while away will use more charge before it is home.
            if change is not None or share is None:
                change = change or 0.0
                lowest, highest = min(storage.soc_min, measured), max(storage.soc_max, measured)
                share, origin = min(max(measured + change, lowest), highest), f"measured, from {reading.source}"
    if share is not None:
        log.info("The %s starts at %.1f%% (%s).", _NAMES[device], 100 * share, origin)
    return share


def charge_paths(home: Home, terms: Terms, schedule: Schedule) -> dict[str, list[float | None]]:
    """`StoredPlan.charge` for a schedule."""
    paths: dict[str, list[float | None]] = {}
    for device, storage, stored_kwh in (
        ("battery", home.battery, schedule.soc_kwh),
        ("ev", home.ev, schedule.ev_soc_kwh),
    ):
        if storage is not None and storage.capacity_kwh > 0 and (plugged := _plugged(storage, terms)):
            shares = [storage.soc_start, *(stored_kwh / storage.capacity_kwh).clip(0, 1).tolist()]
            paths[device] = [share if plugged.start <= at <= plugged.stop else None for at, share in enumerate(shares)]
    return paths


def with_reachable_car_target(home: Home, terms: Terms) -> Home:
    """A car that has fallen behind is no reason to skip a market: it gets as much as there is time for."""
    car = home.ev
    if car is None or car.soc_end <= car.soc_start:
        return home
    battery = home.battery and replace(home.battery, soc_end=min(home.battery.soc_start, home.battery.soc_end))

    def possible(soc_end: float) -> bool:
        return not shortfalls(replace(home, battery=battery, ev=replace(car, soc_end=soc_end)), terms)

    low, high = car.soc_start, car.soc_end
    if possible(high) or not possible(low):
        return home
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if possible(middle) else (low, middle)
    log.warning("The car cannot reach %.0f%% in this market, and is charged to %.0f%%.", 100 * car.soc_end, 100 * low)
    return replace(home, ev=replace(car, soc_end=low))


def _plugged(storage: Storage, terms: Terms) -> range:
    return range(terms.slots) if storage.plugged_slots is None else storage.plugged_slots
