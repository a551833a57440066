"""The agent as a standing service on a home gateway."""
