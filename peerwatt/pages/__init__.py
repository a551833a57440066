"""What the report and the live page share: a frame, a style and chart helpers."""
