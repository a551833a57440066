"""The options that `run`, `simulate` and `compose` share."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any, get_args

import click

from peerwatt.agent.protocol.roster import Method, Rules, Strategy
from peerwatt.agent.solvers.interface import SolverName

_RULE_OPTIONS = (
    click.option(
        "--method",
        type=click.Choice(get_args(Method)),
        default=Rules.method,
        help="The price rule: node, edge and standard are the paper's Algorithms 3, 2 and 1.",
    ),
    click.option(
        "--select",
        type=click.Choice(get_args(Strategy)),
        default=Rules.select,
        help="How peers are chosen when --links limits them.",
    ),
    click.option(
        "--links",
        type=click.IntRange(min=1),
        show_default="no limit",
        help="Offers that a home may push per round; for edge, pairs active in the whole market.",
    ),
    click.option(
        "--max-rounds",
        type=click.IntRange(1, 10**9),
        default=Rules.max_rounds,
        help="Close the gate after this many rounds and settle what has been agreed.",
    ),
    click.option("--step", type=float, default=Rules.step, help="The price step of node, edge and standard."),
    click.option(
        "--staleness-cap",
        type=click.IntRange(min=0),
        show_default="from peers / links",
        help="Rounds after which smart selection serves a silent link first; 0 is the paper's literal rule.",
    ),
    click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=Rules.seed, help="Seeds every random choice."),
)

loss_option = click.option(
    "--loss",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.0,
    help="Drop this share of the messages between homes, settlement included.",
)
solver_option = click.option(
    "--solver",
    type=click.Choice(get_args(SolverName)),
    default="auto",
    help="clarabel forces the general cvxpy model.",
)


def rules_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the negotiation options, and passes them on as one `rules` argument."""

    @functools.wraps(command)
    def with_rules(**options: Any) -> None:
        chosen = {rule.name: options.pop(rule.name) for rule in fields(Rules) if rule.name in options}
        command(rules=Rules(**chosen), **options)

    decorated: Callable[..., None] = with_rules
    for option in reversed(_RULE_OPTIONS):
        decorated = option(decorated)
    return decorated
