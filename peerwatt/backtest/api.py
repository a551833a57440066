"""A backtest from its folder to its summary."""

import contextlib
import os
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import msgspec

from peerwatt.agent.delivery.saving import day_savings
from peerwatt.agent.forecast import Forecaster, forecast
from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.service.market import Toolkit
from peerwatt.backtest.books import Books
from peerwatt.backtest.files import HomeFiles
from peerwatt.backtest.foresight import foresight_costs
from peerwatt.backtest.period import Period, read_period
from peerwatt.backtest.plant import Flows, Plant
from peerwatt.backtest.street import Street
from peerwatt.backtest.trades import contracts_and_deliveries
from peerwatt.community.backtest_summary import Summary, write_summary
from peerwatt.community.out import claimed
from peerwatt.simulation.faults import Faults


class Progress(NamedTuple):
    day: date
    done: int
    days: int
    saving: float  # so far


def run_backtest(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    first: date | None = None,
    last: date | None = None,
    *,
    forecaster: Forecaster = forecast,
    loss: float = 0.0,
    seed: int | None = None,
    foresight: bool = True,
    warm_start: bool = True,
    on_day: Callable[[Progress], None] | None = None,
) -> Summary:
    """What `peerwatt backtest` does. The result is the content of backtest.json; without `out`, nothing is written."""
    period, out = read_period(Path(folder), first, last), None if out is None else Path(out)
    check_rules(period.rules, period.terms, oracle=False)
    street = Street(period, forecaster, Faults(loss=loss), seed, Toolkit(warm_start=warm_start))
    books = Books(period)
    with claimed(out) if out else contextlib.nullcontext():
        files = [HomeFiles(out / "homes" / name, plant) for name, plant in street.plants.items()] if out else []
        unmanaged = [Plant(home, period.terms, period.months) for home in period.homes.values()]
        for done, (day, flows) in enumerate(_settled_days(period, street), 1):
            _book_day(period, day, street, flows, unmanaged, books, files)
            street.forget(day)
            if on_day:
                on_day(Progress(day, done, len(period.days), books.total().saving))
        bound = foresight_costs(list(period.homes.values()), period.terms, period.months) if foresight else None
        summary = Summary(
            **msgspec.structs.asdict(books.total(bound)),
            first_day=min(period.days),
            last_day=max(period.days),
            calendar=str(period.calendar.table["kind"]),
            sharing=period.terms.sharing is not None,
            currency=period.terms.currency,
            loss=loss,
            seed=period.rules.seed if seed is None else seed,
            markets=len(street.rounds),
            rounds=street.rounds.total(),
            notices=[*period.notices, *list(street.skipped.values())[:5]],
            months=books.by_month(bound),
            homes=books.by_home(),
        )
        if out:
            write_summary(out, summary)
    return summary


def _settled_days(period: Period, street: Street) -> Iterator[tuple[date, list[Flows]]]:
    """Each day comes once the next has been lived, in which its deliveries were settled."""
    first, *later = period.days
    waiting = first, street.live(first)
    for day in later:
        lived = day, street.live(day)
        yield waiting
        waiting = lived
    street.finish(waiting[0])
    yield waiting


def _book_day(
    period: Period,
    day: date,
    street: Street,
    flows: list[Flows],
    unmanaged: list[Plant],
    books: Books,
    files: list[HomeFiles],
) -> None:
    slots, ledgers = period.days[day], [host.ledger for host in street.hosts]
    for plant in unmanaged:
        while plant.slot < slots.stop:
            plant.step({})
    contracts, delivered = zip(*(contracts_and_deliveries(ledger, period, slots) for ledger in ledgers), strict=True)
    planned = [sum(saving.planned for saving in day_savings(ledger, day, day)) for ledger in ledgers]
    books.add_day(day, [plant.take_flows() for plant in unmanaged], flows, contracts, delivered, planned)
    stamps = period.part(slots.start, slots.stop).slot_stamps()
    for index, home_files in enumerate(files):
        home_files.add(stamps, flows[index], contracts[index], delivered[index])
