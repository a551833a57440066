"""Plain tables for a terminal."""

from collections.abc import Sequence


def aligned(header: Sequence[str], rows: Sequence[Sequence[str | int | float]], digits: int = 2) -> str:
    """Text stands to the left and numbers to the right."""
    cells = [
        [f"{cell:z.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = [str.ljust if isinstance(cell, str) else str.rjust for cell in rows[0]]
    lines = (zip(sides, row, widths, strict=True) for row in cells)
    return "\n".join("  ".join(side(cell, width) for side, cell, width in line).rstrip() for line in lines)
