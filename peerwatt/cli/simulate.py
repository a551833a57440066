"""`peerwatt simulate`."""

import sys
from pathlib import Path
from typing import Any

import click

from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.cli.market_options import loss_option, rules_options, solver_option


@click.command("simulate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for the results.")
@rules_options
@loss_option
@solver_option
@click.option("--latency", "latency_s", default=0.125, help="Virtual seconds that a message takes.")
@click.option("--jitter", "jitter_s", default=0.0, help="Up to this many more seconds, which also reorders messages.")
@click.option("--tail", type=float, help="Give the latency a heavy tail: a Pareto shape above 1, such as 1.5.")
@click.option("--duplication", default=0.0, help="Deliver this share of the messages twice.")
@click.option("--absent", multiple=True, metavar="ID", help="A home that never starts. May be repeated.")
@click.option("--gap", is_flag=True, help="Also record each round's distance from the central optimum.")
def command(
    folder: Path, out: Path, rules: Rules, solver: SolverName, absent: tuple[str, ...], gap: bool, **network: Any
) -> None:
    """Clear the community in DIR on a seeded virtual network and clock.

    The homes run the same negotiation and settlement code as real agents. The same seed gives the same
    schedules and contracts, byte for byte. Each round's residues go to OUT/convergence.csv.
    """
    from peerwatt.community.load import load_community
    from peerwatt.community.summary import summary_text
    from peerwatt.simulation.api import simulate
    from peerwatt.simulation.faults import Faults
    from peerwatt.simulation.indexes import Round

    def show(row: Round) -> None:
        click.echo(f"\rRound {row.round}: imbalance {row.imbalance_kw:.1e} kW per home ", err=True, nl=False)

    community = load_community(folder)
    faults = Faults(**network, start_s=dict.fromkeys(absent, float("inf")))
    watched = sys.stderr.isatty()
    results = simulate(community, rules, faults, solver=solver, record_gap=gap, on_round=show if watched else None)
    if watched:
        click.echo("\r\033[K", err=True, nl=False)
    results.write(out)
    click.echo(f"{summary_text(results.summary, rules)}\nResults are in {out}.")
