"""A whole market as processes on this machine."""
