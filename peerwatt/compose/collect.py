"""Fetching a Swarm stack's results from the containers on one Docker engine."""

import json
import shutil
import subprocess
import tempfile
from datetime import datetime
from pathlib import Path

from peerwatt.agent.storage.results import RESULT_FILES
from peerwatt.compose.manifest import read_manifest
from peerwatt.compose.summary import conclude
from peerwatt.errors import PeerwattError


def collect(out: Path) -> str:
    """Adds to what earlier calls fetched from other engines. Returns the summary once every home is there."""
    manifest = read_manifest(out)
    ids = _docker("ps", "--quiet", "--filter", f"label=peerwatt.cluster={manifest.name}").split()
    containers = json.loads(_docker("inspect", *ids)) if ids else []
    if not containers:
        raise PeerwattError("This Docker engine runs no home of the stack. Deploy it, or point DOCKER_HOST at a node.")
    for container in containers:
        home = container["Config"]["Labels"].get("peerwatt.home")
        with tempfile.TemporaryDirectory() as fetched:
            _docker("cp", f"{container['Id']}:/out/.", fetched)
            files = [file for name in RESULT_FILES if (file := Path(fetched, name)).is_file() and not file.is_symlink()]
            if home in manifest.homes and Path(fetched, "result.json") in files:  # which is written last
                for file in files:
                    shutil.copy2(file, out / "homes" / home)
    if missing := [home for home in manifest.homes if not (out / "homes" / home / "result.json").exists()]:
        raise PeerwattError(
            f"No results yet from {len(missing):,} of {len(manifest.homes):,} homes, such as {missing[0]}."
            " Collect again when they have settled, or with DOCKER_HOST pointing at their node."
        )
    began = min(datetime.fromisoformat(container["Created"]).timestamp() for container in containers)
    return conclude(out, manifest.homes, began)


def _docker(*arguments: str) -> str:
    if not shutil.which("docker"):
        raise PeerwattError("Collecting needs the `docker` command, which is not installed here.")
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True)
    if done.returncode:
        raise PeerwattError(f"`docker {arguments[0]}` failed: {done.stderr.strip()}")
    return done.stdout
