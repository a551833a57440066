"""A market in which most of what is worth trading is already under contract."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from peerwatt import central_optimum, generate_community, simulate

HORIZON = 32


def window(day, first, owed_kw):
    slots = slice(first, first + HORIZON)

    def cut(home):
        series = {name: getattr(home, name)[slots] for name in ("load_kw", "pv_kw", "buy", "sell", "value")}
        return replace(home, **series, ev=None, committed_kw=owed_kw[home.id])

    terms = replace(day.terms, start=day.terms.start + timedelta(minutes=15 * first), slots=HORIZON)
    return replace(day, terms=terms, homes={name: cut(home) for name, home in day.homes.items()})


def test_the_crumbs_of_an_earlier_market_do_not_hold_the_next_one_open():
    day = generate_community(6, 9, seed=4, preset="retail", slot_minutes=15)
    earlier = simulate(window(day, 42, dict.fromkeys(day.homes)))
    owed_kw = {name: np.append(outcome.plan.schedule.p2p_kw[1:], 0) for name, outcome in earlier.homes.items()}
    market = window(day, 43, owed_kw)
    for name, home in market.homes.items():
        if home.battery:
            share = earlier.homes[name].plan.schedule.soc_kwh[0] / home.battery.capacity_kwh
            market.homes[name] = replace(home, battery=replace(home.battery, soc_start=share))

    summary, optimum = simulate(market).summary, central_optimum(market)
    assert summary["status"] == "converged"
    assert summary["rounds"] < 100
    forgone = optimum.cost_alone - optimum.cost - summary["saving"]
    assert forgone < 0.001 * (earlier.summary["saving"] + summary["saving"])
