"""A home's whole life as one state machine, which the gateway, `run`, the simulator and the backtest all drive."""
