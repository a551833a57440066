"""The page of a standing home. It runs apart from the agent, and only reads what that has written."""
