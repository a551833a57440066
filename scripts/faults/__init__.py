"""Seeded fault schedules in the simulator, checked against the promises in docs/faults.md."""
