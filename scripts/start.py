"""Sets up .venv in this checkout, then runs the demo or the tests in it. Needs nothing but Python.

python3 scripts/start.py demo [OPTIONS]
python3 scripts/start.py test [PYTEST OPTIONS]
python3 scripts/start.py setup              only installs, with the linters too
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / "bin" / "python")
EXTRAS = {"demo": "", "test": "[test]", "setup": "[dev]"}
OLDEST_PYTHON = (3, 11)


def install(task: str) -> None:
    """Runs again only when the dependencies have changed."""
    stamp, wanted = VENV / f"installed-for-{task}", (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing Peerwatt into {VENV} ...", flush=True)
    if not (VENV / "bin" / "pip").exists() and subprocess.call([sys.executable, "-m", "venv", VENV]):
        sys.exit("Python could not make a virtual environment. On Debian or Ubuntu: apt install python3-venv")
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{EXTRAS[task]}"], cwd=ROOT):
        sys.exit("pip could not install Peerwatt; its reason is above.")
    stamp.write_bytes(wanted)


def main(task: str = "", *options: str) -> None:
    if task not in EXTRAS:
        sys.exit(__doc__)
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"Peerwatt needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    install(task)
    if task == "demo":
        os.execv(PYTHON, [PYTHON, "-m", "peerwatt", "demo", *options])
    if task == "test":
        os.chdir(ROOT)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.execv(PYTHON, [PYTHON, "-m", "pytest", "--numprocesses=3", "--dist=worksteal", *options])


if __name__ == "__main__":
    main(*sys.argv[1:])
