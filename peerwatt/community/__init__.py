"""Tools that see a whole community."""
