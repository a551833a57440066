"""Tries Peerwatt against real Home Assistant Core and Mosquitto, in a network namespace that has only loopback.

    python -m scripts.home_assistant CORE [--app]

CORE is a folder for Home Assistant, which is installed there if need be. This needs Debian, root and Mosquitto.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.home_assistant.app import built, try_app
from scripts.home_assistant.blueprints import try_blueprints
from scripts.home_assistant.stage import HERE, Failed, Stage, require_only_loopback
from scripts.home_assistant.street import try_street


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("core", type=Path)
    parser.add_argument("--app", action="store_true", help="try the app's image instead, which needs Docker")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside is None:
        subprocess.run([HERE / "install.sh", options.core], check=True)
        again = sys.executable, "-m", "scripts.home_assistant", *sys.argv[1:]
        if not options.app:
            os.execvp("unshare", ["unshare", "--net", *again, "--inside="])
        with built() as (holder, process):
            return subprocess.run(["nsenter", "--net", f"--target={process}", *again, f"--inside={holder}"]).returncode

    require_only_loopback()
    stage = Stage(options.core.absolute(), Path(tempfile.mkdtemp(prefix="peerwatt-trial-")))
    print(f"Logs and homes are in {stage.folder}.", flush=True)
    try:
        stage.open()
        if options.app:
            try_app(stage, options.inside)
        else:
            try_blueprints(stage)
            try_street(stage)
    finally:
        stage.close()
    print("Everything held.")
    return 0


try:
    sys.exit(main())
except (Failed, subprocess.CalledProcessError) as failure:
    sys.exit(str(failure))
