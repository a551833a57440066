"""Where each device stands at any time of a plan, which is where the next plan starts from."""

from collections.abc import Sequence

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms

LevelPath = list[float | None]


def level_paths(home: Home, terms: Terms, schedule: Schedule) -> dict[str, LevelPath]:
    """By device: its level at each slot boundary, and then the one that holds afterwards.

    None stands where nothing carries over, as while a car is away.
    """
    paths = {}
    for device, unit in zip(home.devices, home.reservoirs(terms), strict=True):
        levels = [float(unit.level(unit.start_kwh)), *schedule.devices[device.name].level.tolist()]
        spells = device.spells(home.horizon(terms))
        path: LevelPath = [*levels, levels[-1]] if spells is None else [None] * (len(levels) + 1)
        for spell in filter(None, spells or ()):
            first, end = max(spell.start, 0), min(spell.stop + 1, len(levels))
            path[first:end] = levels[first:end]
            if first < end and first < unit.retention.size and not unit.retention[first]:
                path[first] = float(unit.level(0.0 - unit.draw_kwh[first]))
        paths[device.name] = path
    return paths


def level_at(path: Sequence[float | None], position: float) -> float | None:
    """`position` counts slots since the plan's start."""
    if position > len(path) - 2:
        return path[-1]
    slot = max(int(position), 0)
    before, after = path[slot], path[slot + 1]
    if position <= slot:
        return before
    return None if before is None or after is None else before + (position - slot) * (after - before)
