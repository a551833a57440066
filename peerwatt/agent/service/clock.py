"""Three times: the driver's steady one, the machine's own, which may be wrong or jump, and the community's."""

NOTICEABLE_S = 30.0


class Clock:
    """The community's time is the machine's own until the bootstrap has told it."""

    def __init__(self, now: float, own_time: float) -> None:
        self._own_lead_s = own_time - now
        self._community_lead_s: float | None = None

    def own(self, now: float) -> float:
        return now + self._own_lead_s

    def community(self, now: float) -> float:
        return now + (self._own_lead_s if self._community_lead_s is None else self._community_lead_s)

    def steady(self, community_time: float) -> float:
        return community_time - self.community(0.0)

    @property
    def is_set(self) -> bool:
        """Whether the bootstrap has told the time."""
        return self._community_lead_s is not None

    @property
    def lead_s(self) -> int:
        """How far the community is ahead of this machine; 0 for the few seconds that do not matter."""
        lead_s = self.community(0.0) - self._own_lead_s
        return round(lead_s) if abs(lead_s) > NOTICEABLE_S else 0

    def set_own(self, own_time: float, now: float) -> bool:
        """Whether it has jumped."""
        before, self._own_lead_s = self._own_lead_s, own_time - now
        return abs(self._own_lead_s - before) > NOTICEABLE_S

    def set_community(self, community_time: float, now: float) -> None:
        self._community_lead_s = community_time - now
