"""Living through measured days with every home's service, and what that would have cost."""
