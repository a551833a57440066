"""Gathers what the page shows. Each query of the store is a short one of its own, so the agent never waits long."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.delivery.days import local_day
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.ledger import moment
from peerwatt.agent.service.history import plans_since
from peerwatt.agent.storage.store import FILE_NAME
from peerwatt.dashboard.cache import Cache, Visit
from peerwatt.dashboard.charts import Chart, power_chart, price_chart, savings_chart
from peerwatt.dashboard.day import Day, read_day
from peerwatt.dashboard.devices import devices_at
from peerwatt.dashboard.downloads import month_of
from peerwatt.dashboard.savings import Savings, SavingsReader
from peerwatt.dashboard.status import agent_problems, problem_of, read_status, unconfirmed_problems
from peerwatt.errors import PeerwattError

log = logging.getLogger(__name__)

_MONTH_S = 300.0  # how long a month's sums per peer may lag


class View:
    """For one thread at a time."""

    def __init__(self, state: Path, clock: Callable[[], float] = time.time, budget_s: float = 1.0) -> None:
        """`budget_s` is the time that one visit may spend on the savings of past days."""
        self.state, self._clock = state, clock
        self._savings = SavingsReader(budget_s)
        self._days: Cache[date, Day | None] = Cache(8)
        self._months: Cache[date, dict[str, Any]] = Cache(12)

    def content(self, wanted: date | None) -> dict[str, Any]:
        """The template's values. A part that cannot be read is left out, and becomes a problem."""
        status = read_status(self.state)
        now, problems = self._clock() + status.clock_lead_s, list(agent_problems(status))
        content: dict[str, Any] = {"status": status, "home": status.home, "peers": [peer.id for peer in status.peers]}
        content |= dict.fromkeys(("terms", "devices", "day", "savings", "month"))
        content["unconfirmed"] = {(held.peer, held.market) for held in status.unconfirmed}
        content["now"] = datetime.fromtimestamp(now).astimezone()
        with _noted(problems):
            if (self.state / FILE_NAME).exists():
                with Visit(self.state) as store:
                    self._add_stored(content, problems, store, now, wanted)
            else:
                what = f"There is no store in {self.state}: no agent has run here yet."
                problems.append(Problem(what, "Start the agent, or give the dashboard the home's folder or --state."))
        problems += unconfirmed_problems(content["unconfirmed"])
        return content | {"problems": list(dict.fromkeys(problems))}

    def _add_stored(
        self, content: dict[str, Any], problems: list[Problem], store: Visit, now: float, wanted: date | None
    ) -> None:
        version, entries = store.version, store.outermost()
        if not entries or (latest := store.pinned(entries[-1].market_id)) is None:
            return
        terms, zone = latest.roster.terms, latest.roster.terms.timezone
        first = local_day(entries[0].start.timestamp(), zone)
        last = local_day(max(entry.end for entry in entries).timestamp() - 1, zone)
        today = local_day(now, zone)
        usual, shown = (min(max(day, first), last) for day in (today, wanted or today))
        content |= {
            "home": content["home"] or latest.roster.home,
            "peers": content["peers"] or [peer.id for peer in latest.roster.peers],
            "terms": terms,
            "now": datetime.fromtimestamp(now, ZoneInfo(zone)),
            "shown": shown,
            "usual": usual,
            "earlier": shown - timedelta(1) if shown > first else None,
            "later": shown + timedelta(1) if shown < last else None,
        }
        with _noted(problems):
            settled = [entry.market_id for entry in store.open_markets() if entry.settled]
            content["unconfirmed"] |= {(peer, name) for name in settled for peer in store.contracts(name)[1]}
        with _noted(problems):
            content["devices"] = devices_at(plans_since(store, now), now)
            content["is_planned"] = any(entry.settled for entry in store.markets(ending_after=moment(now)))
        with _noted(problems):
            if day := self._days.get(shown, version, 0, lambda: read_day(store, shown, zone)):
                with _noted(problems):
                    day = day.with_live_meter(self.state)
                starts = [start.astimezone(ZoneInfo(zone)) for start in day.terms.slot_starts()]
                charts = {"power": power_chart(day, starts, now), "prices": price_chart(day, starts, now)}
                content |= {"day": day, "starts": starts} | charts
        with _noted(problems):
            savings = self._savings.read(store, version, zone, (first, last), today, shown)
            content |= {"savings": savings, "saved": _month_chart(savings, shown)}
        with _noted(problems):
            content["month"] = self._months.get(shown.replace(day=1), version, _MONTH_S, lambda: _sums(store, shown))
            content["peers"] = sorted({*content["peers"], *content["month"]["peers"]})


@contextmanager
def _noted(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except (PeerwattError, OSError) as error:
        problems.append(problem_of(error))
    except Exception as error:  # the other problems are needed most when something is this wrong
        log.debug("Reading the home failed.", exc_info=True)
        what = f"Part of this page cannot be shown (unexpected {type(error).__name__}: {error})."
        problems.append(Problem(what, "Trading does not depend on the page. Please report this."))


def _month_chart(savings: Savings, shown: date) -> Chart:
    days = [savings.days.get(shown.replace(day=number + 1)) for number in range(month_of(shown)[1].day)]
    saving = np.array([day.saving if day else np.nan for day in days])
    return savings_chart(saving, np.array([day is not None and day.realised_share == 1 for day in days]))


def _sums(store: Visit, month: date) -> dict[str, Any]:
    content = statement(store, *month_of(month), private=False)
    unconfirmed = [row for row in (*content["contracts"], *content.get("deliveries", ())) if not row["confirmed"]]
    return {
        "peers": {row["peer"]: row for row in content["delivered"]["peers"]},
        "total": content["delivered"]["total"],
        "sharing": content["sharing"],
        "unconfirmed": sorted({row["peer"] for row in unconfirmed}),
    }
