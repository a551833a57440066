import itertools
import os
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from peerwatt.agent.delivery.meter import read_meter
from peerwatt.agent.gateway.readings import Collector
from tests.delivery.street import DAY, END, START, TERMS, Street
from tests.support import wait_until

NAN = np.nan
STAMPS = [f"2026-06-01 {hour:02}:00" for hour in (0, 6, 12, 18)]


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(STAMPS, *columns, strict=False))]) + "\n"


class Gateway:
    def __init__(self, folder, live_kw=None, now=END + 14 * DAY, live_prices=None):
        self.street, self.folder, self.now = Street([("a", "b")]), folder, now
        self.street.market()
        self.ledger = self.street.ledgers["a"]
        self.collector = Collector(folder, self.ledger, live_kw, live_prices)
        self._times = itertools.count(1)
        (folder / "readings").mkdir()

    def put(self, name, text):
        (path := self.folder / "readings" / name).write_text(text)
        os.utime(path, (at := next(self._times), at))

    def step(self):
        self.now += 1
        self.ledger.add_entries(found := self.collector.collect(self.now))
        return found

    def has(self, expected, terms=TERMS):
        def matches():
            self.step()
            return np.allclose(read_meter(self.ledger, terms).metered_kw, expected, equal_nan=True)

        return wait_until(matches, 30)

    def problem(self):
        return wait_until(lambda: self.step() or self.collector.problems, 30)[0]


@pytest.mark.parametrize(
    "files",
    [
        {"m.csv": rows("time,import kWh,export kWh", [6, 0, "", 3], [0, 12, 0, 6])},
        {"m.csv": rows("time,net W", [1000, -2000, "", -500])},
        {"in.csv": rows("time,import kW", [1, 0, 5, 0.5]), "out.csv": rows("time,export kW", [0, 2, "", 1])},
        {
            "readings.toml": '[import]\nfiles = "a*"\nunit = "kW"\n[export]\nfiles = "b*"\nunit = "kW"',
            "a.csv": rows("time,value", [1, 0, "", 0.5]),
            "b.csv": rows("time,value", [0, 2, 0, 1]),
        },
    ],
)
def test_files_that_come_weeks_later_are_stored_with_their_gaps(tmp_path, files):
    gateway = Gateway(tmp_path)
    for name, text in files.items():
        gateway.put(name, text)
    assert gateway.has([1, -2, NAN, -0.5])
    assert gateway.collector.problems == []
    assert not any(gateway.step() for _ in range(70))


def test_a_file_outranks_the_live_meter_and_a_later_file_corrects_it(tmp_path):
    live = {"kw": 7.0}
    gateway = Gateway(tmp_path, lambda edges: np.full(len(edges) - 1, live["kw"]), now=START + 0.8 * DAY)
    assert gateway.has([7, 7, 7, NAN])
    live["kw"] = NAN
    gateway.put("z.csv", rows("time,net kW", [1, 2]))
    assert gateway.has([1, 2, 7, NAN])
    gateway.put("a.csv", rows("time,net kW", ["", 3, "", 4]))
    assert gateway.has([1, 3, 7, NAN])
    gateway.now = END
    assert gateway.has([1, 3, 7, 4])


def test_the_import_alone_counts_only_for_a_home_that_says_it_cannot_export(tmp_path):
    gateway = Gateway(tmp_path)
    gateway.put("m.csv", rows("time,import kW", [1, 0, 2, 3]))
    assert "export = 0" in gateway.problem()
    assert gateway.has([NAN] * 4)
    gateway.put("readings.toml", "export = 0")
    assert gateway.has([1, 0, 2, 3]) and not gateway.collector.problems


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("x.csv", rows("time,kW", [1, 2, 3, 4]), "under [import] and under [export] in readings.toml"),
        ("x.pdf", "%PDF\0\0", "x.pdf"),
        ("readings.toml", "[imports]", "Did you mean 'import'"),
    ],
)
def test_a_bad_file_is_named_and_harms_no_other(tmp_path, name, text, words):
    gateway = Gateway(tmp_path)
    gateway.put("good.csv", rows("time,net kW", [1, 2, 3, 4]))
    assert gateway.has([1, 2, 3, 4])
    gateway.put(name, text)
    assert words in gateway.problem()
    assert gateway.has([1, 2, 3, 4])


def test_a_day_away_gets_its_prices_from_the_homes_files(tmp_path):
    (tmp_path / "home.toml").write_text("[series]\nload = 1\nbuy = 33\nsell = 4\nshared_charge = 2")
    gateway, away = Gateway(tmp_path), replace(TERMS, start=TERMS.start + timedelta(days=1))
    text = rows("time,net kW", [1, 2, 3, 4])
    gateway.put("m.csv", text + text.replace("06-01", "06-02").split("\n", 1)[1])
    assert gateway.has([1, 2, 3, 4], away) and gateway.has([1, 2, 3, 4])
    assert [prices[0] for prices in read_meter(gateway.ledger, away)[1:]] == [33, 4, 2]
    assert np.isnan(read_meter(gateway.ledger, TERMS).buy).all()
    assert not any(gateway.step() for _ in range(70))


def test_a_day_away_gets_its_prices_from_a_live_source_as_they_become_known(tmp_path):
    (tmp_path / "home.toml").write_text("[series]\nsell = 4")
    away, buy = replace(TERMS, start=TERMS.start + timedelta(days=1)), [31, NAN, 33, 34]
    gateway = Gateway(
        tmp_path,
        lambda edges: np.ones(4),
        now=END + DAY + 60,
        live_prices=lambda kind, day: np.array(buy) if kind == "buy" else None,
    )

    def has_prices(*expected):
        gateway.step()
        return np.array_equal(read_meter(gateway.ledger, away).buy, expected, equal_nan=True)

    wait_until(lambda: has_prices(31, NAN, 33, 34))
    buy[:2] = NAN, 32
    wait_until(lambda: has_prices(31, 32, 33, 34))
    assert [prices[1] for prices in read_meter(gateway.ledger, away)[1:]] == [32, 4, 0]
