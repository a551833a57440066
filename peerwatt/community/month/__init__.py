"""Closing a period from the statements that members send to the organiser."""
