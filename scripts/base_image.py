"""Makes a base image for the Dockerfile where none can be pulled, and prints its name.

    export BASE_IMAGE=$(python scripts/base_image.py) RUNTIME_IMAGE=$(python scripts/base_image.py --runtime)

The runtime image is a few Debian packages, unpacked. The base image adds every wheel that the build needs, so the
build uses no network. Needs a Debian host whose Python is the release's own version. Both images are cached.
"""

import argparse
import hashlib
import platform
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("base-files", "coreutils", "dash", "findutils", "libstdc++6", "python3-venv")
# No package's script is run, which takes minutes. These lines stand in for those that matter.
RUNTIME = """\
FROM scratch
COPY root /
RUN python3 -m compileall -q /usr/lib/python3.* \\
    && cat /usr/share/ca-certificates/mozilla/* > /etc/ssl/certs/ca-certificates.crt \\
    && echo "hosts: files dns" > /etc/nsswitch.conf
"""
BASE = """\
FROM {runtime}
COPY wheels /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)


def exists(image: str) -> bool:
    return subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0


def named(kind: str, *recipe: object) -> str:
    return f"peerwatt-{kind}:{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"


def build(image: str, context: str, dockerfile: str) -> None:
    Path(context, "Dockerfile").write_text(dockerfile)
    run("docker", "build", "--tag", image, context)


def unpack_packages(root: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        # Told that nothing is installed, apt fetches every dependency.
        options = ("Dir::State::status=/dev/null", f"Dir::Cache={cache}", f"Dir::Cache::archives={cache}")
        flags = (f"--option={option}" for option in (*options, "Debug::NoLocking=1", "APT::Sandbox::User=root"))
        run("apt-get", "install", "-qq", "--download-only", "--no-install-recommends", *flags, *PACKAGES)
        for package in sorted(Path(cache).glob("*.deb")):
            run("dpkg", "--extract", package, root)
    run("rm", "-rf", *(root / "usr/share" / name for name in ("doc", "info", "locale", "man")))


def runtime_image() -> str:
    image = named("debian", platform.freedesktop_os_release()["VERSION_CODENAME"], PACKAGES, RUNTIME)
    if not exists(image):
        with tempfile.TemporaryDirectory() as context:
            unpack_packages(Path(context, "root"))
            build(image, context, RUNTIME)
    return image


def base_image() -> str:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [
        *project["build-system"]["requires"],
        # The Dockerfile leaves Matplotlib out.
        *(line for line in project["project"]["dependencies"] if not line.startswith("matplotlib")),
        *project["project"]["optional-dependencies"]["mqtt"],
    ]
    dockerfile = BASE.format(runtime=runtime_image())
    image = named("base", wanted, dockerfile)
    if not exists(image):
        with tempfile.TemporaryDirectory() as context:
            run(
                sys.executable, "-m", "pip", "download", "-q", "--only-binary=:all:", "-d", f"{context}/wheels", *wanted
            )
            build(image, context, dockerfile)
    return image


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runtime", action="store_true", help="make only the image without the wheels")
    try:
        print(runtime_image() if parser.parse_args().runtime else base_image())
    except (subprocess.CalledProcessError, FileNotFoundError) as error:
        sys.exit(f"{error}\nThis needs Docker, and apt with fresh lists: run apt-get update.")
