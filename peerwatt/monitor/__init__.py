"""The optional monitor: anonymous reports in, aggregates out. It takes no part in trading."""
