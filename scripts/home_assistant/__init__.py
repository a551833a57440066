"""Runs Peerwatt against real Home Assistant Core and Mosquitto. See __main__.py."""
