"""Closing June. In two half hours oak exports 4 kW; elm takes 2 kW at 20 and ash 1 kW at 25. Beta is 1."""

import json
import shutil
from datetime import date
from pathlib import Path

import pytest
from click.testing import CliRunner

from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.keys import generate_keys
from peerwatt.agent.storage.store import Store
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap import organise
from peerwatt.cli.organise import command
from peerwatt.errors import InputError, PeerwattError
from tests.delivery.street import DAY, END, random_street

TIMES = "2026-06-01T12:00:00+02:00", "2026-06-01T12:30:00+02:00"
METERED_KW = {"oak": -4.0, "elm": 3.0, "ash": 1.0}
TRADES = {"oak": {"elm": (2.0, 20.0), "ash": (1.0, 25.0)}, "elm": {"oak": (-2.0, 20.0)}, "ash": {"oak": (-1.0, 25.0)}}


def statement_of(home):
    sums, rows = [], []
    for peer, (kw, price) in TRADES[home].items():
        sold, bought = max(kw, 0), max(-kw, 0)
        amounts = {"sold_kwh": sold, "bought_kwh": bought, "received": sold * price, "paid": bought * price}
        sums.append({"peer": peer, "fees": abs(kw)} | amounts)
        row = {"minutes": 30, "peer": peer, "export_kw": kw / 2, "price": price, "confirmed": True}
        rows += [row | {"time": time, "kind": kind} for time in TIMES for kind in ("contract", "leftover")]
    reading = {"minutes": 30, "metered_kw": METERED_KW[home], "corrected_kw": None, "final": True}
    return {
        **{"version": 1, "from": "2026-06-01", "to": "2026-06-30", "peers": [], "contracts": []},
        **{"home": home, "sharing": True, "delivered": {"peers": sums}, "deliveries": rows},
        "readings": [reading | {"time": time} for time in TIMES],
    }


class Organiser:
    def __init__(self, folder, homes):
        self.folder, self.sent = folder, {home: statement_of(home) for home in homes if home in TRADES}
        organise.start_community(folder, "localhost:7400", "Europe/Berlin", True, "ct")
        for home in homes:
            organise.admit(folder, Member(home, generate_keys().public), None, False)
        (folder / "sent").mkdir()

    def close(self, *options):
        for name, content in self.sent.items():
            (self.folder / f"sent/{name}.json").write_text(json.dumps(content), "utf-16" if name == "elm" else "utf-8")
        arguments = "close", self.folder, self.folder / "sent", "--out", self.folder / "out", *options
        return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).output

    def rows(self, name):
        return (self.folder / f"out/{name}.csv").read_text().splitlines()[1:]


@pytest.fixture
def june(tmp_path):
    return Organiser(tmp_path, TRADES)


