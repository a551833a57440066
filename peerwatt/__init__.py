"""Peer-to-peer electricity trading between homes.

The names below are the public Python interface. They load on first use, so that an agent carries none of them.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from peerwatt.agent.forecast import Past, forecast
    from peerwatt.agent.model.kinds.appliance import Appliance
    from peerwatt.agent.model.kinds.device import Device
    from peerwatt.agent.model.kinds.heat_pump import HeatPump
    from peerwatt.agent.model.kinds.water_heater import WaterHeater
    from peerwatt.agent.model.reservoir import Reservoir
    from peerwatt.agent.protocol.checks import step_bounds
    from peerwatt.agent.protocol.roster import Rules, Timing
    from peerwatt.agent.protocol.selection import Choice
    from peerwatt.agent.solvers.general import GeneralSolver
    from peerwatt.backtest.api import run_backtest
    from peerwatt.community.generate import generate_community
    from peerwatt.community.load import load_community
    from peerwatt.community.optimum import central_optimum
    from peerwatt.community.save import save_community
    from peerwatt.errors import InputError, PeerwattError
    from peerwatt.simulation.api import simulate
    from peerwatt.simulation.faults import Crash, Faults, Partition

__all__ = [
    "Appliance",
    "Choice",
    "Crash",
    "Device",
    "Faults",
    "GeneralSolver",
    "HeatPump",
    "InputError",
    "Partition",
    "Past",
    "PeerwattError",
    "Reservoir",
    "Rules",
    "Timing",
    "WaterHeater",
    "central_optimum",
    "forecast",
    "generate_community",
    "load_community",
    "run_backtest",
    "save_community",
    "simulate",
    "step_bounds",
]

_MODULES = {
    "agent.forecast": ("Past", "forecast"),
    "agent.model.kinds.appliance": ("Appliance",),
    "agent.model.kinds.device": ("Device",),
    "agent.model.kinds.heat_pump": ("HeatPump",),
    "agent.model.kinds.water_heater": ("WaterHeater",),
    "agent.model.reservoir": ("Reservoir",),
    "agent.protocol.checks": ("step_bounds",),
    "agent.protocol.roster": ("Rules", "Timing"),
    "agent.protocol.selection": ("Choice",),
    "agent.solvers.general": ("GeneralSolver",),
    "backtest.api": ("run_backtest",),
    "community.generate": ("generate_community",),
    "community.load": ("load_community",),
    "community.optimum": ("central_optimum",),
    "community.save": ("save_community",),
    "errors": ("InputError", "PeerwattError"),
    "simulation.api": ("simulate",),
    "simulation.faults": ("Crash", "Faults", "Partition"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"peerwatt.{module}"), name)
    raise AttributeError(f"module 'peerwatt' has no attribute {name!r}")
