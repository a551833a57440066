import subprocess
import sys
from datetime import UTC, datetime

import pytest

from peerwatt.community.results import read_results
from peerwatt.errors import InputError
from peerwatt.report import write_report
from peerwatt.report.clock import period_text, slot_labels, ticks
from peerwatt.report.convergence import MAX_POINTS, read_convergence
from peerwatt.report.story import Tile, tell
from tests.report.support import MARKUP, data_of, write_street
from tests.support import make_terms, peerwatt

HEADER = "round,imbalance_kw,trade_change_kw,price_change,optimality_gap,messages\n"


def test_the_headline_of_a_community(tmp_path):
    story = tell(read_results(write_street(tmp_path)))
    assert story.period == "Mon 1 Jun 2026, 10:00 to Mon 1 Jun 2026, 11:00 (Australia/Sydney)"
    assert story.tiles == [
        Tile("Energy traded", "2.0", "kWh", "between 2 pairs of homes"),
        Tile("Total saving", "37.00", "", "against going it alone"),
        Tile("Homes better off", "2", "of 3", "median saving 16.00; 1 worse off"),
        Tile("Bills", "0.00", "", "alone: 37.00"),
    ]


def test_each_trade_counts_once_and_prices_are_weighted_by_energy(tmp_path):
    data = data_of(write_report(write_street(tmp_path)))
    assert data["names"] == ["shady", "sunny", "tower"]
    assert data["flows"] == [[1, 0, 1.5], [1, 2, 0.5]]
    assert (data["power"]["traded_kw"], data["power"]["import_kw"]) == ([3, 1], [0, 2])
    expected = {"buy": [30, 30], "sell": [10, 10], "mean": [22, 18], "low": [20, 18], "high": [26, 18]}
    assert data["prices"] == expected | {"tariffs_differ": False}


def test_a_home_without_results_is_named_and_its_buyers_still_count(tmp_path):
    (write_street(tmp_path) / "homes/sunny/result.json").unlink()
    page = write_report(tmp_path)
    assert "No results from sunny" in page.read_text()
    assert data_of(page)["power"]["traded_kw"] == [3, 1]


def test_users_text_cannot_leave_the_data(tmp_path):
    page = write_report(write_street(tmp_path))
    assert "<img src=x" not in page.read_text()
    assert data_of(page)["homes"][2]["problems"] == [f"Peer {MARKUP} (failed): {MARKUP}. This cost 1.50."]


def test_the_command_reports_one_home_and_explains_an_empty_folder(tmp_path):
    home = write_street(tmp_path / "out") / "homes/shady"
    assert (home / "report.html").as_uri() in peerwatt("report", home).stdout
    assert data_of(home / "report.html")["flows"] == [[1, 0, 1.5]]
    assert "no results here" in peerwatt("report", tmp_path / "nowhere", status=2).stderr


def test_a_day_of_25_hours_keeps_both_its_repeated_hours():
    terms = make_terms(25, start=datetime(2026, 10, 24, 22, tzinfo=UTC), timezone="Europe/Berlin")
    assert period_text(terms) == "Sun 25 Oct 2026, 00:00 to Mon 26 Oct 2026, 00:00 (Europe/Berlin)"
    assert slot_labels(terms)[2:4] == ["25 Oct 02:00–02:00 (UTC+0200)", "25 Oct 02:00–03:00 (UTC+0100)"]
    assert ticks(terms, 5) == [(0, "00:00"), (7, "06:00"), (13, "12:00"), (19, "18:00"), (25, "00:00")]


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kathmandu"])
@pytest.mark.parametrize(("slots", "minutes"), [(1, 60), (3, 7), (24, 60), (288, 5), (2016, 5), (2016, 60), (9, 1440)])
def test_every_horizon_gets_a_few_ticks(zone, slots, minutes):
    terms = make_terms(slots, slot_minutes=minutes, timezone=zone)
    assert 2 <= len(ticks(terms, 5)) <= 5
    assert len(set(slot_labels(terms))) == slots


def test_convergence_keeps_what_was_recorded(tmp_path):
    path = tmp_path / "convergence.csv"
    assert read_convergence(path) is None
    path.write_text(HEADER)
    assert read_convergence(path) is None
    path.write_text(HEADER + "2,0.5,nan,0,,8\n\n1,1.23456,2,3,,4\n", encoding="utf-16")
    expected = {"round": [1, 2], "imbalance_kw": [1.23, 0.5], "trade_change_kw": [2, None], "price_change": [3, 0]}
    assert read_convergence(path) == expected
    path.write_text(path.read_text("utf-16").replace(",", ";") + "  \n")
    assert read_convergence(path) == expected


def test_a_long_record_is_thinned_and_keeps_its_end(tmp_path):
    (tmp_path / "c").write_text(HEADER + "".join(f"{round},1,1,1,1,1\n" for round in range(3 * MAX_POINTS)))
    rounds = read_convergence(tmp_path / "c")["round"]
    assert (len(rounds), rounds[-1]) == (MAX_POINTS, 3 * MAX_POINTS - 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "line 1: expected the header"),
        (HEADER + "1,2\n", "line 2: 2 cells"),
        (HEADER + "1,1,1,1,1,1\n2,much,1,1,1,1\n", "line 3: imbalance_kw is .much"),
        (HEADER + "inf,1,1,1,1,1\n", "line 2: round"),
    ],
)
def test_a_damaged_record_is_explained(tmp_path, text, message):
    (tmp_path / "convergence.csv").write_text(text)
    with pytest.raises(InputError, match=f"convergence.csv, {message}.*remove it"):
        read_convergence(tmp_path / "convergence.csv")


def test_an_agent_that_reports_loads_no_chart_or_web_library():
    code = "import sys, peerwatt.agent.reporter, peerwatt.cli.agent; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"plotly", "matplotlib", "jinja2", "waitress", "prometheus_client"}
