"""The study's folder, which holds each finished run, so that an interrupted study goes on where it was."""

import csv
import hashlib
import json
import zipfile
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.storage.results import csv_text
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.errors import InputError
from peerwatt.simulation.indexes import Round
from scripts.study.plan import Run

FORMAT = 1


def fingerprint(community: Community) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray) else str(value)

    parts = asdict(community.terms), [asdict(home) for home in community.homes.values()], community.pairs
    return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Folder:
    path: Path

    def claim(self, settings: dict[str, Any]) -> None:
        """Starts a study with these settings, or makes sure that the one here has the same."""
        file, settings = self.path / "study.json", {"format": FORMAT} | settings
        if not file.exists():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.glob("[!.]*"))):
                raise InputError(f"{self.path}: is in use, and holds no study. Choose another --out.")
            replace_file(file, json.dumps(settings, indent=2) + "\n")
            return
        try:
            stored = dict(json.loads(file.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{file}: is damaged, so its runs cannot be trusted. Choose another --out.") from None
        if other := [
            f"{key} {stored.get(key)!r}, not {value!r}" for key, value in settings.items() if stored.get(key) != value
        ]:
            raise InputError(
                f"{file}: this study has other settings ({'; '.join(other)}). Repeat those, or choose another --out."
            )

    def read_curve(self, run: Run) -> list[Round]:
        """Empty for a run that has yet to finish."""
        if not (file := self._curve_file(run)).exists():
            return []
        try:
            rows = list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))
            curve = [Round(*(_number(name, row[name]) for name in Round._fields)) for row in rows]
        except (KeyError, TypeError, ValueError, csv.Error):
            curve = []
        if not curve or any(row.round >= following.round for row, following in pairwise(curve)):
            raise InputError(f"{file}: is not as the study wrote it. Delete it, and that run is made again.")
        return curve

    def write_curve(self, run: Run, curve: list[Round]) -> None:
        replace_file(self._curve_file(run), csv_text(Round._fields, curve))

    def read_optimum(self) -> dict[str, Floats] | None:
        """None if it is missing or damaged, since it can be worked out again."""
        try:
            with (self.path / "optimum.npz").open("rb") as file:
                return dict(np.load(file))
        except (OSError, EOFError, ValueError, zipfile.BadZipFile):
            return None

    def write_optimum(self, arrays: dict[str, Any]) -> None:
        np.savez(self.path / "optimum.npz", **arrays)

    def _curve_file(self, run: Run) -> Path:
        return self.path / "runs" / f"{run.name}.csv"


def _number(column: str, text: str) -> Any:
    return int(text) if column in ("round", "messages", "bytes") else float(text)
