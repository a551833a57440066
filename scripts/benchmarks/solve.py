"""One local solve: the exact solver against compiled-once cvxpy and Clarabel, on the same inputs in one run.

The inputs are recorded from a negotiation in which every home has the given number of peers and pushes to a random
share of them each round. "Warm" replays a home's rounds in order, as a market does; "cold" gives each input to a new
solver. Times are CPU times, and include the call from Python.
"""

import argparse
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from peerwatt.agent.solvers.exact import ExactSolver, warm_up
from peerwatt.agent.solvers.general import GeneralSolver
from peerwatt.agent.solvers.interface import LocalSolver
from peerwatt.arrays import Floats
from peerwatt.bootstrap.graph import pair_penalty
from peerwatt.community.community import Community
from peerwatt.community.generate import generate_community

Inputs = tuple[Floats, Floats, Floats, Floats]

LINK_SHARE = 30 / 82
RELAXATION = 0.9
STEP = 0.5
SAMPLES = 5  # inputs per home that Clarabel and the cold solver get


def record_negotiation(community: Community, method: str, rounds: int, recorded: int) -> list[list[Inputs]]:
    """The inputs of the first homes' solves, round by round, when every home may trade with every other."""
    terms, count = community.terms, len(community.homes)
    solvers = [ExactSolver(home, terms, [""] * (count - 1)) for home in community.homes.values()]
    others = ~np.eye(count, dtype=bool)
    c = pair_penalty(terms, count - 1, count - 1) if method == "admm" else 0.0
    penalty, upper = np.full(count - 1, c), np.full((count - 1, terms.slots), terms.max_trade_kw)
    lower = -upper
    linear = np.full((count, count, terms.slots), -terms.opening_price if method == "admm" else 0.0)
    trades, sent = np.zeros_like(linear), np.zeros_like(linear)
    random = np.random.default_rng(0)
    inputs: list[list[Inputs]] = [[] for _ in range(recorded)]
    for _ in range(rounds):
        for home, solver in enumerate(solvers):
            given = (linear[home, others[home]], penalty, lower, upper)
            trades[home, others[home]] = solver.solve(*given)
            if home < recorded:
                inputs[home].append(given)
        pushed = random.random((count, count, 1)) < LINK_SHARE
        if method == "admm":
            linear += RELAXATION * pushed.swapaxes(0, 1) * ((linear + 2 * c * trades).swapaxes(0, 1) - linear)
        else:
            sent = np.where(pushed, trades, sent)
            linear += STEP * (pushed | pushed.swapaxes(0, 1)) * (sent + sent.swapaxes(0, 1))
    return inputs


def seconds_per_solve(jobs: Sequence[tuple[LocalSolver, Inputs]]) -> float:
    start = time.process_time()
    for solver, given in jobs:
        solver.solve(*given)
    return (time.process_time() - start) / len(jobs)


def measure(community: Community, method: str, rounds: int, homes: int) -> None:
    warm, cold, general, difference = [], [], [], 0.0
    for home, inputs in zip(
        community.homes.values(), record_negotiation(community, method, rounds, homes), strict=False
    ):
        problem = (home, community.terms, [""] * (len(community.homes) - 1))
        new_solver = partial(ExactSolver, *problem)
        exact, reference = new_solver(), GeneralSolver(*problem)
        samples = [inputs[index] for index in np.linspace(0, rounds - 1, SAMPLES, dtype=int)]
        warm.append(seconds_per_solve([(exact, given) for given in inputs]))
        cold.append(seconds_per_solve([(new_solver(), given) for given in samples]))
        # This also compiles the reference, before it is timed.
        difference = max(difference, np.abs(exact.solve(*inputs[-1]) - reference.solve(*inputs[-1])).max())
        general.append(seconds_per_solve([(reference, given) for given in samples]))
    warm_us, cold_us, general_us = (1e6 * np.mean(seconds) for seconds in (warm, cold, general))
    print(
        f"{method}: Clarabel {general_us / 1000:.1f} ms, warm {warm_us:.1f} µs ({general_us / warm_us:.0f}×),"
        f" cold {cold_us:.1f} µs ({general_us / cold_us:.0f}×); trades differ by at most {difference:.0e} kW"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", type=int, default=82)
    parser.add_argument("--slots", type=int, default=24, choices=(24, 48, 96, 288), help="in one day")
    parser.add_argument("--preset", choices=("paper", "retail"), default="paper")
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--homes", type=int, default=8, help="how many homes' solves are timed")
    options = parser.parse_args()
    warm_up()
    count, minutes = options.peers + 1, 24 * 60 // options.slots
    community = generate_community(count, count - 1, 0, options.preset, slots=options.slots, slot_minutes=minutes)
    print(f"{options.peers} peers × {options.slots} slots, preset {options.preset}, {options.rounds} rounds")
    for method in ("admm", "node"):
        measure(community, method, options.rounds, min(options.homes, count))


if __name__ == "__main__":
    main()
