"""Negotiation and settlement: a state machine with no sockets, clock, files or global randomness."""
