"""Refusing rules that cannot work, before any home negotiates."""

import math
from typing import NamedTuple, get_args

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Method, Rules, Strategy
from peerwatt.errors import InputError


class StepBounds(NamedTuple):
    """Steps below these are proved to converge. They are far below the steps that work."""

    edge: float  # the paper's Theorem 2, for `standard` too
    node: float  # its Theorem 3


def step_bounds(alpha: float, homes: int, staleness_rounds: int) -> StepBounds:
    """Each home's cost is 2·alpha-strongly convex in its trades."""
    one_home = 1 / (2 * alpha)
    return StepBounds(2 / (homes * one_home), 1 / (homes * one_home / 2 + 2 * staleness_rounds * one_home))


def check_rules(rules: Rules, terms: Terms, oracle: bool = False) -> None:
    """`oracle` says whether something sees every home's proposals, which only the simulator can."""
    if problems := _range_problems(rules) or _method_problems(rules, terms, oracle):
        raise InputError(*problems)


def _range_problems(rules: Rules) -> list[str]:
    requirements = [
        ("method", rules.method in get_args(Method), "one of " + ", ".join(get_args(Method))),
        ("select", rules.select in get_args(Strategy), "one of " + ", ".join(get_args(Strategy))),
        ("links", rules.links is None or rules.links >= 1, "1 or more"),
        ("max_rounds", rules.max_rounds >= 1, "1 or more"),
        ("step", 0 < rules.step < math.inf, "a positive number"),
        ("staleness_cap", rules.staleness_cap is None or rules.staleness_cap >= 0, "0 or more"),
        ("tolerance", 0 <= rules.tolerance < 1, "at least 0 and below 1"),
        ("seed", rules.seed >= 0, "0 or more"),
    ]
    return [f"{name} is {getattr(rules, name)!r}, but must be {cure}." for name, met, cure in requirements if not met]


def _method_problems(rules: Rules, terms: Terms, oracle: bool) -> list[str]:
    if rules.method == "admm":
        return []
    problems = []
    if rules.method == "standard" and rules.links is not None:
        problems.append("--method standard sends to every peer in every round. Leave out --links, or use edge or node.")
    if rules.needs_oracle and not oracle:
        problems.append(
            "--method edge with --select smart needs the paper's oracle, which sees every home's offers, and real"
            " agents have none. Use --select random or round-robin, or `peerwatt simulate`."
        )
    if terms.alpha <= 0:
        problems.append(
            f"--method {rules.method} needs strongly convex costs, but market.toml has [fee] alpha = 0."
            " Use --method admm, or a positive alpha."
        )
    elif rules.step >= 2 * terms.alpha:
        # A price error e moves each end's offer by e / (2·alpha), so one step multiplies it by 1 − step / alpha.
        problems.append(
            f"--step {rules.step:g} diverges: with [fee] alpha = {terms.alpha:g} in market.toml, each step of"
            f" {2 * terms.alpha:g} or more overshoots the price by as much as it corrects."
            f" Try --step {terms.alpha / 2:g}, or --method admm, which needs no step."
        )
    return problems
