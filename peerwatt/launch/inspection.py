"""Checking a community in a process of its own, so that no agent inherits another home's data through the fork."""

import os
import pickle
from dataclasses import dataclass
from pathlib import Path

from peerwatt.agent.model.terms import Terms
from peerwatt.community.load import load_community
from peerwatt.errors import PeerwattError
from peerwatt.launch.children import Children


@dataclass(frozen=True)
class PublicPart:
    terms: Terms
    pairs: list[tuple[str, str]]


class Inspection:
    """Starts at once, and runs while the launcher loads the solver."""

    def __init__(self, folder: Path, children: Children) -> None:
        self._folder = folder
        self._answer, theirs = os.pipe()
        try:
            children.start("check", lambda: self._inspect(theirs), keep=theirs)
        finally:
            os.close(theirs)

    def result(self) -> PublicPart:
        with os.fdopen(self._answer, "rb") as pipe:
            data = pipe.read()
        answer = pickle.loads(data) if data else PeerwattError(f"{self._folder}: the check of the homes was killed.")
        if isinstance(answer, Exception):
            raise answer
        assert isinstance(answer, PublicPart)
        return answer

    def _inspect(self, descriptor: int) -> None:
        answer: PublicPart | Exception
        try:
            community = load_community(self._folder)
            answer = PublicPart(community.terms, community.pairs)
        except Exception as error:
            answer = error
        with os.fdopen(descriptor, "wb") as pipe:
            pickle.dump(answer, pipe)
