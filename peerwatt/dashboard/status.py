"""The agent's last word, and every problem in it with its cure."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from peerwatt.agent.gateway.presence import read_presence
from peerwatt.agent.gateway.problem import Problem
from peerwatt.errors import PeerwattError

_HARMLESS_LINKS = {"connected": "Connected", "being dialled": "Connecting", "not in any open market": "Idle"}
_STILL_ASKING = "no answer yet"


class Peer(msgspec.Struct, frozen=True):
    id: str
    link: str = ""


class _Market(msgspec.Struct, frozen=True):
    opens: str = ""


class _Skipped(msgspec.Struct, frozen=True):
    market: str
    problems: tuple[str, ...] = ()


class _Unconfirmed(msgspec.Struct, frozen=True):
    peer: str
    market: str


class Status(msgspec.Struct, frozen=True):
    """What the page uses of `read_presence`. Older agents leave some of it out."""

    agent: str
    home: str | None = None
    phase: str = ""
    next_market: _Market | None = None
    waiting_for: str | None = None
    skipped: _Skipped | None = None
    problems: tuple[Problem, ...] = ()
    peers: tuple[Peer, ...] = ()
    unconfirmed: tuple[_Unconfirmed, ...] = ()
    clock_lead_s: float = 0.0

    def link(self, peer: str) -> str:
        link = next((known.link for known in self.peers if known.id == peer), None)
        return "" if link is None or self.agent != "running" else _HARMLESS_LINKS.get(link, "Unreachable")


def read_status(state: Path) -> Status:
    """What keeps it from being read is one of its problems."""
    agent = "unknown"
    try:
        presence = read_presence(state)
        agent = str(presence["agent"])
        return msgspec.convert(presence, Status)
    except msgspec.ValidationError as error:
        problem = Problem(f"{state / 'status.json'} is damaged ({error}).", "Restart the agent, which writes it anew.")
    except (PeerwattError, OSError) as error:
        problem = problem_of(error)
    return Status(agent, problems=(problem,))


def problem_of(error: PeerwattError | OSError) -> Problem:
    if isinstance(error, PeerwattError):  # its first sentence says what is wrong, and the rest is the cure
        what, _, cure = str(error).partition(". ")
        return Problem(f"{what}." if cure else what, cure)
    cure = "Run the dashboard as the agent's user, and give it the home's folder or --state."
    return Problem(f"{error.filename} cannot be read ({error.strerror}).", cure)


def agent_problems(status: Status) -> Iterator[Problem]:
    """The gravest first."""
    if status.agent == "stopped":
        yield Problem(
            "The agent is stopped. This home does not trade, and its devices get no orders.",
            "Start it with `peerwatt agent`, or start its service or app. If it stops again, its log says why.",
        )
    elif status.agent == "stalled":
        yield Problem(
            "The agent has stalled: it is running, but has shown no sign of life for minutes.",
            "Restart it, which loses no contract. Check that its disk is not full, and read its log.",
        )
    if skipped := status.skipped:
        yield Problem(
            " ".join([f"Market {skipped.market} is skipped.", *skipped.problems]),
            "Mend the cause, and keep the agent running. It then joins this market, or the next, by itself.",
        )
    yield from status.problems
    if status.agent == "running":
        yield from _network_problems(status)
    if lead_s := status.clock_lead_s:
        yield Problem(
            f"This machine's clock is {abs(lead_s):.0f} s {'behind' if lead_s > 0 else 'ahead of'} the community's.",
            "The agent follows the community's. Turn on network time (NTP) here, or ask the organiser to.",
        )


def _network_problems(status: Status) -> Iterator[Problem]:
    if status.waiting_for and status.phase != "starting" and not status.waiting_for.endswith(_STILL_ASKING):
        yield Problem(
            f"The agent is waiting for {status.waiting_for.rstrip('.')}.",
            "Check this home's internet connection. If that works, send the organiser this message.",
        )
    by_cause: dict[str, list[str]] = {}
    for peer in status.peers:
        if peer.link not in _HARMLESS_LINKS:
            by_cause.setdefault(peer.link.removeprefix("unreachable: ").rstrip("."), []).append(peer.id)
    for cause, peers in by_cause.items():
        yield Problem(
            f"No connection with {', '.join(peers)}: {cause}.",
            "Ask whether their agent runs. One of you must be reachable from outside, by a forwarded port or a VPN."
            " Trade with the others goes on.",
        )


def unconfirmed_problems(held: Iterable[tuple[str, str]]) -> Iterator[Problem]:
    """From pairs of a peer and a market."""
    by_peer: dict[str, list[str]] = {}
    for peer, market in sorted(held):
        by_peer.setdefault(peer, []).append(market)
    for peer, markets in by_peer.items():
        more = f" and {len(markets) - 1} more" if len(markets) > 1 else ""
        yield Problem(
            f"The contract with {peer} in market {markets[0]}{more} is unconfirmed, and is not counted.",
            "It is cleared up once both agents run and reach each other. If it stays, compare statements with them.",
        )