def test_who_pays_whom_and_the_allocation(june):
    june.sent["ash"]["readings"][1]["corrected_kw"] = 1.25
    text = june.close("--month", "2026-06")
    assert (
        "elm pays oak 40.00 ct" in text and "oak pays the organiser 3.00 ct" in text and "1 reading(s) of ash" in text
    )
    fees = ["ash,(organiser),1,,", "elm,(organiser),2,,", "oak,(organiser),3,,"]
    assert june.rows("payments") == ["ash,oak,25,1,0", "elm,oak,40,2,0", *fees]
    assert june.rows("allocation") == [f"{at},30,oak,{rest}" for at in TIMES for rest in ("ash,0.5,0.25", "elm,1,0.5")]
    assert june.rows("corrections") == [f"ash,{TIMES[1]},30,1,1.25"]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda sent: sent.pop("ash"), "ash has sent no statement. Its trades with oak are left out"),
        (
            lambda sent: sent["ash"]["deliveries"][2].update(price=24.0),
            "ash and oak disagree.*12:30.* at 24.0 .*at 25.0",
        ),
        (lambda sent: sent["ash"]["deliveries"][0].update(confirmed=False), "disagree.*nothing by ash's"),
        (lambda sent: sent["ash"]["delivered"]["peers"][0].update(paid=5), "ash owes oak 5 by ash's statement and 25"),
        (lambda sent: sent["ash"].update(deliveries=[], delivered={"peers": []}), "ash and oak disagree"),
    ],
)
def test_a_missing_or_disagreeing_statement_is_named_and_the_rest_stands(june, edit, words):
    edit(june.sent)
    with pytest.raises(PeerwattError, match=words):
        june.close()
    assert june.rows("payments") == ["elm,oak,40,2,0", "elm,(organiser),2,,", "oak,(organiser),2,,"]
    assert june.rows("allocation") == [f"{at},30,oak,elm,1,0.5" for at in TIMES]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"final": False}, "oak has not finished settling in 1 slot"),
        ({"forgotten": True}, "oak has lost deliveries"),
        ({"metered_kw": -2.5}, "oak states more than its own readings allow"),
    ],
)
def test_open_business_is_named(june, change, words):
    june.sent["oak"]["readings"][0] |= change
    with pytest.raises(PeerwattError, match=words):
        june.close()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"to": "2026-06-29"}, "--from 2026-06-01 --to 2026-06-30 --for-organiser"),
        ({"from": None}, "from the beginning"),
        ({"version": 2}, "Upgrade"),
        ({"home": "ash"}, "another statement of ash"),
        ({"home": "=cmd()"}, "is no id"),
        ({"readings": [{}]}, r"not a whole statement.*readings\[0\]"),
        ({"delivered": {"peers": [{"peer": "elm", "paid": float("nan")}]}}, "not a whole statement"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(june, change, words):
    june.sent["oak"] |= change
    with pytest.raises(InputError, match=f"oak.json.*{words}"):
        june.close()
    assert not (june.folder / "out").exists()


def long_file(kw):
    rows = [f"AT{home};{at};{max(kw[home], 0) / 2};{max(-kw[home], 0) / 2}\n" for home in kw for at in TIMES]
    return "meter id;time;import (kWh);export (kWh)\n" + "".join(rows)


def file_in_another_tongue(kw):
    return long_file(kw).replace("meter id", "Messstelle") + "Summe;;1;1\n"


def wide_file(kw):
    header = ",".join(f"AT{home} (kW)" for home in kw)
    return f"time,{header}\n" + "".join(f"{at},{','.join(map(str, kw.values()))}\n" for at in TIMES)


@pytest.mark.parametrize("layout", [long_file, file_in_another_tongue, wide_file])
def test_statements_are_checked_against_the_operators_meters(june, layout):
    options = ["--meters", june.folder / "meters.csv", *(f"--meter-id={home}=AT{home}" for home in TRADES)]
    (june.folder / "meters.csv").write_text(layout(METERED_KW))
    assert "elm pays oak" in june.close(*options)
    (june.folder / "meters.csv").write_text(layout({"oak": -3.0, "elm": 3.0}))
    with pytest.raises(PeerwattError, match=r"ash is in no meter file.*\noak settled on other.* -4 kW against -3\.$"):
        june.close(*options)


def test_firm_contracts_close_too_with_a_statement_of_the_first_release(tmp_path):
    firm = Organiser(tmp_path / "organiser", "ab")
    saved = Path(__file__).parent.parent / "compatibility/version1/results/stores/a"
    with Store(shutil.copytree(saved, tmp_path / "a"), read_only=True) as store:
        firm.sent["a"] = statement(store, date(2026, 6, 1), date(2026, 6, 30), private=False)
    (sums,) = firm.sent["a"]["peers"]
    mirrored = {"peer": "a", "bought_kwh": 4.0, "paid": sums["received"], "fees": sums["fees"]}
    firm.sent["b"] = {"version": 1, "from": "2026-06-01", "to": "2026-06-30", "peers": [mirrored], "contracts": []}
    assert f"b pays a {sums['received']:.2f} ct, having bought 4.00 kWh" in firm.close()
    assert firm.rows("allocation") == []
    mirrored["fees"] += 1
    assert "a and b state different fees" in firm.close()


def test_under_sharing_both_ends_owe_the_same_fee(june):
    june.sent["ash"]["delivered"]["peers"][0]["fees"] = 0
    with pytest.raises(PeerwattError, match="ash and oak state different fees on their trades: 0 and 1"):
        june.close()


def test_what_homes_settle_over_a_lossy_network_closes_without_a_problem(tmp_path):
    street, _, metered_kw = random_street(1, size=5, loss=0.2)
    street.run(END)
    street.read(**metered_kw)
    street.run(END + DAY)
    organiser = Organiser(tmp_path, street.homes)
    for home, ledger in street.ledgers.items():
        organiser.sent[home] = statement(ledger, date(2026, 6, 1), date(2026, 6, 1), private=False)
    organiser.close()
    allocated = [row.split(",") for row in organiser.rows("allocation")]
    for home, sent in organiser.sent.items():
        sold_kwh = sum(float(row[4]) for row in allocated if row[2] == home)
        assert sold_kwh == pytest.approx(sent["delivered"]["total"]["sold_kwh"])
    assert len(allocated) > 4
