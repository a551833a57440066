"""The container that waits for every home's results and then writes summary.json and the report."""

import os
import sys
import time
from pathlib import Path

from peerwatt.compose.manifest import Manifest, read_manifest
from peerwatt.errors import PeerwattError

POLL_S = 0.25


def await_results(out: Path, manifest: Manifest, began: float) -> list[str]:
    """The homes that have not written results since `began`, once all have or the rest cannot be alive."""
    missing, give_up_at = manifest.homes, float("inf")
    while time.monotonic() < give_up_at:
        waiting = [home for home in missing if _written_at(out, home) < began]
        if waiting != missing:
            missing, give_up_at = waiting, time.monotonic() + manifest.wait_s
            print(f"{len(manifest.homes) - len(missing):,} of {len(manifest.homes):,} homes have settled.")
        if not missing:
            break
        time.sleep(POLL_S)
    return missing


def conclude(out: Path, homes: list[str], began: float) -> str:
    """Writes summary.json and the report, and returns the summary for a person."""
    from peerwatt.community.results import read_result
    from peerwatt.community.summary import summarise, summary_text, write_summary
    from peerwatt.report import write_report

    results = [read_result(out / "homes" / home / "result.json") for home in homes]
    summary = summarise(results, max(began, *(_written_at(out, home) for home in homes)) - began)
    write_summary(out, summary)
    write_report(out)
    return summary_text(summary)


def watch(out: Path, state: Path) -> None:
    # The volume outlives restarts but not `down -v`, and so tells this market's results from an earlier one's.
    mark = state / "began"
    if not mark.exists():
        made_at = state.stat().st_ctime_ns  # before any home started, however slow this container was
        mark.touch()
        os.utime(mark, ns=(made_at, made_at))
        for earlier in ("summary.json", "report.html"):
            (out / earlier).unlink(missing_ok=True)
    manifest, began = read_manifest(out), mark.stat().st_mtime
    missing = await_results(out, manifest, began)
    print(conclude(out, [home for home in manifest.homes if home not in missing], began))
    print("The results and report.html are written. The other containers stay up until they are stopped.")
    if missing:
        raise PeerwattError(f"No results from {', '.join(missing)}. Their containers' logs say why.")


def _written_at(out: Path, home: str) -> float:
    path = out / "homes" / home / "result.json"
    return path.stat().st_mtime if path.exists() else 0.0


if __name__ == "__main__":
    try:
        watch(Path("/out"), Path("/state"))
    except (PeerwattError, OSError) as error:
        sys.exit(f"Error: {error}")
