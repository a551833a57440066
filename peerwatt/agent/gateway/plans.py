"""Moved to `peerwatt.agent.service.plans`."""

from peerwatt.agent.service.plans import StoredPlan, current_slot, slots_in_force

__all__ = ["StoredPlan", "current_slot", "slots_in_force"]
