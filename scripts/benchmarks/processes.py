"""Timing `peerwatt run` and weighing its processes. Memory figures need Linux."""

import contextlib
import json
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PEERWATT = [sys.executable, "-m", "peerwatt"]


@dataclass(frozen=True)
class Measurement:
    wall_s: float
    cpu_s: float
    summary: dict[str, Any]
    private_mib: list[float]  # each child's peak; empty unless sampled

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s ({self.cpu_s:.1f} s of CPU), {self.summary['rounds']} rounds"


def measure_run(
    folder: Path, out: Path, *options: str, sample_s: float | None = None, quiet: bool = True
) -> Measurement:
    """From the command's start to its exit. Sampling memory takes time from the agents."""
    began, cpu_before, peaks = time.perf_counter(), _children_cpu_s(), dict[str, float]()
    command = [*PEERWATT, "run", str(folder), "--out", str(out), *options]
    output = subprocess.DEVNULL if quiet else None
    with subprocess.Popen(command, stdout=output, stderr=output) as launcher:
        while sample_s and launcher.poll() is None:
            for pid, private_mib in _private_mib_of_agents(launcher.pid).items():
                peaks[pid] = max(private_mib, peaks.get(pid, 0))
            with contextlib.suppress(subprocess.TimeoutExpired):
                launcher.wait(sample_s)
    if launcher.returncode:
        sys.exit(f"This failed: {' '.join(command)}")
    wall_s, summary = time.perf_counter() - began, json.loads((out / "summary.json").read_text())
    return Measurement(wall_s, _children_cpu_s() - cpu_before, summary, list(peaks.values()))


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _private_mib_of_agents(launcher: int) -> dict[str, float]:
    found = {}
    with contextlib.suppress(OSError):
        for pid in Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split():
            title = Path(f"/proc/{pid}/comm").read_text().strip()
            if title.startswith("pw:") and title != "pw:check" and not title.startswith("pw:the "):
                lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
                found[pid] = sum(int(line.split()[1]) for line in lines if line.startswith("Private_")) / 1024
    return found
