"""The agents' own state machine on a seeded virtual clock and network."""
