"""The standing service against a real bootstrap and real sockets, with the wall clock set from market to market."""

import os
import time
from unittest.mock import Mock, call

import pytest

from peerwatt.agent.gateway import narration
from peerwatt.agent.protocol.records import Pledged
from peerwatt.agent.service import markets
from peerwatt.bootstrap import organise
from peerwatt.errors import InputError
from tests.gateway.reading import ask, column, invoke, result, rows
from tests.gateway.street import BATTERY, DAY_AHEAD, ROLLING, SINGLE, TERMS, describe_home

# Rolling markets, each with a moment at which it is open.
FIRST, SECOND, THIRD = "2026-06-01T1000Z", "2026-06-01T1015Z", "2026-06-01T1030Z"
OPEN = {FIRST: "2026-06-01T09:49:05Z", SECOND: "2026-06-01T10:04:05Z", THIRD: "2026-06-01T10:19:05Z"}
IMPATIENT = TERMS.replace("retry_s = 0.05, patience_s = 600", "retry_s = 0.01, patience_s = 0.1")


def begin(street, kind=ROLLING, when=OPEN[FIRST], terms=TERMS):
    street.set_terms(kind, terms)
    street.set_clock(when)
    street.start_bootstrap()


def trade_without_a_peer(street, market):
    """The others hold the market open for it until the gate."""
    street.set_clock(OPEN[market])
    street.run_until(lambda: all(market in home.agent.service.markets.open for home in street.services.values()))
    street.shift_s += 300
    street.settle(market)


def trade(street, market, *names):
    street.set_clock(OPEN[market])
    street.settle(market, *names)


def test_rolling_markets_hold_earlier_contracts_and_the_statement_counts_each_once(street):
    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1, behind_nat=True)
    begin(street)
    street.start("roof"), street.start("flat")
    street.settle(FIRST)
    describe_home(street.folder / "flat", load_kw=1.5)
    trade(street, SECOND)

    # The first market bought 1 kW for an hour, so the second needs only the new 0.5 kW, and all of its last slot.
    first, second = street.results("flat", FIRST), street.results("flat", SECOND)
    bought = [float(row["export_kw"]) for row in rows(second / "trades.csv")]
    assert bought == pytest.approx([-0.5, -0.5, -0.5, -1.5], abs=0.01)
    assert column(second, "p2p_kw") == pytest.approx([-1.5] * 4, abs=0.01)
    flat, roof = (ask("statement", street.folder / name) for name in ("flat", "roof"))
    assert flat["total"]["bought_kwh"] == roof["total"]["sold_kwh"] == pytest.approx(1.75, abs=0.01)
    assert flat["total"]["paid"] == roof["total"]["received"]
    billed = sum(result(market)["peer_payments"] + result(market)["fees"] for market in (first, second))
    assert flat["peers"] == [flat["total"] | {"peer": "roof", "contracts": 2, "net": flat["total"]["net"]}]
    assert flat["total"]["net"] == pytest.approx(-billed)
    assert len(invoke("statement", street.folder / "flat", "--csv").stdout.splitlines()) == 1 + 8

    street.set_clock("2026-06-01T10:10Z")
    street.run_until(lambda: ask("status", street.folder / "flat")["now"]["time"] == "2026-06-01T12:00:00+02:00")
    status = street.run_until(lambda: (s := ask("status", street.folder / "flat"))["phase"] == "settled" and s)
    assert [slot["market"] for slot in status["plan"]] == [FIRST, *[SECOND] * 4]
    assert status["peers"] == [{"id": "roof", "contract": "confirmed", "link": "connected"}]
    assert "roof  confirmed  connected" in invoke("status", street.folder / "flat").stdout


def test_day_ahead_markets_cross_a_clock_change_and_statements_go_by_local_day(street):
    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1)
    begin(street, DAY_AHEAD, "2026-10-24T17:46+02:00")
    street.start("roof"), street.start("flat")
    street.settle("2026-10-25")
    street.set_clock("2026-10-25T17:46+01:00")
    street.settle("2026-10-26")
    for period, kwh in [(["--to", "2026-10-25"], 25), (["--from", "2026-10-26"], 24), (["--from", "2026-10-27"], 0)]:
        assert ask("statement", street.folder / "flat", *period)["total"]["bought_kwh"] == pytest.approx(kwh, rel=0.01)


