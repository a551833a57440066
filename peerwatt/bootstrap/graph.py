"""From the public graph to each member's own roster."""

import math
from collections.abc import Iterable, Sequence

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing

PENALTY_FACTOR = 0.45
EXACT_DIAMETER_WORK = 5_000_000


def build_rosters(
    market_id: str, terms: Terms, rules: Rules, timing: Timing, homes: Iterable[str], pairs: Sequence[tuple[str, str]]
) -> dict[str, Roster]:
    """Peers come sorted by id, without keys and addresses."""
    links: dict[str, dict[str, int]] = {home: {} for home in homes}
    for index, (a, b) in enumerate(pairs):
        links[a][b] = links[b][a] = index
    diameters = _diameter_bounds(links)

    def peers_of(home: str) -> tuple[Peer, ...]:
        return tuple(
            Peer(peer, pair_penalty(terms, len(links[home]), len(links[peer])), index)
            for peer, index in sorted(links[home].items())
        )

    return {
        home: Roster(market_id, home, terms, rules, timing, peers_of(home), diameters[home], len(pairs))
        for home in links
    }


def pair_penalty(terms: Terms, peer_count_a: int, peer_count_b: int) -> float:
    return PENALTY_FACTOR * terms.opening_price * math.sqrt((peer_count_a + peer_count_b) / 2)


def _diameter_bounds(links: dict[str, dict[str, int]]) -> dict[str, int]:
    bounds: dict[str, int] = {}
    for home in links:
        if home not in bounds:
            piece, radius = _explore(links, home)
            affordable = radius * sum(len(links[member]) for member in piece) <= EXACT_DIAMETER_WORK
            bounds |= dict.fromkeys(piece, _diameter(links, piece) if affordable else 2 * radius)
    return bounds


def _explore(links: dict[str, dict[str, int]], start: str) -> tuple[set[str], int]:
    """The piece of the graph around `start`, and the distance to its farthest home."""
    piece, frontier, radius = {start}, {start}, 0
    while frontier := {peer for home in frontier for peer in links[home]} - piece:
        piece |= frontier
        radius += 1
    return piece, radius


def _diameter(links: dict[str, dict[str, int]], piece: set[str]) -> int:
    """Grows every home's reach, held as a bit set, by one hop at a time."""
    reach = {home: 1 << bit for bit, home in enumerate(piece)}
    everyone, hops = (1 << len(piece)) - 1, 0
    while any(known != everyone for known in reach.values()):
        before, hops = reach.copy(), hops + 1
        for home in piece:
            for peer in links[home]:
                reach[home] |= before[peer]
    return hops
