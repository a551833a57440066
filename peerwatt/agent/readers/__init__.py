"""Reading people's files: the TOML files, peers.csv and time series."""
