"""What is wrong at present, for the log, `peerwatt status`, MQTT and the dashboard."""

import logging
from dataclasses import dataclass

log = logging.getLogger(__name__)

LAST_KNOWN = "The agent plans on what it last knew."


@dataclass(frozen=True)
class Problem:
    what: str
    cure: str


class Problems:
    """At most one per subject, from any thread. Each is logged when it begins and when it ends."""

    def __init__(self) -> None:
        self._by_subject: dict[str, Problem] = {}

    def __contains__(self, subject: str) -> bool:
        return subject in self._by_subject

    def note(self, subject: str, problem: Problem | None) -> None:
        if problem is None:
            if ended := self._by_subject.pop(subject, None):
                log.info("No longer so: %s", ended.what)
        elif problem != self._by_subject.get(subject):
            self._by_subject[subject] = problem
            log.warning("%s %s", problem.what, problem.cure)

    def current(self) -> list[Problem]:
        return list(dict.fromkeys(self._by_subject.copy().values()))
