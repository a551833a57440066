"""Machine code is compiled once per installation, and any installation works.

Most of these run the real cache around a tiny kernel, since the solver's own takes seconds to compile.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT, require

NOBODY = 65534
KERNELS = """
import numba
from jit import kernel, load
from inner import factor

def scaled(x):
    return factor() * x

def run():
    function = load(scaled, (numba.float64,))
    print(function(1.0), "loaded" if function.stats.cache_hits else "compiled")
"""
INNER = "from jit import kernel\n\n@kernel\ndef factor():\n    return {}\n"
# Permissions do not bind root. It steps down after a first compilation has imported all of Numba.
UNPRIVILEGED = f"""
import numba, os
numba.njit(lambda: 0)()
if os.getuid() == 0:
    os.setuid({NOBODY})
"""


class Installation:
    """A copy of the cache's module beside a kernel, with a home and a temporary folder of its own."""

    def __init__(self, folder):
        self.code, self.home, self.temporary = (folder / name for name in ("code", "home", "tmp"))
        for part in (self.code, self.home, self.temporary):
            part.mkdir()
        shutil.copy(ROOT / "peerwatt/agent/solvers/exact/jit.py", self.code)
        (self.code / "kernels.py").write_text(KERNELS)
        (self.code / "inner.py").write_text(INNER.format(2.0))

    def start(self, before="", **variables):
        # Python would pass over an unwritable TMPDIR for /tmp.
        program = f"import kernels, tempfile\ntempfile.tempdir = {str(self.temporary)!r}\n{before}\nkernels.run()"
        inherited = {name: text for name, text in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
        environment = inherited | {"HOME": str(self.home), "PYTHONPATH": str(self.code)} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-B", "-c", program], env=environment, text=True, **pipes)

    def run(self, before="", **variables):
        return finish(self.start(before, **variables))


def finish(process):
    printed, logged = process.communicate(timeout=600)
    assert process.returncode == 0, logged
    return printed.strip(), logged


def set_modes(folder, folders, files):
    for path in (folder, *folder.rglob("*")):
        path.chmod(folders if path.is_dir() else files)


@pytest.fixture
def installation():
    require(importlib.util.find_spec("numba"), "Numba")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        Path(folder).chmod(0o755)
        yield Installation(Path(folder))


def test_of_agents_that_start_together_one_compiles(installation):
    results = [finish(process)[0] for process in [installation.start() for _ in range(3)]]
    assert sorted(results) == ["2.0 compiled", "2.0 loaded", "2.0 loaded"]


@pytest.mark.long
def test_a_cache_survives_damage_a_read_only_install_and_an_upgrade(installation):
    assert installation.run() == ("2.0 compiled", "")
    (damaged,) = installation.code.rglob("*.nbc")
    damaged.write_bytes(damaged.read_bytes()[:100])
    printed, logged = installation.run()
    assert printed == "2.0 compiled" and "unusable" in logged

    set_modes(installation.code.parent, 0o555, 0o444)
    assert installation.run(UNPRIVILEGED) == ("2.0 loaded", "")

    set_modes(installation.code.parent, 0o755, 0o644)
    (installation.code / "inner.py").write_text(INNER.format(3.0))
    assert installation.run() == ("3.0 compiled", "")


@pytest.mark.long
def test_a_read_only_install_with_no_home_keeps_its_cache_in_a_private_folder(installation):
    set_modes(installation.code.parent, 0o555, 0o444)
    printed, logged = installation.run(UNPRIVILEGED)
    assert printed == "2.0 compiled" and "NUMBA_CACHE_DIR" in logged

    installation.temporary.chmod(0o1777)
    assert [installation.run(UNPRIVILEGED)[0] for _ in range(2)] == ["2.0 compiled", "2.0 loaded"]
    (private,) = installation.temporary.iterdir()
    private.chmod(0o777)  # now anyone could have put code there
    assert installation.run(UNPRIVILEGED)[0] == "2.0 compiled"


def test_the_chosen_cache_folder_is_used(installation):
    assert installation.run(NUMBA_CACHE_DIR=str(installation.home / "chosen"))[0] == "2.0 compiled"
    assert list((installation.home / "chosen").rglob("*.nbc")) and not list(installation.code.rglob("*.nbc"))


def test_a_second_process_loads_the_real_solver_without_cvxpy():
    require(importlib.util.find_spec("numba"), "Numba")
    from peerwatt.agent.solvers.exact import warm_up

    warm_up()
    program = """
import sys
from peerwatt.agent.solvers.exact import one_storage, any_devices
assert one_storage.compiled().stats.cache_hits and any_devices.compiled().stats.cache_hits
assert "cvxpy" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
