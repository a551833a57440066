"""How a field of a device is written in home.toml. Reading, saving and describing all follow these."""

from dataclasses import MISSING, dataclass, field, fields
from datetime import time
from typing import Any, Literal

from peerwatt.limits import MAX_POWER_KW

Form = Literal["number", "share", "choice", "clock", "timetable", "amounts", "series"]
Weekly = tuple[time | None, ...]  # a time of day, or none, from Monday to Sunday
Amounts = tuple[tuple[time, float], ...]  # by time of day


@dataclass(frozen=True)
class Key:
    form: Form = "number"
    low: float = 0.0
    high: float = MAX_POWER_KW
    above: bool = False  # `low` itself is refused
    choices: tuple[str, ...] = ()
    quantity: str = ""  # what a series holds: "temperature", "water" or "limit"
    like: str = ""  # the key whose value is this one's default in a file
    required: bool = False  # in a file, even though the field has a default


def key(default: Any = MISSING, form: Form = "number", **rules: Any) -> Any:
    """A field with rules. One without them is a number that is not negative."""
    # Two placed cars are equal if their slots are, however their stays were written.
    return field(default=default, compare=form != "timetable", metadata={"key": Key(form, **rules)})


def temperature(default: Any = MISSING, low: float = 0.0, high: float = 95.0) -> Any:
    return key(default, low=low, high=high)


def derived(default: Any) -> Any:
    """A field that placing the device fills in, and that no file has."""
    return field(default=default, metadata={"key": None})


def keys_of(kind: Any) -> dict[str, tuple[Key, Any]]:
    """Each key's rules and its default, which may be MISSING."""
    listed = {it.name: (it.metadata.get("key", Key()), it.default) for it in fields(kind)}
    return {name: entry for name, entry in listed.items() if entry[0] is not None}
