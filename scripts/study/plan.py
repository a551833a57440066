"""Which runs make up the study."""

from dataclasses import dataclass
from typing import Literal

from peerwatt.agent.protocol.roster import Method, Strategy

PAPER_HOMES, PAPER_PAIRS = 1000, 40_927
EDGE_PAIRS, NODE_LINKS = (15_000, 20_000), (30, 35, 40, 45, 50)
EDGE_GAP, NODE_GAP = 0.5, 0.1
STRATEGIES: tuple[Strategy, ...] = ("smart", "random", "round-robin")


@dataclass(frozen=True)
class Run:
    """By default as the paper has it: no staleness cap, and prices that start from zero."""

    method: Method
    links: int
    select: Strategy = "smart"
    capped: bool = False
    start: Literal["zero", "opening"] = "zero"
    fixed_penalty: bool = False

    @property
    def name(self) -> str:
        marks = {"capped": self.capped, "opening": self.start == "opening", "fixed": self.fixed_penalty}
        return "-".join([self.method, str(self.links), self.select, *(mark for mark in marks if marks[mark])])


@dataclass(frozen=True)
class Plan:
    """The paper's link limits. In a community of another size they are the same shares of the links that exist."""

    edge_pairs: tuple[int, ...]
    node_links: tuple[int, ...]

    @classmethod
    def scaled(cls, homes: int, pairs: int) -> "Plan":
        def times(limits: tuple[int, ...], factor: float) -> tuple[int, ...]:
            return tuple(sorted({max(1, round(limit * factor)) for limit in limits}))

        share = pairs / PAPER_PAIRS
        return cls(times(EDGE_PAIRS, share), times(NODE_LINKS, share * PAPER_HOMES / homes))

    def contrasts(self) -> dict[str, Run]:
        """From the paper's `node` to the default `admm`, one change at a time, at the tightest link limit."""
        links = self.node_links[0]
        return {
            "node, the paper's": Run("node", links),
            "node with the staleness cap": Run("node", links, capped=True),
            "node from the opening price": Run("node", links, start="opening"),
            "admm from zero, fixed penalty": Run("admm", links, capped=True, fixed_penalty=True),
            "admm from zero": Run("admm", links, capped=True),
            "admm, fixed penalty": Run("admm", links, capped=True, start="opening", fixed_penalty=True),
            "admm, the default": admm(links),
        }

    def runs(self) -> list[Run]:
        """The most telling first, so that a study cut short still says something."""
        tightest, *others = self.node_links
        runs = [admm(tightest), *(Run("node", tightest, select) for select in STRATEGIES), *self.contrasts().values()]
        runs += [Run("edge", pairs, select) for pairs in self.edge_pairs for select in STRATEGIES]
        runs += [admm(links, select) for links in self.node_links for select in STRATEGIES]
        runs += [Run("node", links, select) for links in others[::-2] + others[-2::-2] for select in STRATEGIES]
        return list(dict.fromkeys(runs))


def admm(links: int, select: Strategy = "smart") -> Run:
    """As Peerwatt runs it by default."""
    return Run("admm", links, select, capped=select == "smart", start="opening")
