"""Rerun the paper's case study, and draw its figures.

Each run stops at its gap or after --max-rounds. Finished runs stay in --out, so the same command resumes an
interrupted study, and a smaller gap or more rounds repeat only the runs that need it.
"""

import os
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import click

from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.storage.files import replace_file
from peerwatt.community.community import Community
from peerwatt.community.generate import generate_community
from peerwatt.community.sources import parse_assignments
from peerwatt.errors import InputError
from scripts.study.figures import draw_all
from scripts.study.folder import Folder, fingerprint
from scripts.study.optimum import Reference
from scripts.study.plan import EDGE_GAP, NODE_GAP, PAPER_HOMES, PAPER_PAIRS, Plan, Run
from scripts.study.runner import Stop, rules_of
from scripts.study.tables import tables
from scripts.study.workers import Work, run_all

QUICK_HOMES, QUICK_PAIRS = 18, 126
COUNT, GAP = click.IntRange(min=1), click.FloatRange(min=0)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for runs, tables and figures.")
@click.option("--quick", is_flag=True, help=f"A small size: {QUICK_HOMES} homes and {QUICK_PAIRS} pairs.")
@click.option("--homes", type=click.IntRange(min=2), show_default=str(PAPER_HOMES), help="Link limits scale along.")
@click.option("--pairs", type=COUNT, show_default="the paper's 82 peers a home, or all that fit")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the community and for random selection.")
@click.option("--step", default=0.5, help="The paper's learning rate.")
@click.option("--max-rounds", type=COUNT, default=5000, help="Where a run stops at the latest.")
@click.option("--edge-gap", type=GAP, default=EDGE_GAP, help="Where edge-based runs stop; 0 for never.")
@click.option("--node-gap", type=GAP, default=NODE_GAP, help="Where the other runs stop; 0 for never.")
@click.option("--only", "patterns", multiple=True, metavar="PATTERN", help="Make only runs like 'node-30-*'.")
@click.option("--jobs", type=COUNT, default=min(os.cpu_count() or 1, 8), help="Runs at a time.")
@click.option("--meters", metavar="FILE", help="Loads from this file of one or many households.")
@click.option("--pv", metavar="FILE", help="Sunshine from this file of one PV system's output.")
@click.option("--prices", metavar="FILE", help="Wholesale prices from this file.")
@click.option("--set", "assignments", multiple=True, metavar="FILE.KEY=VALUE", help="As for `peerwatt generate`.")
def command(
    out: Path,
    quick: bool,
    homes: int | None,
    pairs: int | None,
    seed: int,
    step: float,
    max_rounds: int,
    edge_gap: float,
    node_gap: float,
    patterns: tuple[str, ...],
    jobs: int,
    assignments: tuple[str, ...],
    **files: Any,
) -> None:
    pairs = pairs or (QUICK_PAIRS if quick and not homes else None)
    homes = homes or (QUICK_HOMES if quick else PAPER_HOMES)
    pairs = pairs or min(PAPER_PAIRS * homes // PAPER_HOMES, homes * (homes - 1) // 2)
    stop = Stop(max_rounds, edge_gap, node_gap)
    community = generate_community(homes, pairs, seed, "paper", **_with_settings(files, assignments))
    plan = Plan.scaled(homes, pairs)
    chosen = _matching(plan.runs(), patterns)
    for run in chosen:
        check_rules(rules_of(run, step, seed), community.terms, oracle=True)
    heading = f"{homes:,} homes and {pairs:,} pairs. {community.origin}"
    click.echo(heading, err=True)

    folder = Folder(out)
    folder.claim({"homes": homes, "pairs": pairs, "seed": seed, "step": step, "community": fingerprint(community)})
    reference = _reference(community, folder)
    due = [run for run in chosen if not stop.ends(run, folder.read_curve(run))]
    click.echo(f"{len(chosen) - len(due)} of {len(chosen)} runs are already there.", err=True)
    run_all(Work(community, reference.targets(community), step, seed, stop, folder), due, jobs)

    curves = {run: folder.read_curve(run) for run in plan.runs()}
    text = f"# The case study\n\n{heading}\n\n{reference.text()}\n\n{tables(plan, curves, stop)}"
    replace_file(out / "tables.md", text)
    draw_all(out, community, reference, plan, curves, stop)
    click.echo(f"{text}\nThe tables and figures are in {out}.")


def _with_settings(files: dict[str, Any], assignments: tuple[str, ...]) -> dict[str, Any]:
    settings = parse_assignments(assignments)
    if wrong := [name for name in settings if name not in files or not isinstance(settings[name], dict)]:
        raise InputError(f"--set {wrong[0]!r} must start with meters., pv. or prices., as in meters.unit=kWh.")
    return files | {name: ({"file": files[name]} if files[name] else {}) | settings[name] for name in settings}


def _matching(runs: list[Run], patterns: tuple[str, ...]) -> list[Run]:
    for pattern in patterns:
        if not any(fnmatch(run.name, pattern) for run in runs):
            raise InputError(f"--only {pattern!r} matches no run. There are {', '.join(run.name for run in runs)}.")
    return [run for run in runs if not patterns or any(fnmatch(run.name, pattern) for pattern in patterns)]


def _reference(community: Community, folder: Folder) -> Reference:
    if stored := folder.read_optimum():
        return Reference(**stored)
    click.echo("Finding the optimum.", err=True)
    reference = Reference.of(community)
    folder.write_optimum(vars(reference))
    return reference