def test_the_charge_is_carried_on_or_measured_and_the_target_does_not_creep(street, caplog):
    dear_now = '{ daily = { "12:00" = 90, "12:30" = 20 } }'
    street.admit("cell", load_kw=2, buy=dear_now, devices=BATTERY)
    meter = street.folder / "soc"
    meter.write_text("80 %")
    os.utime(meter, (0, 0))
    begin(street)
    street.start("cell", soc_file=meter)
    street.settle(FIRST)
    assert "minutes old, and is not used" in caplog.text
    trade(street, SECOND)
    first, second = (column(street.results("cell", market), "soc_kwh") for market in (FIRST, SECOND))
    step_kwh = 0.25 * column(street.results("cell", SECOND), "discharge_kw")[0] / 0.95
    assert first[0] < 4.6
    assert second[0] == pytest.approx(first[0] - step_kwh)
    store = street.services["cell"].agent.store
    assert [store.result(market)["levels"]["battery"][-1] for market in (FIRST, SECOND)] == pytest.approx([5, 5])

    street.set_clock("2026-06-01T10:19:05Z")
    os.utime(meter, (time.time(), time.time()))
    street.settle(THIRD)
    # Read 4 minutes into a slot that discharges, so most of that discharge is still to come.
    start = store.pinned(THIRD).home.battery
    assert 0.8 - step_kwh / 10 < start.soc_start < 0.8 - step_kwh / 20
    assert start.soc_end == 0.5


def test_bad_input_skips_one_market_loudly_and_mended_input_joins_late(street, caplog):
    street.admit("flat", load_kw=1, devices="[batery]")
    begin(street)
    street.start("flat")
    skipped = street.run_until(lambda: ask("status", street.folder / "flat").get("skipped"))
    assert skipped["market"] == FIRST
    assert "batery" in skipped["problems"][0]
    street.set_clock(OPEN[SECOND])
    street.run_until(lambda: f"SKIPPING market {SECOND}" in caplog.text)
    describe_home(street.folder / "flat", load_kw=1)
    street.settle(SECOND)
    assert [record.levelname for record in caplog.records if "SKIPPING" in record.getMessage()] == ["ERROR"] * 2
    assert not street.results("flat", FIRST).exists()
    street.run_until(lambda: ask("status", street.folder / "flat")["skipped"] is None)


def test_a_home_that_comes_minutes_late_but_before_the_gate_trades(street):
    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1, behind_nat=True)
    begin(street, terms=IMPATIENT)
    roof = street.start("roof")
    market = street.run_until(lambda: roof.service.markets.open.get(FIRST))
    street.run_until(market.trader.silent_peers)
    street.set_clock("2026-06-01T09:51Z")
    street.start("flat")
    street.settle(FIRST)
    assert result(street.results("flat", FIRST))["bought_kwh"] == pytest.approx(1, abs=0.01)


def test_results_that_cannot_be_written_stop_no_market_and_are_written_later(street, caplog):
    street.admit("flat", load_kw=1)
    begin(street)
    (in_the_way := street.folder / "flat" / "results").write_text("a file")
    agent = street.start("flat")
    street.run_until(lambda: agent.store.result(FIRST))
    street.stop("flat")
    agent = street.start("flat")
    street.set_clock(OPEN[SECOND])
    street.run_until(lambda: agent.store.result(SECOND))
    street.run_until(lambda: "cannot write the result files" in invoke("status", street.folder / "flat").stdout)
    in_the_way.unlink()
    street.settle(SECOND)
    street.run_until(lambda: not ask("status", street.folder / "flat")["problems"])


