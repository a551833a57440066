"""A community as containers, for Docker Compose or Swarm."""
