"""A home that has lived some days on the virtual network, with its memory in a real store."""

from contextlib import contextmanager
from datetime import datetime

from peerwatt.agent.delivery.entries import Book, Outlook, Readings
from peerwatt.agent.forecast import forecast
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.storage.store import Store
from peerwatt.backtest.period import read_period
from peerwatt.backtest.street import Street
from peerwatt.simulation.faults import Faults
from tests.support import ROOT

RELEASED = ROOT / "tests/compatibility/version1/results/stores/a"
NOON = datetime.fromisoformat("2026-07-01T12:30+02:00").timestamp()


def live(community, home, state, first, last):
    """Through the days from `first` to `last`. The next day's market has settled by then."""
    period = read_period(community, first, None)
    street = Street(period, forecast, Faults(), 0, Toolkit())
    for day in period.days:
        if day <= last:
            street.live(day)
    ledger = next(host.ledger for host in street.hosts if host.home == home)
    with Store(state) as store:
        for entry in ledger.markets():
            store.pin(ledger.pinned(entry.market_id))
            store.add_records(entry.market_id, ledger.records(entry.market_id))
            if entry.settled:
                store.set_result(entry.market_id, ledger.result(entry.market_id))
            store.set_left(entry.market_id, entry.left)
        store.add_entries([entry for kind in (Readings, Outlook, Book) for entry in ledger.entries(kind)])


@contextmanager
def running(state, **status):
    """Shows itself as an agent does."""
    presence = Presence(state)
    try:
        presence.show({"phase": "settled"} | status)
        yield
    finally:
        presence.close()