def test_a_stopped_agent_shows_no_link_and_its_restart_tells_no_market_again(street, caplog):
    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1)
    begin(street)
    street.start("roof"), street.start("flat")
    street.settle(FIRST)
    street.run_until(lambda: "connected" in invoke("status", street.folder / "flat").stdout)
    assert "settled after" in caplog.text  # with any warnings about its peers
    street.stop("flat")
    assert {peer["link"] for peer in ask("status", street.folder / "flat")["peers"]} == {"none: the agent is stopped"}
    caplog.clear()
    street.start("flat")
    street.run_until(lambda: "its contracts stand" in caplog.text)
    assert "settled after" not in caplog.text


def test_bad_input_ends_a_single_market_with_its_message(street):
    street.admit("flat", devices="[batery]")
    begin(street, SINGLE)
    street.start("flat")
    with pytest.raises(InputError, match="batery"):
        street.settle("")


def test_without_the_bootstrap_a_restarted_home_still_plans_and_later_rejoins(street):
    street.admit("cell", load_kw=1, devices=BATTERY)
    begin(street)
    street.start("cell")
    street.settle(FIRST)
    street.stop("cell"), street.stop_bootstrap()
    street.set_clock("2026-06-01T10:10Z")
    street.start("cell")
    street.settle(f"{SECOND}.alone")
    assert ask("status", street.folder / "cell")["plan"][-1]["until"] == "2026-06-01T13:15:00+02:00"

    # That clock was fast: the market is still open, and its plan takes over.
    street.set_clock(OPEN[SECOND])
    street.start_bootstrap()
    street.settle(SECOND)
    assert {slot["market"] for slot in ask("status", street.folder / "cell")["plan"]} == {FIRST, SECOND}


class PowerCut(Exception):
    pass


def cut_power_at_the_second_pledge(stores):
    """That home fails with its pledge on disk and unsent, which leaves the other's unconfirmed."""
    pledged = []

    def watch(name, add_records):
        def add_and_fail(market, records):
            add_records(market, records)
            if any(isinstance(record, Pledged) for record in records):
                pledged.append(name)
                if len(pledged) == 2:
                    raise PowerCut

        return add_and_fail

    for name, store in stores.items():
        store.add_records = watch(name, store.add_records)
    return pledged


def test_a_contract_left_unconfirmed_resolves_during_a_later_market(street):
    street.admit("roof", pv_kw=1)
    street.admit("flat", load_kw=1)
    begin(street)
    pledged = cut_power_at_the_second_pledge({name: street.start(name).store for name in ("roof", "flat")})
    with pytest.raises(PowerCut):
        street.settle(FIRST)
    waiting, failed = pledged
    street.stop(failed)
    street.set_terms(ROLLING, IMPATIENT)
    trade_without_a_peer(street, SECOND)
    statement = ask("statement", street.folder / waiting)
    assert [contract["confirmed"] for contract in statement["contracts"]] == [False]
    assert statement["total"]["net"] == 0
    assert "Unconfirmed" in invoke("statement", street.folder / waiting).stdout

    street.stop(waiting)
    street.start(waiting), street.start(failed)
    street.settle(FIRST)
    street.run_until(lambda: not any(result(street.results(name, FIRST))["unconfirmed"] for name in pledged))
    paid = ask("statement", street.folder / "flat")["total"]["paid"]
    assert paid == ask("statement", street.folder / "roof")["total"]["received"] > 0
    # The second market was planned without that contract, and the plan in force now allows for it.
    slot = ask("status", street.folder / waiting)["plan"][1]
    assert slot["market"] == SECOND
    assert [abs(slot["p2p_kw"]), slot["grid_kw"]] == pytest.approx([1, 0], abs=0.02)


def test_the_organiser_s_edits_apply_with_no_restart_and_unreachable_pairs_are_shown(street, caplog):
    street.admit("roof", pv_kw=2, behind_nat=True)
    street.admit("flat", load_kw=1, behind_nat=True)
    begin(street, when="2026-06-01T09:43:05Z")  # before a market opens, which may take a day
    street.start("roof"), street.start("flat")
    peers = street.run_until(lambda: ask("status", street.folder / "roof").get("peers"))
    assert "join a VPN" in peers[0]["link"]
    assert "No trade with flat: neither end has an address" in caplog.text
    trade(street, FIRST)
    street.admit("shop", load_kw=1)
    organise.remove(street.folder / "organiser", "flat")
    street.start("shop")
    trade(street, SECOND, "roof", "shop")
    assert {row["peer"] for row in rows(street.results("roof", SECOND) / "trades.csv")} == {"shop"}
    assert not street.results("flat", SECOND).exists()


