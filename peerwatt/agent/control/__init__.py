"""What devices are told in each slot, and how they obey it. A plan's powers alone suit only its forecasts."""

from peerwatt.agent.control.choice import choose_setpoints
from peerwatt.agent.control.setpoint import MODES, PV, Mode, Setpoint, obeyed_kw, pv_export_limit_kw

__all__ = ["MODES", "PV", "Mode", "Setpoint", "choose_setpoints", "obeyed_kw", "pv_export_limit_kw"]
