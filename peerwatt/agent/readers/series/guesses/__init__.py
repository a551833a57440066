"""What is inferred where no setting, statement of the file or layout decides.

A publisher's habit is no guess: it belongs in layouts.toml.
"""
