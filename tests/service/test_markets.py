"""What happens from market to market, in the simulator."""

import copy
from datetime import date

import numpy as np
import pytest

from peerwatt.agent.delivery.saving import day_savings
from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.service.actions import Recovered, Settled
from peerwatt.agent.service.history import positions
from tests.service.living import Living, at, home, market


def position_kw(living, name, peer, clock):
    return positions(living.hosts[name].ledger, living.calendar.next_to_start(at(clock) - 1).terms)[0][peer]


def test_the_cap_holds_for_a_pair_s_total_position():
    living = Living({"flat": home(load=9), "roof": home(pv=9)}, max_trade_kw=2.0, alpha=0.1)
    living.until("13:00")
    assert position_kw(living, "roof", "flat", "13:00") == pytest.approx([2] * 4, abs=0.01)


def test_the_fee_is_on_the_total_position_so_unchanged_inputs_trade_only_the_new_slot():
    living = Living({"flat": home(load=9), "roof": home(pv=9)})
    living.until("12:00")
    # A pair that trades t gains 20t − 2t² − 2t an hour, which is most at 4.5 kW.
    assert position_kw(living, "roof", "flat", "12:00") == pytest.approx([4.5] * 4, abs=0.1)
    assert living.outcomes["roof"][market(12)].contracts["flat"].export_kw[:3] == pytest.approx([0] * 3, abs=0.1)
    held_kw = np.append(position_kw(living, "roof", "flat", "10:00"), position_kw(living, "roof", "flat", "12:00")[2:])
    fees = statement(living.hosts["roof"].ledger, None, None)["total"]["fees"]
    assert fees == pytest.approx((held_kw**2 + held_kw).sum())


@pytest.mark.parametrize("restarts", [False, True])
def test_a_home_that_is_back_two_hours_after_delivery_began_forms_no_contract(restarts):
    living = Living({"flat": home(load=2), "roof": home(pv=2)})
    living.until("09:49")
    living.until_phase("roof", "trimming")
    roof = living.hosts["roof"]
    if restarts:  # with the clock at which it stopped, as on a gateway that has no battery for one
        roof.switch_off(living.after(8000))
        roof.set_clock(-8000, living.engine.now)
    else:
        roof.pause(living.after(8000))
    living.until("12:30")
    assert [host.ledger.contracts(market(10)) for host in living.hosts.values()] == [({}, {})] * 2
    assert living.outcomes["roof"][market(10)].problems == []
    living.until("13:00")
    assert living.outcomes["roof"][market(13)].contracts


def test_a_home_that_sold_its_pv_and_then_forecasts_cloud_sees_its_loss():
    living = Living({"flat": home(load=2), "roof": home(pv=2)})
    living.until("10:00")
    sold = living.outcomes["roof"][market(10)].contracts["flat"]
    living.describe("roof", home(pv=0))
    living.until("11:00")
    assert all(outcome.saving >= 0 for outcome in living.outcomes["roof"].values())
    total = statement(living.hosts["roof"].ledger, None, None)["total"]
    still_owed_kwh = position_kw(living, "roof", "flat", "11:00").sum()
    # Never trading, it would have fed the first hour in at 10, and then had nothing to buy at 30.
    (day,) = day_savings(living.hosts["roof"].ledger, date(2026, 6, 1), date(2026, 6, 1))
    assert day.saving == pytest.approx(total["net"] - 10 * sold.export_kw[0] - 30 * still_owed_kwh, abs=1e-3)
    assert day.saving < -10


def test_a_restored_backup_gets_its_contracts_back_and_sells_nothing_twice():
    living = Living({"flat": home(load=4), "roof": home(pv=2)})
    living.until("09:40")
    roof = living.hosts["roof"]
    backup = copy.deepcopy(roof.ledger)
    living.until("10:10")
    roof.switch_off(living.after(10))
    roof.ledger = backup
    living.until("11:00")
    assert [news.restored.market_id for news in living.news["roof"] if isinstance(news, Recovered)] == [market(10)]
    assert position_kw(living, "flat", "roof", "11:00") == pytest.approx([-2] * 4, abs=0.02)


def test_a_restart_tells_nothing_as_new_that_the_ledger_holds():
    living = Living({"flat": home(load=2), "roof": home(pv=2)})
    living.until("10:10")
    living.hosts["roof"].switch_off(living.after(10))
    living.until("10:20")
    assert [news.is_new for news in living.news["roof"] if isinstance(news, Settled)] == [True, False]


def test_a_pair_with_an_unconfirmed_contract_adds_nothing_to_it():
    living = Living({"flat": home(load=9), "roof": home(pv=9)}, max_trade_kw=2.0, alpha=0.1)
    living.until("09:49")
    living.until_phase("roof", "confirming")
    for host in living.hosts.values():
        assert host.ledger.contracts(market(10))[1]
        host.switch_off(at("10:50") - living.engine.start)
    living.until("11:00")
    assert position_kw(living, "roof", "flat", "10:00") == pytest.approx([2] * 4, abs=0.01)
