"""`peerwatt run` from start to finish against `--solver clarabel`, and an agent's memory.

python -m scripts.benchmarks.run COMMUNITY
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from peerwatt.agent.keys import generate_keys, write_keys
from peerwatt.agent.transport.address import listen_on_loopback
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap.folder import KEY_FILE, MARKET_FILE, write_members, write_pairs
from peerwatt.community.load import load_community
from scripts.benchmarks.processes import PEERWATT, measure_run

TIMES_FASTER, ALONE_MIB, PRIVATE_MIB = 4, 200, 25


@click.command(help=__doc__)
@click.argument("folder", metavar="COMMUNITY", type=click.Path(exists=True, path_type=Path))
@click.option("--repeats", default=3, help="Runs of each solver, taken in turn. The medians are compared.")
def main(folder: Path, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        private_mib = max(measure_run(folder, scratch / "out", sample_s=0.2).private_mib)  # also warms the caches
        seconds: dict[str, list[float]] = {"auto": [], "clarabel": []}
        for _ in range(repeats):
            for solver, taken in seconds.items():
                measurement = measure_run(folder, scratch / "out", "--solver", solver)
                taken.append(measurement.wall_s)
                click.echo(f"--solver {solver}: {measurement}")
        alone_mib = lone_agent_mib(folder, scratch)
    ratio = statistics.median(seconds["clarabel"]) / statistics.median(seconds["auto"])
    click.echo(f"Times faster than Clarabel       {ratio:6.1f}      target: at least {TIMES_FASTER}")
    click.echo(f"Peak memory of an agent alone    {alone_mib:6.1f} MiB  target: at most {ALONE_MIB}")
    click.echo(f"Most private memory in the run   {private_mib:6.1f} MiB  target: at most {PRIVATE_MIB}")
    sys.exit(not (ratio >= TIMES_FASTER and alone_mib <= ALONE_MIB and private_mib <= PRIVATE_MIB))


def lone_agent_mib(folder: Path, scratch: Path) -> float:
    """The larger peak of two `peerwatt agent` processes that clear the community's first pair."""
    pair = load_community(folder).pairs[0]
    keys = {name: generate_keys() for name in (*pair, KEY_FILE)}
    addresses = {}
    for name in keys:
        write_keys(scratch / name, keys[name])
        bound, addresses[name] = listen_on_loopback()
        bound.close()
    shutil.copyfile(folder / MARKET_FILE, scratch / MARKET_FILE)
    write_members(scratch, [Member(home, keys[home].public, addresses[home]) for home in pair])
    write_pairs(scratch, [pair])

    def start(*arguments: object) -> subprocess.Popen[bytes]:
        return subprocess.Popen([*PEERWATT, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    with start("bootstrap", scratch, "--listen", addresses[KEY_FILE]) as bootstrap:
        try:
            agents = [
                start(
                    *("agent", folder / "homes" / home, "--key", scratch / home, "--listen", addresses[home]),
                    *("--bootstrap", f"{keys[KEY_FILE].public}@{addresses[KEY_FILE]}"),
                    *("--state", scratch / "state" / home, "--out", scratch / "results" / home),
                )
                for home in pair
            ]
            endings = [os.wait4(agent.pid, 0) for agent in agents]
        finally:
            bootstrap.terminate()
    if any(status for _, status, _ in endings):
        sys.exit("A lone agent failed.")
    return max(usage.ru_maxrss for *_, usage in endings) / 1024


if __name__ == "__main__":
    main()
