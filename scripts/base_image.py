"""Makes a base image for the Dockerfile where none can be pulled, and prints its name.

    export BASE_IMAGE=$(python scripts/base_image.py)

The image is Debian with Python, and holds every wheel that the build needs, so the build uses no network.
Needs root, debootstrap, and a Debian host whose Python is the release's own version. Both layers are cached.
"""

import hashlib
import platform
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCKERFILE = """\
FROM {system}
COPY wheels /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)


def exists(image: str) -> bool:
    return subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0


def mirror(release: str) -> str:
    """The one that apt uses on this machine."""
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}", "Origin: Debian"]
    mirrors = subprocess.check_output(query, text=True).split()
    if not mirrors:
        sys.exit(f"apt knows no mirror of Debian {release}: run apt-get update")
    return mirrors[0]


def system_image() -> str:
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    image = f"peerwatt-debian:{release}"
    if not exists(image):
        with tempfile.TemporaryDirectory() as scratch:
            root, archive = Path(scratch, "root"), Path(scratch, "root.tar")
            run("debootstrap", "--variant=minbase", "--include=python3,python3-venv", release, root, mirror(release))
            unwanted = ("./var/cache/apt", "./var/lib/apt/lists", "./usr/share/doc", "./usr/share/locale")
            run("tar", "-C", root, *(f"--exclude={path}" for path in unwanted), "-cf", archive, ".")
            run("docker", "import", archive, image)
    return image


def base_image() -> str:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["mqtt"],
    ]
    system = system_image()
    image = f"peerwatt-base:{hashlib.sha256(repr((system, wanted, DOCKERFILE)).encode()).hexdigest()[:12]}"
    if not exists(image):
        with tempfile.TemporaryDirectory() as context:
            run(
                sys.executable, "-m", "pip", "download", "-q", "--only-binary=:all:", "-d", f"{context}/wheels", *wanted
            )
            Path(context, "Dockerfile").write_text(DOCKERFILE.format(system=system))
            run("docker", "build", "--tag", image, context)
    return image


if __name__ == "__main__":
    print(base_image())
