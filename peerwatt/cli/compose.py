"""`peerwatt compose`."""

import shlex
from pathlib import Path

import click

from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.cli.market_options import loss_option, rules_options, solver_option


@click.command("compose")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for the cluster and its results.")
@rules_options
@loss_option
@solver_option
@click.option("--image", metavar="NAME:TAG", show_default="built from this installation", help="A Peerwatt image.")
@click.option("--swarm", is_flag=True, help="Also write OUT/stack.yaml, for Docker Swarm.")
@click.option(
    "--node",
    "nodes",
    metavar="HOSTNAME",
    multiple=True,
    help="Pin the stack's homes to these nodes in turn, so that each keeps its store. Repeat it; implies --swarm.",
)
@click.option("--collect", is_flag=True, help="Write no cluster: fetch the results of the running stack into OUT.")
def command(
    folder: Path,
    out: Path,
    rules: Rules,
    loss: float,
    solver: SolverName,
    image: str | None,
    swarm: bool,
    nodes: tuple[str, ...],
    collect: bool,
) -> None:
    """Write OUT/compose.yaml, which clears the community in DIR with one container per home.

    Each container can read only its own data and key. An earlier cluster or results in OUT are replaced.
    """
    if collect:
        from peerwatt.compose.collect import collect as fetch

        click.echo(f"{fetch(out)}\nResults are in {out}.")
        return

    from peerwatt.community.load import load_community
    from peerwatt.compose.cluster import write_cluster

    community, swarm = load_community(folder), swarm or bool(nodes)
    write_cluster(community, out, rules, solver=solver, loss=loss, image=image, swarm=swarm, nodes=nodes)
    click.echo(f"Wrote a cluster of {len(community.homes):,} homes. To clear it:\n  cd {shlex.quote(str(out))}")
    if not swarm:
        click.echo("  docker compose up --exit-code-from summary")
        return
    click.echo(("" if image else "  docker compose build\n") + "  docker stack deploy -c stack.yaml peerwatt")
    if not (image and nodes):
        click.echo("For more than one node, give --image a name that all can pull, and name each with --node.")
