"""All that runs in one home."""
