"""One local solve: the exact solver against compiled-once cvxpy and Clarabel, on the same inputs in one run.

The inputs are recorded from a negotiation in which every home has the given number of peers and pushes to a random
share of them each round. "Warm" replays a home's rounds in order, as a market does; "cold" gives each input to a new
solver. Times are CPU times, and include the call from Python.

With `--devices`, every home has a battery, two cars, a hot-water tank and a heat pump. With `--against`, the warm
solves are also timed on another checkout's solver, which takes turns with this one.
"""

import argparse
import pickle
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from peerwatt.agent.model.home import Home, PowerLimits
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.heat_pump import HeatPump
from peerwatt.agent.model.kinds.water_heater import WaterHeater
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
TURNS = 15
# Run in a checkout: times the recorded solves of the generated homes once for each line of input.
REPLAY = """
import pickle, sys, time
from peerwatt import generate_community
from peerwatt.agent.solvers.exact import ExactSolver
arguments, settings, inputs = pickle.load(sys.stdin.buffer)
community = generate_community(*arguments, **settings)
solvers = [ExactSolver(home, community.terms, [""] * (arguments[0] - 1)) for home in community.homes.values()]
while sys.stdin.buffer.readline():
    start = time.process_time()
    for solver, rounds in zip(solvers, inputs):
        for given in rounds:
            solver.solve(*given)
    print((time.process_time() - start) / sum(map(len, inputs)), flush=True)
"""


def with_all_devices(home: Home) -> Home:
    slots = home.load_kw.size
    commuter = Car(60.0, 7.4, soc_start=0.4, soc_end=0.8, plugged_slots=range(slots * 7 // 24))
    second = Car(40.0, 3.7, 3.7, soc_end=0.8, wear_cost=2.0, plugged_slots=range(slots * 9 // 24, slots))
    heat_pump = HeatPump(power_kw=3.0, outdoor_c=4 - 4 * np.cos(2 * np.pi * np.arange(slots) / slots))
    devices = Battery(10.0, 5.0, 5.0, wear_cost=2.0), commuter, second, WaterHeater(power_kw=3.0, litres=200), heat_pump
    return replace(home.with_devices(devices), connection=PowerLimits(17.0, 6.0), grid=PowerLimits())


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


def measure_against(checkout: Path, job: object) -> None:
    command, seconds = [sys.executable, "-c", REPLAY], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    children = [subprocess.Popen(command, cwd=folder, **pipes) for folder in (Path.cwd(), checkout)]  # type: ignore[call-overload]
    for turn in range(TURNS):
        for child in children:
            child.stdin.write(b"\n" if turn else pickle.dumps(job) + b"\n")
            child.stdin.flush()
            seconds.append(float(child.stdout.readline()))
    for child in children:
        child.communicate()
    own_us, other_us = (1e6 * statistics.median(seconds[side::2]) for side in (0, 1))
    print(f"warm: {own_us:.1f} µs here, {other_us:.1f} µs in {checkout} ({own_us / other_us:.2f} of it)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", type=int, default=82)
    parser.add_argument("--slots", type=int, default=24, choices=(24, 48, 96, 288), help="in one day")
    parser.add_argument("--preset", choices=("paper", "retail"), default="paper")
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--homes", type=int, default=8, help="how many homes' solves are timed")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--devices", action="store_true")
    either.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    warm_up()
    count, minutes = options.peers + 1, 24 * 60 // options.slots
    arguments, settings = (count, count - 1, 0, options.preset), {"slots": options.slots, "slot_minutes": minutes}
    community = generate_community(*arguments, slots=options.slots, slot_minutes=minutes)
    if options.devices:
        community.homes.update({name: with_all_devices(home) for name, home in community.homes.items()})
    print(f"{options.peers} peers × {options.slots} slots, preset {options.preset}, {options.rounds} rounds")
    for method in ("admm", "node"):
        measure(community, method, options.rounds, min(options.homes, count))
    if options.against:
        inputs = record_negotiation(community, "admm", options.rounds, min(options.homes, count))
        measure_against(options.against, (arguments, settings, inputs))


if __name__ == "__main__":
    main()
