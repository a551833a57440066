"""Communities from made-up profiles and from files."""

from collections import Counter
from datetime import UTC, date, datetime

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.readers.calendar import read_calendar
from peerwatt.agent.readers.home import read_household
from peerwatt.community.generate import generate_community
from peerwatt.community.generate.graph import random_pairs
from peerwatt.errors import InputError
from tests.readers.files import refusal, table, write
from tests.support import peerwatt, referee, reference


@pytest.mark.parametrize(("homes", "pairs"), [(1, 0), (2, 1), (10, 0), (10, 4), (10, 9), (10, 45), (1000, 40_927)])
def test_the_graph_has_exactly_its_pairs_and_is_as_connected_as_they_allow(homes, pairs):
    graph = random_pairs(homes, pairs, np.random.default_rng(1))
    assert len(set(graph)) == len(graph) == pairs and all(0 <= a < b < homes for a, b in graph)
    links = coo_array((np.ones(pairs), np.array(graph, int).reshape(-1, 2).T), (homes, homes))
    assert connected_components(links)[0] == max(1, homes - pairs)


def test_the_paper_preset_follows_the_paper():
    community = generate_community(200, preset="paper")
    assert (community.terms.slots, community.terms.alpha, community.terms.beta) == (24, 1, 1)
    for home in community.homes.values():
        assert home.sell == approx(0.75 * home.buy) and 10 <= home.value.min() <= home.value.max() <= 20
        assert (home.flexible.min_factor, home.flexible.max_factor) == (0.5, 3)
        assert home.battery.capacity_kwh == approx(4 * home.load_kw.mean(), abs=1e-3)
        assert 2 <= home.battery.wear_cost <= 4


def test_made_up_profiles_are_lifelike():
    homes = generate_community(300).homes.values()
    load, pv = (np.mean([getattr(home, key) for home in homes], axis=0) for key in ("load_kw", "pv_kw"))
    assert 8 < load.sum() < 14 and 17 <= load.argmax() <= 20 and load.argmin() < 6
    assert 11 <= pv.argmax() <= 14 and not pv[:4].any()
    assert all(0 < sum(bool(getattr(home, key)) for home in homes) < 150 for key in ("battery", "ev", "flexible"))


@pytest.mark.parametrize("preset", ["paper", "retail"])
@pytest.mark.parametrize(
    ("options", "slots"),
    [
        ({"slot_minutes": 5}, 288),
        ({"start": date(2026, 10, 25), "slot_minutes": 15}, 100),
        ({"start": date(2026, 3, 29)}, 23),
        ({"start": datetime.fromisoformat("2026-01-10 19:00"), "slots": 1, "slot_minutes": 15}, 1),
        ({"slots": 14, "slot_minutes": 720}, 14),
    ],
)
def test_every_home_is_possible(preset, options, slots):
    community = generate_community(60, preset=preset, **options)
    assert community.terms.slots == slots
    assert [problem for home in community.homes.values() for problem in shortfalls(home, community.terms)] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"homes": 10**9}, "--homes"),
        ({"homes": 4, "pairs": 7}, "from 0 to 6"),
        ({"slots": 10**9}, "--slots"),
        ({"timezone": "Mars"}, "--timezone"),
        ({"preset": "other"}, "--preset"),
        ({"meters": {"unit": "kW"}}, "--meters"),
        ({"meters": {"file": "x.csv", "colum": "a"}}, "Did you mean 'column'?"),
    ],
)
def test_bad_options(options, message):
    assert message in refusal(generate_community, **options)


def test_the_command_is_seeded_labels_its_data_and_overwrites_nothing(tmp_path):
    def files(name, seed):
        peerwatt("generate", tmp_path / name, "--homes", 4, "--pairs", 5, "--seed", seed, "--preset", "paper")
        return [path.read_text() for path in sorted((tmp_path / name).rglob("*.*"))]

    assert files("a", 1) == files("b", 1) != files("c", 2)
    assert "made up" in (tmp_path / "a/market.toml").read_text()
    assert "not an empty folder" in peerwatt("generate", tmp_path / "a", status=2).stderr


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (table("time,north (kW),south (kW)", ["1,2"] * 24), {}),
        (table("time,household,kWh", ["north,1"] * 24) + table("", ["south,2"] * 24), {}),
        (table("time,flat,kWh", ["north,1"] * 24) + table("", ["south,2"] * 24), {"id_column": "flat"}),
        (table("time,north (kW),south (kW),Solar (kW),Total (kW)", ["1,2,5,3"] * 24), {}),
    ],
    ids=["wide", "long", "named", "wide with a total"],
)
def test_households_as_columns_or_rows(tmp_path, text, settings):
    community = generate_community(meters={"file": write(tmp_path / "meters.csv", text)} | settings)
    assert {name: home.load_kw.sum() for name, home in community.homes.items()} == {"north": 24, "south": 48}
    assert community.terms.slot_stamps()[0] == "2024-07-13T00:00:00+01:00"


def test_an_unknown_column_of_households_is_pointed_out(tmp_path):
    text = table("time,flat,kWh", ["north,1"] * 24) + table("", ["south,2"] * 24)
    assert "--set meters.id_column=flat" in refusal(generate_community, meters=write(tmp_path / "meters.csv", text))


def test_prices_scaled_to_cents_twice_are_pointed_out(tmp_path, caplog):
    path = write(tmp_path / "spot.csv", table("time,EUR/MWh", [80] * 24))
    generate_community(1, prices=path)
    assert not caplog.text
    generate_community(1, prices={"file": path, "scale": 100})
    assert "about 800 cents" in caplog.text


