"""The peer graph as flat arrays with one entry per direction of a pair, for routing in bulk."""

from collections.abc import Sequence

import numpy as np

from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Ints


class Topology:
    """Home `h` reaches its `p`-th peer over link `first_link[h] + p`."""

    def __init__(self, rosters: Sequence[Roster]) -> None:
        self.number = {roster.home: number for number, roster in enumerate(rosters)}
        counts = [len(roster.peers) for roster in rosters]
        self.first_link: Ints = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        self.sender: Ints = np.repeat(np.arange(len(rosters)), counts)
        self.receiver = np.array([self.number[peer.id] for roster in rosters for peer in roster.peers], np.int64)
        self.pair = np.array([peer.pair_index for roster in rosters for peer in roster.peers], np.int64)
        self.ends: Ints = np.argsort(self.pair, kind="stable").reshape(-1, 2)  # each pair's two links
        opposite = np.empty_like(self.pair)
        opposite[self.ends] = self.ends[:, ::-1]
        self.sender_position: Ints = opposite - self.first_link[self.receiver]  # in the receiver's roster

    def links_of(self, home: int) -> slice:
        return slice(self.first_link[home], self.first_link[home + 1])
