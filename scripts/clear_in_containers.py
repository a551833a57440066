"""Clears a community with one container per home, checks the results, and removes the containers.

    python scripts/clear_in_containers.py DIR OUT [--referee PROGRAM]

Set BASE_IMAGE where no image can be pulled: see base_image.py.
"""

import os
import secrets
import shlex
import subprocess
import sys
import time
from pathlib import Path

import click

PEERWATT = [sys.executable, "-m", "peerwatt"]


def installed_compose() -> str:
    has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    return "docker compose" if has_plugin else "docker-compose"


@click.command(help=__doc__)
@click.argument("folder", metavar="DIR")
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--referee", help="A Python program that also judges the results, given DIR and OUT.")
@click.option("--compose", default=installed_compose, help="The Compose command, if not the installed one.")
def main(folder: str, out: Path, referee: str | None, compose: str) -> None:
    project = [*shlex.split(compose), "-p", f"peerwatt{secrets.token_hex(3)}", "-f", str(out / "compose.yaml")]
    os.environ |= {"PEERWATT_PAGE_PORT": "0", "COMPOSE_HTTP_TIMEOUT": "600"}
    subprocess.run([*PEERWATT, "compose", folder, "--out", out], check=True)
    subprocess.run([*project, "build"], check=True)
    began = time.monotonic()
    try:
        subprocess.run([*project, "up", "--exit-code-from", "summary"], check=True)
        click.echo(f"From `up` until all had stopped: {time.monotonic() - began:.0f} s")
    finally:
        subprocess.run([*project, "down", "--volumes"], check=True)
    subprocess.run([*PEERWATT, "verify", folder, out], check=True)
    if referee:
        subprocess.run([sys.executable, referee, folder, out], check=True)


if __name__ == "__main__":
    try:
        main()
    except (subprocess.CalledProcessError, FileNotFoundError) as error:
        sys.exit(str(error))
