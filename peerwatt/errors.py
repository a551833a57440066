"""Failures that a person can act on. The command line prints their message and no traceback."""


class PeerwattError(Exception):
    """Something failed for a reason that the message names. Exit status 1."""


class InputError(PeerwattError):
    """A file or option is wrong. Each problem names the file, the place and the cure. Exit status 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)
