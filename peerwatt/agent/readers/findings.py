"""What is noticed while reading, gathered so that a person hears of everything at once."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from peerwatt.errors import InputError

MAX_LISTED = 40

log = logging.getLogger("peerwatt.readers")


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Notes the problems of a step that fails, and lets reading go on."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def conclude(self) -> None:
        """Logs the warnings and raises the problems."""
        for warning in _shortened(self.warnings):
            log.warning("%s", warning)
        if self.problems:
            raise InputError(*_shortened(self.problems))


def _shortened(messages: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(messages))
    more = len(distinct) - MAX_LISTED
    return distinct if more <= 0 else [*distinct[:MAX_LISTED], f"... and {more:,} more; `peerwatt check` lists all."]


def quoted(value: object) -> str:
    """A user's text, made short and safe for a terminal."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"


def listing(names: Iterable[str], most: int = 20) -> str:
    known = list(names)
    return ", ".join(map(quoted, known[:most])) + (f" and {len(known) - most:,} more" if len(known) > most else "")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    from difflib import get_close_matches
    from itertools import islice

    by_lower = {choice.lower(): choice for choice in islice(choices, 2000)}
    near = get_close_matches(word.lower()[:100], by_lower, n=1)
    return f" Did you mean {quoted(by_lower[near[0]])}?" if near else ""
