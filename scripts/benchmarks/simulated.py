"""Timing rounds of the simulator, for the benchmarks that compare them."""

import resource
import time
from dataclasses import dataclass
from multiprocessing import get_context

from peerwatt import Faults, Rules, generate_community
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import preload
from peerwatt.simulation.engine import Simulation


@dataclass(frozen=True)
class Job:
    homes: int
    pairs: int
    slots: int = 24
    solver: SolverName = "auto"
    rounds: int = 8


@dataclass(frozen=True)
class Cost:
    round_s: float
    memory_mib: float  # the peak, beyond that of the loaded libraries


def measure(job: Job) -> Cost:
    """In a process of its own, so that the peak memory is this job's."""
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, (job,))


def _measure(job: Job) -> Cost:
    preload(job.solver)
    loaded_mib = _peak_mib()
    community = generate_community(job.homes, job.pairs, 0, "paper", slots=job.slots, slot_minutes=24 * 60 // job.slots)
    simulation = Simulation(community, Rules(), Faults(), solver=job.solver)

    def run_to(rounds: int) -> float:
        simulation.run(
            after_tick=lambda: any(host.trader and host.trader.rounds >= rounds for host in simulation.hosts)
        )
        return time.process_time()

    began = run_to(1)  # which has compiled every home's problem
    return Cost((run_to(1 + job.rounds) - began) / job.rounds, _peak_mib() - loaded_mib)


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
