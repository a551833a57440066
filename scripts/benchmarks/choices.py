"""Backed contracts: the gains of a simulated market against the mixed-integer optimum, on small communities.

The homes are those of the preset `retail` with fixed loads, so that the optimum is a linear programme with one integer
variable for each home and slot, which HiGHS solves. Every second home with no battery gets one, since only homes that
store have a direction to choose. There is no quadratic fee. With `--switches`, cars charge with at least 4.1 kW, and
every third home has a dryer.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import time
from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from peerwatt import generate_community, simulate
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.kinds.appliance import Appliance
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.solvers.integer import IntegerProgramme
from peerwatt.arrays import Ints
from peerwatt.community.community import Community

LEAST_UNDER_ONE, MEAN_UNDER_MIXED = 0.99, 0.90
HOUR = np.arange(24)
# Import and feed-in prices: by time of use, flat, and with a cheap night and a good feed-in price.
TARIFFS = (
    (np.select([HOUR < 6, (HOUR >= 16) & (HOUR < 20)], [18.0, 39.0], 28.0), np.full(24, 8.0)),
    (np.full(24, 29.0), np.full(24, 5.0)),
    (np.where(HOUR < 5, 13.0, 33.0), np.full(24, 12.0)),
)


def street(seed: int, tariffs: int, switches: bool = False, homes: int = 8) -> Community:
    """Odd seeds have a sparse graph, and every third has a shared charge."""
    made = generate_community(homes, homes * 3 // 2 if seed % 2 else homes * (homes - 1) // 2, seed, "retail")
    changed = {}
    for index, (name, home) in enumerate(made.homes.items()):
        buy, sell = TARIFFS[(seed + index % tariffs) % len(TARIFFS)]
        battery = home.battery or (Storage(10.0, 4.0, 4.0, wear_cost=1.0) if index % 2 else None)
        prices = {"buy": buy, "sell": sell, "value": np.zeros(24), "shared_charge": np.full(24, 3.0 * (seed % 3 == 0))}
        changed[name] = replace(home, flexible=None, battery=battery, **prices)  # type: ignore[arg-type]
        if switches:
            car = home.ev and replace(home.ev, min_charge_kw=4.1)  # type: ignore[call-arg]
            dryers = () if index % 3 else (Appliance(2.0, 2.0, time(7), time(22)),)
            changed[name] = replace(changed[name], ev=car, other_devices=dryers)
    return Community(replace(made.terms, alpha=0.0, sharing=Sharing()), changed, made.pairs)


def backed_home(home: Home, terms: Terms) -> tuple[IntegerProgramme, Ints, Ints]:
    """Also returns the rows that collect its sales and its purchases."""
    problem = compile_home(home, terms)
    programme, units = IntegerProgramme(problem, 0.0), problem.reservoirs
    most_in = sum((unit.charge_kw for unit in units), problem.most_load_kw)
    most_out = np.maximum(sum((unit.discharge_kw for unit in units), problem.pv_kw - problem.least_load_kw), 0.0)
    sales = programme.add_columns(0.0, inf, terms.beta)
    purchases = programme.add_columns(0.0, inf, terms.beta + problem.shared_charge)
    exports, (supply, feed_in) = programme.add_switches(most_out > 0), programme.supplier
    programme.at_most(0.0, (sales, 1.0), (feed_in, 1.0), (exports, -most_out))
    programme.at_most(most_in, (purchases, 1.0), (supply, 1.0), (exports, most_in))
    sold, bought = programme.add_rows(), programme.add_rows()
    for rows, columns, sign in ((sold, sales, -1.0), (bought, purchases, 1.0)):
        programme.connect(programme.outside, columns, sign)
        programme.connect(rows, columns, -1.0)
    return programme, sold, bought


def least_cost(community: Community, seconds: float = 20.0) -> float:
    """HiGHS's proven bound, so a search that is cut short counts against the market."""
    terms, pairs = community.terms, community.trading_pairs()
    programmes, sold, bought = zip(*(backed_home(home, terms) for home in community.homes.values()), strict=True)
    parts = [programme.matrix() for programme in programmes]
    blocks = [sparse.csr_array((it.values, (it.rows, it.columns)), shape=(it.supply.size, it.low.size)) for it in parts]
    first_row = np.cumsum([0] + [part.supply.size for part in parts])
    number = {name: index for index, name in enumerate(community.homes)}
    sellers, buyers = zip(*((number[a], number[b]) for a, b in pairs + [(b, a) for a, b in pairs]), strict=True)
    ends = [first_row[home] + rows[home] for homes, rows in ((sellers, sold), (buyers, bought)) for home in homes]
    count = len(sellers) * terms.slots
    entries = np.ones(2 * count), (np.concatenate(ends), np.tile(np.arange(count), 2))
    table = sparse.hstack([sparse.block_diag(blocks), sparse.csr_array(entries, shape=(first_row[-1], count))])
    integers = [np.isin(np.arange(part.low.size), own.switches) for part, own in zip(parts, programmes, strict=True)]
    supply, nothing = np.hstack([part.supply for part in parts]), np.zeros(count)
    found = milp(
        np.hstack([*(part.cost for part in parts), nothing]),
        constraints=LinearConstraint(table, -supply, -supply),
        integrality=np.hstack([*integers, nothing]),
        bounds=Bounds(
            np.hstack([*(part.low for part in parts), nothing]),
            np.hstack([*(part.high for part in parts), nothing + terms.max_trade_kw]),
        ),
        options={"time_limit": seconds, "mip_rel_gap": 1e-4},
    )
    return terms.slot_hours * float(found.mip_dual_bound)


def shares(tariffs: int, seeds: range, switches: bool) -> Iterator[float]:
    for seed in seeds:
        community = street(seed, tariffs, switches)
        results = simulate(community)
        possible = sum(outcome.alone.cost for outcome in results.homes.values()) - least_cost(community)
        share = results.summary["saving"] / possible if possible > 1e-3 else 1.0
        print(f"{tariffs} tariffs, seed {seed}: {share:.2%} of {possible:.1f} in {results.summary['rounds']} rounds")
        yield share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--communities", type=int, default=3, help="of each kind")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--switches", action="store_true")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + 2 * options.communities)
    found = {}
    for tariffs in (1, 3):
        for graph, own in (("complete", seeds[seeds[0] % 2 :: 2]), ("sparse", seeds[1 - seeds[0] % 2 :: 2])):
            found[tariffs, graph] = list(shares(tariffs, own, options.switches))
    for (tariffs, graph), values in found.items():
        print(f"{tariffs} tariffs, {graph} graphs: least {min(values):.2%}, mean {np.mean(values):.2%}")
    one, mixed = (found[tariffs, "complete"] + found[tariffs, "sparse"] for tariffs in (1, 3))
    sys.exit(not (min(one) >= LEAST_UNDER_ONE and np.mean(mixed) >= MEAN_UNDER_MIXED))


if __name__ == "__main__":
    main()
