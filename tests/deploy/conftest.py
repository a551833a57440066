import fcntl
import os
import shutil
import subprocess
import sys

import pytest

from tests.deploy.support import Project, run
from tests.support import ROOT, require


def works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


@pytest.fixture(scope="session")
def composes():
    """The command of each major version that is to be had here."""
    require(works("docker", "info"), "a Docker engine")
    found = [[*command] for command in (("docker", "compose"), ("docker-compose",)) if works(*command, "version")]
    versions = {"v1" if run(*command, "version", "--short").startswith("1.") else "v2": command for command in found}
    if "v2" not in versions and shutil.which("apt-get"):
        unpacked = subprocess.run(["sh", ROOT / "scripts/compose_v2.sh"], capture_output=True, text=True)
        if unpacked.returncode == 0:
            versions["v2"] = [unpacked.stdout.strip()]
    require(versions, "Docker Compose")
    return versions


@pytest.fixture(scope="session")
def checkout(composes, tmp_path_factory):
    """A copy of the checkout whose demo image is built, and the images that it took, by variable."""
    require(shutil.which("apt-get") and os.geteuid() == 0, "Debian and root, to make a base image")
    copy = tmp_path_factory.mktemp("checkout")
    for name in ("peerwatt", "deploy"):
        shutil.copytree(ROOT / name, copy / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__", "out"))
    for name in ("Dockerfile", ".dockerignore", "pyproject.toml"):
        shutil.copy(ROOT / name, copy)
    with (ROOT / "Dockerfile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # parallel workers share the first one's cached layers
        make = sys.executable, ROOT / "scripts/base_image.py"
        images = {"BASE_IMAGE": run(*make).strip(), "RUNTIME_IMAGE": run(*make, "--runtime").strip()}
        Project(next(iter(composes.values())), copy / "deploy", images).compose("build")
    return copy, images
