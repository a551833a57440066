"""The paper's figures: the optimal dispatch with its prices, and the convergence panels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.protocol.roster import Method
from peerwatt.community.community import Community
from peerwatt.simulation.indexes import Round
from scripts.study.optimum import Reference
from scripts.study.plan import STRATEGIES, Plan, Run, admm
from scripts.study.runner import Stop
from scripts.study.tables import Curves

# Okabe and Ito's colours, which colour-blind readers can tell apart.
ORANGE, SKY, GREEN, BLUE, RED, PINK, GREY = "#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#888888"
INDEXES = {"optimality_gap": "Optimality gap", "trade_change_kw": "Transaction change", "price_change": "Price change"}
TRADED_KW = 1e-4


def draw_all(out: Path, community: Community, reference: Reference, plan: Plan, curves: Curves, stop: Stop) -> None:
    figures = {
        "dispatch": dispatch(community, reference),
        "edge": panels("edge", plan.edge_pairs, curves, stop.edge_gap),
        "node": panels("node", plan.node_links, curves, stop.node_gap),
        "admm": contrasts(plan, curves, stop.node_gap),
    }
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=90)


def dispatch(community: Community, reference: Reference) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    power, price = figure.subplots(1, 2)
    edges = np.arange(community.terms.slots + 1)
    total, grid_kw = Schedule(*reference.schedules.sum(axis=0)), Schedule(*reference.schedules.swapaxes(0, 1)).grid_kw
    supply = [("PV", total.pv_kw, ORANGE), ("Discharge", total.discharge_kw, GREEN)]
    supply.append(("Bought from the grid", grid_kw.clip(min=0).sum(axis=0), GREY))
    demand = [("Load", -total.load_kw, SKY), ("Charge", -total.charge_kw, BLUE)]
    demand.append(("Sold to the grid", grid_kw.clip(max=0).sum(axis=0), PINK))
    for side in (supply, demand):
        base = np.zeros(community.terms.slots)
        for label, power_kw, colour in side:
            power.bar(edges[:-1] + 0.5, power_kw, 0.9, base, label=label, color=colour)
            base = base + power_kw
    volume_kw = np.abs(reference.trades_kw)
    power.stairs(volume_kw.sum(axis=0), edges, baseline=None, color="black", label="Traded between homes")
    power.set(ylabel="Community power (kW)")
    power.use_sticky_edges = False

    homes = community.homes.values()
    price.stairs(np.mean([home.buy for home in homes], axis=0), edges, baseline=None, color=RED, label="Buying")
    price.stairs(np.mean([home.sell for home in homes], axis=0), edges, baseline=None, color=BLUE, label="Selling")
    paid = np.ma.masked_where(volume_kw < TRADED_KW, reference.prices)
    price.vlines(edges[:-1] + 0.5, paid.min(axis=0), paid.max(axis=0), color=GREY, label="Between homes: range")
    price.plot(edges[:-1] + 0.5, np.ma.average(paid, 0, volume_kw), "k.", label="Between homes: mean")
    price.set(ylabel="Price (cents per kWh)")
    for axes in (power, price):
        axes.set(xlabel="Hour", xticks=edges[::3], xlim=(0, edges[-1]))
        axes.legend(fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def panels(method: Method, limits: Sequence[int], curves: Curves, gap: float) -> Figure:
    figure = Figure(figsize=(2.5 + 2 * len(limits), 6), layout="constrained")
    grid = figure.subplots(len(INDEXES), len(limits), sharex=True, sharey="row", squeeze=False)
    for column, links in zip(grid.T, limits, strict=True):
        for axes, index in zip(column, INDEXES, strict=True):
            for select, colour, dashes in zip(STRATEGIES, (RED, BLUE, GREEN), ("-", "-", "--"), strict=True):
                _plot(axes, curves[Run(method, links, select)], index, select, colour, dashes)
            if method == "node":
                _plot(axes, curves[admm(links)], index, "admm", "black")
        column[0].axhline(gap, color=GREY, linewidth=0.6)
        column[0].set_title(f"{links:,} {'active pairs' if method == 'edge' else 'links'}")
        column[-1].set_xlabel("Round")
    for axes, label in zip(grid[:, 0], INDEXES.values(), strict=True):
        axes.set(ylabel=label, yscale="log" if any(len(line.get_xdata()) for line in axes.lines) else "linear")
    figure.legend(*grid[-1, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def contrasts(plan: Plan, curves: Curves, gap: float) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, run in plan.contrasts().items():
        if run.method == "admm":
            colour = "black" if run.start == "opening" else BLUE
        else:
            colour = GREEN if run.capped else ORANGE if run.start == "opening" else RED
        _plot(axes, curves[run], "optimality_gap", label, colour, "--" if run.fixed_penalty else "-")
    axes.axhline(gap, color=GREY, linewidth=0.6)
    axes.set(xlabel="Round", ylabel="Optimality gap", title=f"Smart selection, {plan.node_links[0]} links")
    if any(curves[run] for run in plan.contrasts().values()):
        axes.set(xscale="log", yscale="log")
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    return figure


def _plot(axes: Axes, curve: Sequence[Round], index: str, label: str, colour: str, dashes: str = "-") -> None:
    rounds, values = [row.round for row in curve], [getattr(row, index) for row in curve]
    axes.plot(rounds, values, label=label, color=colour, linestyle=dashes, linewidth=1.1)
