"""The study's results as Markdown tables."""

from collections.abc import Iterable, Mapping, Sequence

from peerwatt.agent.protocol.roster import Method
from peerwatt.simulation.indexes import Round
from scripts.study.plan import STRATEGIES, Plan, Run, admm
from scripts.study.runner import Stop, rounds_to

Curves = Mapping[Run, Sequence[Round]]  # empty for a run that has not been made


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def tables(plan: Plan, curves: Curves, stop: Stop) -> str:
    gap = stop.node_gap
    admm_rows = [
        [str(links), *(rounds_text(gap, curves[admm(links, select)]) for select in STRATEGIES)]
        for links in plan.node_links
    ]
    contrast_rows = [[label, rounds_text(gap, curves[run])] for label, run in plan.contrasts().items()]
    sections = {
        f"Edge-based: rounds to gap {stop.edge_gap:g}": _strategies("edge", plan.edge_pairs, curves, stop.edge_gap),
        f"Node-based: rounds to gap {stop.edge_gap:g}": _strategies("node", plan.node_links, curves, stop.edge_gap),
        f"Node-based: rounds to gap {gap:g}": _strategies("node", plan.node_links, curves, gap),
        f"admm: rounds to gap {gap:g}": markdown(["Links", *STRATEGIES], admm_rows),
        f"From node to admm: smart selection, {plan.node_links[0]} links, to gap {gap:g}": markdown(
            ["Method", "Rounds"], contrast_rows
        ),
    }
    return "\n".join(f"## {title}\n\n{table}" for title, table in sections.items())


def rounds_text(gap: float, curve: Sequence[Round]) -> str:
    if not curve:
        return "not run"
    reached = rounds_to(gap, curve)
    return f"{reached:,}" if reached else f"not in {curve[-1].round:,} (gap {curve[-1].optimality_gap:.3g})"


def saving_text(gap: float, smart: Sequence[Round], other: Sequence[Round]) -> str:
    """The share of the other strategy's rounds that smart selection saves, or what is known of it."""
    ours, theirs = rounds_to(gap, smart), rounds_to(gap, other)
    if not (smart and other and (ours or theirs)):
        return "unknown"
    bound = "" if ours and theirs else "over " if ours else "under "
    return f"{bound}{1 - (ours or smart[-1].round) / (theirs or other[-1].round):.0%}"


def _strategies(method: Method, limits: Sequence[int], curves: Curves, gap: float) -> str:
    rows = []
    for links in limits:
        smart, *others = (curves[Run(method, links, select)] for select in STRATEGIES)
        rounds = [rounds_text(gap, curve) for curve in (smart, *others)]
        rows.append([f"{links:,}", *rounds, *(saving_text(gap, smart, other) for other in others)])
    savings = [f"Saving on {select}" for select in STRATEGIES[1:]]
    return markdown(["Active pairs" if method == "edge" else "Links", *STRATEGIES, *savings], rows)
