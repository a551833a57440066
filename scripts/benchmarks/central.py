"""One central Clarabel solve of a whole market, beside `simulate` of the same market. Times are CPU times."""

import argparse
import time

from peerwatt import generate_community, simulate
from peerwatt.agent.solvers.planner import preload
from peerwatt.community.joint import JointProblem
from peerwatt.community.optimum import solve_centrally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[50, 200])
    parser.add_argument("--preset", choices=("paper", "retail"), default="retail")
    options = parser.parse_args()
    preload("auto")
    preload("clarabel")
    for homes in options.homes:
        community = generate_community(homes, 5 * homes, 0, options.preset)
        problem = JointProblem(community)
        began = time.process_time()
        cost = solve_centrally(problem)[0]
        solved = time.process_time()
        summary = simulate(community).summary
        central_s, simulated_s = solved - began, time.process_time() - solved
        share = summary["saving"] / (sum(planner.alone.cost for planner in problem.planners) - cost)
        print(
            f"{homes} homes, {5 * homes} pairs: central {central_s:.1f} s, simulate {simulated_s:.1f} s"
            f" ({simulated_s / central_s:.2f} of it), {share:.3%} of the gains in {summary['rounds']} rounds"
        )


if __name__ == "__main__":
    main()
