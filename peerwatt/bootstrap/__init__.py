"""The roster service. It takes no part in trading."""
