"""Where a home stands when a market starts: carried on from the plans in force, or measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.delivery.days import covered
from peerwatt.agent.delivery.entries import Outlook
from peerwatt.agent.delivery.meter import read_meter
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.model.home import Storage
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.service.plans import StoredPlan, planned_change, planned_level


@dataclass(frozen=True)
class Measured:
    level: float  # in the device's unit
    at: float  # the community's time


def starting_level(
    device: Device, start_at: float, plans: Sequence[StoredPlan], measured: Measured | None
) -> float | None:
    """None where the file's start holds, with nothing to go by."""
    planned = planned_level(plans, device.name, start_at)
    if measured is None:
        return planned
    # A market opens before it starts, and the plan in force goes on until then.
    change = planned_change(plans, device.name, measured.at, start_at)
    if change is None:  # a car that is read while away will use more charge before it is home
        return measured.level if planned is None else planned
    level = measured.level + change
    if isinstance(device, Storage):
        lowest, highest = (share * device.capacity_kwh for share in (device.soc_min, device.soc_max))
        return min(max(level, min(lowest, measured.level)), max(highest, measured.level))
    return level


def month_peak_kw(ledger: Ledger, terms: Terms) -> float:
    """The highest import in the market's month before it starts: metered, or planned where there is no reading."""
    local = terms.start.astimezone(ZoneInfo(terms.timezone))
    first = local.replace(day=1, hour=0, minute=0, second=0).astimezone(UTC)
    month = replace(terms, start=first, slots=(terms.start - first) // timedelta(minutes=terms.slot_minutes))
    if not month.slots:
        return 0.0
    planned_kw = np.zeros(month.slots)
    for plan in ledger.entries(Outlook, first.timestamp(), terms.start.timestamp()):
        ours, theirs = covered(month, plan.at, plan.slot_minutes, len(plan.metered_kw))
        planned_kw[ours] = plan.metered_kw[theirs]
    metered_kw = read_meter(ledger, month).metered_kw
    return float(np.where(np.isnan(metered_kw), planned_kw, metered_kw).max(initial=0.0))
