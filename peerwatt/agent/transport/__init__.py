"""Encrypted ZeroMQ connections, each bound to a public key."""
