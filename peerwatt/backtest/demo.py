"""Made-up homes for a first backtest."""

from datetime import date
from pathlib import Path

from peerwatt.community.generate import generate_community
from peerwatt.community.save import save_community


def write_demo_community(out: Path) -> Path:
    """One that is there already is kept, with whatever its owner has changed."""
    folder = out / "community"
    if not (folder / "market.toml").exists():
        homes = generate_community(10, 30, seed=1, start=date(2026, 4, 10), days=35, sharing=True, water_heaters=0.2)
        save_community(homes, folder, homes.origin)
    return folder