def test_more_homes_than_households_take_other_days_and_then_repeat(tmp_path, caplog):
    text = table("time,meter,kW", ["=A1,1"] * 24 + ["=A1,2"] * 24) + table("", ["b,3"] * 5 + [None] * 19 + ["b,4"] * 24)
    path = write(tmp_path / "meters.csv", text)
    community = generate_community(3, meters=path, start=date(2024, 7, 13))
    assert sorted(home.load_kw[0] for home in community.homes.values()) == [1, 2, 4]
    assert list(community.homes) == ["h000", "h001", "h002"]
    assert "left out" in caplog.text and "repeat" not in caplog.text
    assert len(generate_community(5, meters=path).homes) == 5 and "they repeat" in caplog.text


def test_prices_become_cents_and_never_put_selling_above_buying(tmp_path):
    path = write(tmp_path / "spot.csv", table("time,EUR/MWh", [80, -20] * 12))
    home = generate_community(1, preset="paper", prices=path).homes["h000"]
    assert (home.buy[:2].tolist(), home.sell[:2].tolist()) == ([16, -4], [12, -4])
    unnamed = write(tmp_path / "unnamed.csv", table("time,price", [0.08] * 24))
    assert "--set prices.unit=" in refusal(generate_community, prices=unnamed)
    assert generate_community(1, prices={"file": unnamed, "unit": "EUR/kWh"}).homes["h000"].sell[0] == 8


def test_a_meter_file_with_pv_keeps_each_households_own():
    community = generate_community(meters=reference("data/ausgrid/ausgrid_original_layout_customer1_3days.csv"))
    assert community.terms.timezone == "Australia/Sydney"
    assert (community.homes["1"].load_kw.sum(), community.homes["1"].pv_kw.sum()) == approx((22.796, 8.726))


@pytest.mark.long
def test_a_market_from_london_pvgis_and_smard_clears(tmp_path):
    done = peerwatt(
        *("generate", tmp_path / "london", "--start", "2013-07-02", "--pairs", 60),
        *("--meters", reference("data/london/lcl_kaggle_layout_20households_28days.csv")),
        *("--pv", reference("data/downloads/pvgis_hourly.csv")),
        *("--prices", reference("data/downloads/smard_2024.csv")),
        *("--set", "prices.column=Deutschland", "--set", "prices.day=2024-05-12"),
    )
    assert "20 homes" in done.stdout and "its 2020-06-21 stands in" in done.stderr
    peerwatt("simulate", tmp_path / "london", "--out", tmp_path / "out")
    verdict = referee(tmp_path / "london", tmp_path / "out")
    assert verdict["gains_judged"] and verdict["possible_gain"] > 100


def test_days_differ_and_every_home_can_be_placed_on_any_of_them(tmp_path):
    options = "--homes 12 --days 10 --start 2026-03-24 --sharing --calendar rolling --heat-pumps 0.5 --water-heaters 1"
    peerwatt("generate", tmp_path, *options.split())
    calendar = read_calendar(tmp_path / "market.toml")
    terms = calendar.next_to_start(datetime(2026, 3, 29, tzinfo=UTC).timestamp()).terms
    assert terms.sharing and terms.slots == 24
    placed = [read_household(folder, terms).place(terms) for folder in (tmp_path / "homes").iterdir()]
    assert not any(it.warnings for it in placed)
    kinds = Counter(device.table for it in placed for device in it.home.devices)
    assert kinds["water_heater"] == 12 and 0 < kinds["heat_pump"] < 12 and kinds["ev"]
    sunny = max((it.home for it in placed), key=lambda home: home.pv_kw.sum())
    assert abs(sunny.pv_kw[:24].sum() / sunny.pv_kw[24:48].sum() - 1) > 0.02
    assert len((tmp_path / "homes/h000/series.csv").read_text().splitlines()) == 1 + 10 * 24 - 1


def test_days_come_from_meter_files_as_they_are():
    meters = reference("data/london/lcl_kaggle_layout_20households_28days.csv")
    community = generate_community(meters=meters, start=date(2013, 3, 26), days=7, timezone="UTC", slot_minutes=30)
    assert community.homes["MAC000003"].load_kw[5 * 48 : 6 * 48].sum() / 2 == pytest.approx(42.014, abs=0.01)
    assert "--days 14." in refusal(generate_community, meters=meters, days=20)


@pytest.mark.parametrize(("option", "column"), [("meters", "load_kw"), ("pv", "pv_kw"), ("prices", "price ct/kWh")])
def test_a_file_with_too_few_days_in_a_row_says_how_many_it_allows(tmp_path, option, column):
    rows = [f"2024-05-{day:02}T{hour:02}:00Z,0.{hour + 50}" for day in (1, 2, 10, 11, 12) for hour in range(24)]
    (file := tmp_path / "short.csv").write_text("\n".join([f"time,{column}", *rows]))
    given = {"homes": 1, "timezone": "UTC", option: file}
    assert "at most 3 in a row, which allows --days 3." in refusal(generate_community, days=4, **given)
    assert "2024-05-10" in generate_community(days=3, **given).origin


@pytest.mark.parametrize(
    ("options", "blamed"),
    [
        ({"days": 0}, "--days 0"),
        ({"days": 3, "slots": 5}, "--slots"),
        ({"days": 3, "slot_minutes": 7}, "--slot-minutes"),
        ({"days": 1000, "homes": 9000}, "fewer"),
        ({"calendar": "rolling"}, "needs --days"),
        ({"heat_pumps": 30}, "--heat-pumps"),
    ],
)
def test_options_for_many_days_are_checked(options, blamed):
    with pytest.raises(InputError, match=blamed):
        generate_community(**options)
