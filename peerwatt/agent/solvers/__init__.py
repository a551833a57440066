"""Solvers of one home's problem."""
