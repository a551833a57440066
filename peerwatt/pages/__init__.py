"""What the pages share: a frame, a style and chart helpers."""
