"""The bytes that travel between homes, and between a home and the bootstrap."""
