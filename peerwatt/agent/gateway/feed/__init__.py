"""What a home measures, and what it expects from that.

`sources` reads sources.toml. Three collectors, `recorder`, `topics` and `files`, fill the `memory` from threads of
their own, and `feed` answers the trading thread from that memory alone.
"""
