"""How a home learns, from its peers alone, that nothing changes anywhere any more.

The count is 0 while the home is busy, and otherwise one more than the least of its own and its peers' counts. Past the
graph's diameter it knows that all are quiet. Past twice that, it knows that all know.

The roster's diameter holds only while every pair is there. A home that loses one starts a survey: a wave that counts
the hops from that home to every other. Counts start again with each survey, so by the time one has passed twice the
farthest hops, the wave has reached everyone.
"""

from peerwatt.agent.protocol.messages import MAX_COUNT, Survey
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Ints


class StopCounter:
    def __init__(self, roster: Roster, survey: Survey | None = None) -> None:
        self.count = 0
        self.is_held = False  # all are quiet, and yet the last tick did not raise the count
        self.survey = survey or Survey()
        self._roster = roster
        self._lost_a_pair = False

    @property
    def diameter(self) -> int:
        if not self.survey.number:
            return self._roster.diameter
        return max(self._roster.diameter, 2 * self.survey.farthest + 1)

    @property
    def all_quiet(self) -> bool:
        return self.count > self.diameter

    @property
    def all_know(self) -> bool:
        return self.count > 2 * self.diameter

    def restart(self) -> None:
        self.count = 0

    def lose_pair(self) -> None:
        self._lost_a_pair = True

    def tick(self, quiet: bool, peer_counts: Ints, peer_surveys: Ints, hold: bool = False) -> None:
        """Ends a round or step. A home that holds stays at the diameter, so that no count passes twice that."""
        if not self._follow(peer_surveys):
            self.count = 0
        before = self.count
        earned = 1 + max(0, int(peer_counts.min(initial=before))) if quiet else 0
        self.count = min(earned, self.diameter if hold else MAX_COUNT)
        self.is_held = earned > self.diameter and self.count == before

    def _follow(self, heard: Ints) -> bool:
        """Takes the remaining peers' surveys, one per row. Returns whether all are still in the same one."""
        before = self.survey.number
        if not (before or self._lost_a_pair or heard.any()):
            return True
        number, hops, farthest = self.survey
        numbers, their_hops, their_farthest = heard.T
        if (newest := int(numbers.max(initial=0))) > number:
            number, hops = newest, int(their_hops[numbers == newest].min()) + 1
        if self._lost_a_pair:
            number, hops, self._lost_a_pair = self._own_number_above(number), 0, False
        longest = self._roster.pair_count  # no path is longer, whatever a peer says
        farthest = max(farthest, hops, int(their_farthest.max(initial=0)))
        self.survey = Survey(number, min(hops, longest), min(farthest, longest))
        return number == before and bool((numbers == number).all())

    def _own_number_above(self, number: int) -> int:
        """Each end of each pair has a remainder of its own, so no two homes start the same survey."""
        ends, peer = 2 * self._roster.pair_count, self._roster.peers[0]
        return min((number // ends + 1) * ends + 2 * peer.pair_index + (self._roster.home > peer.id), MAX_COUNT)