def test_old_markets_are_left_and_their_folders_removed(street):
    street.admit("flat", load_kw=1)
    begin(street)
    agent = street.start("flat", keep_days=2)
    street.settle(FIRST)
    trade(street, SECOND)
    (street.results("flat", SECOND) / "notes.txt").write_text("mine")
    street.set_clock("2026-06-04T09:49:05Z")
    street.settle("2026-06-04T1000Z")
    street.run_until(lambda: list(agent.service.markets.open) == ["2026-06-04T1000Z"])
    assert not street.results("flat", FIRST).exists()
    assert [path.name for path in street.results("flat", SECOND).iterdir()] == ["notes.txt"]
    assert agent.store.result(FIRST) is not None


def test_markets_kept_open_for_a_silent_peer_are_bounded(street, monkeypatch):
    monkeypatch.setattr(markets, "MAX_OPEN_MARKETS", 2)
    street.admit("flat", load_kw=1)
    street.admit("away")
    begin(street, terms=IMPATIENT)
    agent = street.start("flat")
    for market in OPEN:
        trade_without_a_peer(street, market)
    street.run_until(lambda: list(agent.service.markets.open) == [SECOND, THIRD])


def test_mqtt_carries_the_plan_and_the_charge_and_a_dead_broker_stops_no_market(street, broker):
    street.admit("roof", pv_kw=2)
    street.admit("cell", load_kw=1, devices=BATTERY)
    broker.start()
    watcher = broker.watch()
    begin(street)
    street.start("roof")
    agent = street.start("cell", mqtt=broker.url, soc_topic="inverter/soc")
    street.run_until(lambda: agent.service.state == "reading")  # the market is open, and the charge is awaited
    street.run_until(lambda: watcher.send("inverter/soc", "70") or agent.store.pinned(FIRST))
    assert agent.store.pinned(FIRST).home.battery.soc_start == pytest.approx(0.7)
    street.settle(FIRST)
    saving = result(street.results("cell", FIRST))["saving"]
    street.run_until(lambda: b"T1000Z" in watcher.latest.get("peerwatt/cell/savings", b""))
    savings = watcher.json("peerwatt/cell/savings")
    assert (savings["last_market"], savings["today"], savings["realised_today"]) == (
        saving,
        pytest.approx(saving, abs=0.01),
        None,
    )
    watcher.send("inverter/soc", "20")
    street.run_until(lambda: street.services["cell"].feed.levels()["battery"].payload == b"20")
    trade(street, SECOND)
    to_come = 11 / 15 * (column(street.results("cell", FIRST), "soc_kwh")[0] - 7) / 10  # of the slot under way
    assert agent.store.pinned(SECOND).home.battery.soc_start == pytest.approx(0.2 + to_come, abs=0.01)
    street.run_until(lambda: watcher.json("peerwatt/cell/setpoints")["market"] == FIRST)
    assert watcher.json("peerwatt/cell/setpoints")["p2p_kw"] == pytest.approx(-2, abs=0.01)  # it stores what it can

    broker.stop()
    trade(street, THIRD)
    assert result(street.results("cell", THIRD))["bought_kwh"] > 0


def test_only_a_home_that_opts_in_reports_to_the_monitor_and_each_market_s_line_is_closed(street, monkeypatch):
    monkeypatch.setattr(narration, "Reporter", reporter := Mock())
    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1)
    begin(street)
    street.start("roof"), street.start("flat", monitor=f"{'ab' * 32}@127.0.0.1:7410")
    street.settle(FIRST)
    assert reporter.call_args_list == [call("127.0.0.1:7410", "ab" * 32, FIRST)]
    assert reporter.return_value.report.call_count > 1
    assert reporter.return_value.close.called
