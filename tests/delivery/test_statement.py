import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from peerwatt.agent.delivery.entries import Outlook
from peerwatt.agent.delivery.saving import day_savings, outlook
from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.model.home import Storage
from peerwatt.agent.solvers.planner import Planner
from peerwatt.agent.storage.store import Store
from peerwatt.cli.statement import command
from tests.delivery.street import DEADLINE, END, START, TERMS, Street
from tests.support import make_home

FIRST = date(2026, 6, 1)
FIRM = replace(TERMS, sharing=None)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """On real stores. a sells 2 kW to b in two slots of 6 hours, and then one of them falls short."""
    folder = tmp_path_factory.mktemp("homes")
    stores = [Store(folder / name / "state") for name in "ab"]
    street = Street(
        [("a", "b")],
        {"b": {"shared_charge": np.full(4, 4.0)}},
        replace(TERMS, currency="ct"),
        ledger=iter(stores).__next__,
    )
    street.market({("a", "b"): (1, 12)})
    street.market({("a", "b"): ([0, 2, 2, 0], 15)}, name="later")
    street.run(END)
    street.read(a=[0, -1, -3, np.nan], b=4)
    street.run(END + 60)
    street.read(a=[0, -1.5, -3, np.nan])
    for store in stores:
        store.close()
    return lambda name, *options: (
        CliRunner().invoke(command, [str(folder / name), *options], catch_exceptions=False).stdout
    )


def test_the_statement_has_deliveries_fees_and_the_saving(settled):
    a, b = (json.loads(settled(name, "--json")) for name in "ab")
    # 18 kWh under the contract at 15, and 6 left over at (10 + 1 + 30 - 4 - 1) / 2 = 18.
    assert a["delivered"]["peers"] == [
        {"peer": "b", "sold_kwh": 24, "bought_kwh": 0, "received": 378, "paid": 0, "fees": 24, "net": 354}
    ]
    assert b["delivered"]["total"]["paid"] == 378 and b["fees_owed"] == {"organiser": 24, "network": 96}
    assert a["saving"]["realised"] == 354 - 24 * 10 and b["saving"]["realised"] == 24 * 30 - 378 - 24 - 96
    assert [row | {"peer": "a", "export_kw": -row["export_kw"]} for row in a["deliveries"]] == b["deliveries"]
    assert [(it["metered_kw"], it["corrected_kw"], it["final"]) for it in a["readings"]] == [
        (0, None, True),
        (-1, -1.5, True),
        (-3, None, True),
        (None, None, False),
    ]


def test_replaced_contracts_are_not_counted_and_alpha_is_not_billed(settled):
    a = json.loads(settled("a", "--json"))
    assert [contract["market"] for contract in a["contracts"]] == ["later"]
    assert (a["total"]["sold_kwh"], a["total"]["received"], a["total"]["fees"]) == (24, 360, 24)


def test_the_other_forms(settled):
    text = settled("a")
    assert "Delivered, in ct" in text and "24.00 ct are owed to the organiser" in text
    assert "1 slot(s) wait for this home's readings" in text and "by the meter: 114.00 ct" in text
    assert "saving" not in json.loads(settled("a", "--for-organiser"))
    assert settled("a", "--delivered-csv").splitlines()[1] == "2026-06-01T06:00:00+00:00,360,b,contract,1.0,15.0,True"
    assert "Nothing delivered" in settled("a", "--from", "2026-06-02", "--to", "2199-01-01")


def test_readings_after_the_deadline_are_listed():
    street = Street([("a", "b")])
    street.market()
    street.run(DEADLINE + 1)
    street.read(a=-1)
    assert {
        (it["metered_kw"], it["corrected_kw"]) for it in statement(street.ledgers["a"], FIRST, FIRST)["readings"]
    } == {(None, -1)}


@pytest.mark.parametrize(("second_kw", "has_positions", "fees"), [(1, True, 12), (-2, True, 0), (1, False, 8)])
def test_firm_fees_apply_to_the_whole_position_unless_it_was_not_stored(second_kw, has_positions, fees):
    street = Street([("a", "b")], terms=FIRM)
    street.market({("a", "b"): ([2, 0, 0, 0], 15)})
    if has_positions:
        street.homes["a"] = replace(street.homes["a"], positions_kw={"b": np.array([2.0, 0, 0, 0])})
    street.market({("a", "b"): ([second_kw, 0, 0, 0], 15)}, name="later")
    content = statement(street.ledgers["a"], None, None)
    assert content["total"]["fees"] == content["delivered"]["total"]["fees"] == 6 * fees


def test_a_home_that_sold_its_pv_and_then_expects_cloud_shows_its_loss():
    street = Street([("a", "b")], terms=FIRM)
    ledger = street.ledgers["a"]

    def saving():
        (day,) = day_savings(ledger, FIRST - timedelta(days=1), FIRST + timedelta(days=1))
        return day.saving, day.planned, day.realised_share

    street.market({("a", "b"): ([0, 0, 1, 0], 20)})
    ledger.add_entries([Outlook(START, "sun", 360, np.array([0, 0, -1.0, 0]), np.zeros(4))])
    assert saving() == (6 * (20 - 2 - 10), 48, 0)
    ledger.add_entries([Outlook(START + 6 * 3600, "cloud", 360, np.zeros(3), np.zeros(3))])
    assert saving() == (6 * (20 - 2 - 30), -72, 0)
    street.read(a=[np.nan, np.nan, -0.5, 0])
    assert saving() == (6 * (20 - 2 - 5 - 15), -72, 0.5)


def test_a_shared_day_is_planned_from_its_contracts_until_it_is_settled():
    street = Street([("a", "b")])
    street.market({("a", "b"): ([0, 0, 2, 0], 20)})
    street.ledgers["a"].add_entries([Outlook(START, "m", 360, np.array([0, 0, -1.0, 0]), np.array([0, 4.0, 0, 0]))])
    assert day_savings(street.ledgers["a"], FIRST, FIRST)[0][1:4] == (6 * 9 - 4, 50, 0)
    street.run(END)
    street.read(a=-1, b=[0, 0, 0.5, 0])
    street.run(END + 60)
    assert day_savings(street.ledgers["a"], FIRST, FIRST)[0][1:4] == (3 * 9 - 4, 50, 1)


@pytest.mark.parametrize("horizon", [4, 6])
def test_running_a_battery_for_a_peer_counts_against_the_saving(horizon):
    street, sold_kw = Street([("a", "b")], terms=FIRM), np.array([0, 0, 1.0, 0])
    pv_kw = [0, 3, *[0] * (horizon - 2)]
    battery = Storage(20, 5, 5, soc_start=0.1, soc_end=0.1, wear_cost=1)
    street.homes["a"] = home = make_home("a", horizon, 0.5, pv_kw, buy=np.linspace(30, 31, horizon), battery=battery)
    planner = Planner(home, FIRM, ["b"])
    plan = planner.plan(sold_kw)
    street.market({("a", "b"): (sold_kw, 35)})
    street.ledgers["a"].add_entries([outlook("m", home, FIRM, plan, planner.alone)])
    expected = planner.alone.cost - plan.cost + 6 * (35 - 2)
    assert day_savings(street.ledgers["a"], FIRST, FIRST)[0].saving == pytest.approx(expected)
    assert expected < 6 * (35 - 2 - 10) - 1
