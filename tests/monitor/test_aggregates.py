import pickle
import random

from peerwatt.agent.reporter import Report
from peerwatt.monitor import aggregates as module
from peerwatt.monitor.aggregates import GATHER_S, MAX_MARKETS, Aggregates, Row


def feed(aggregates, *values, market="m", round=1):
    for value in values:
        aggregates.add(Report(market, round, value, 2 * value, 3 * value), now=0)
    aggregates.release(now=GATHER_S)
    return {market.market_id: market.rows for market in aggregates.published()}


def test_too_few_reports_publish_nothing_not_even_the_market():
    aggregates = Aggregates(min_reports=5)
    assert feed(aggregates, 1, 2, 3, 4) == {}
    assert feed(aggregates, 5) == {"m": [Row(1, 5, 3.0, 6.0, 9.0)]}


def test_reports_of_other_rounds_and_markets_do_not_make_up_the_number():
    aggregates = Aggregates(min_reports=3)
    feed(aggregates, 1, 1, round=2)
    feed(aggregates, 1, 1, market="other")
    assert feed(aggregates, 1, 1) == {}


def test_a_late_home_cannot_be_found_by_subtraction():
    aggregates = Aggregates(min_reports=3)
    before = feed(aggregates, 1, 1, 1)
    assert feed(aggregates, 16) == before
    assert feed(aggregates, 1) == before
    assert feed(aggregates, 1) == {"m": [Row(1, 6, 3.5, 7.0, 10.0)]}


def test_whatever_the_timing_every_published_change_covers_enough_reports():
    chance, aggregates, homes, changes = random.Random(0), Aggregates(min_reports=5), {}, 0
    for step in range(2000):
        aggregates.add(Report("m", chance.randrange(20), chance.random(), 0.0, 0.0), now=step / 20)
        aggregates.release(now=step / 20)
        for row in (row for market in aggregates.published() for row in market.rows):
            if row != homes.get(row.round):
                assert row.homes >= 5 + (homes[row.round].homes if row.round in homes else 0)
                homes[row.round] = row
                changes += 1
    assert changes > 300


def test_a_batch_waits_for_the_rest_of_its_round():
    aggregates = Aggregates(min_reports=3)
    for home in range(7):
        aggregates.add(Report("m", 1, 1.0, 1.0, 1.0), now=home / 100)
        aggregates.release(now=home / 100)
    assert feed(aggregates)["m"][0].homes == 7


def test_means_have_two_digits():
    assert feed(Aggregates(3), 0.001234, 0.001234, 0.001234) == {"m": [Row(1, 3, 0.0012, 0.0025, 0.0037)]}


def test_stray_market_ids_do_not_displace_a_published_market():
    aggregates = Aggregates(3)
    before = feed(aggregates, 1, 1, 1)
    for stray in range(5 * MAX_MARKETS):
        assert feed(aggregates, 1, market=f"stray {stray}") == before


def test_memory_stops_growing_with_markets_and_rounds(monkeypatch):
    monkeypatch.setattr(module, "MAX_ROUNDS", 8)
    aggregates = Aggregates(3)

    def held_after(markets, rounds):
        for market in markets:
            for round in range(rounds):
                feed(aggregates, *[1.0] * (2 + round % 2), market=str(market), round=round)
        # All that the object holds, and nothing that the rest of this process allocates meanwhile.
        return len(pickle.dumps(vars(aggregates) | {"_lock": None}))

    full = held_after(range(MAX_MARKETS), 20)
    assert held_after(range(100, 100 + 3 * MAX_MARKETS), 60) < 1.05 * full
    assert len(aggregates.published()) == MAX_MARKETS
