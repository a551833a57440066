"""Peer-to-peer electricity trading between homes."""
