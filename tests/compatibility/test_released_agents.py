"""Real processes of the first release, taken from the repository's history, beside today's."""

import io
import json
import os
import shutil
import subprocess
import tarfile
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from peerwatt.agent.keys import generate_keys, write_keys
from peerwatt.agent.transport.address import listen_on_loopback
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap import organise
from peerwatt.cli.organise import command
from tests.support import PEERWATT, ROOT, require, wait_until

RELEASED = "13036f6"
TERMS = """{top}
start = 2026-06-01T00:00:00Z
slots = 24
slot_minutes = 60
timezone = "Etc/GMT{behind:+}"
opening_price = 20.0
[fee]
alpha = 1.0
beta = 1.0
{bottom}
"""
CALENDAR = '[calendar]\nkind = "day-ahead"\ngate = "18:00"\nnegotiation_minutes = 600'


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    git = ["git", "-C", ROOT, "archive", RELEASED, "peerwatt"]
    archive = subprocess.run(git, capture_output=True).stdout if shutil.which("git") else b""
    require(archive, f"git and commit {RELEASED} in the repository's history")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for file in filter(tarfile.TarInfo.isfile, files):
            (folder / file.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / file.name).write_bytes(files.extractfile(file).read())
    return folder


def free_address():
    bound, address = listen_on_loopback()
    bound.close()
    return address


class Community:
    """Home a has 2 kW to spare and listens. Home b needs 2 kW and dials."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.address, self.listen = free_address(), free_address()
        self.contact = organise.start_community(folder / "organiser", self.address, "UTC")
        for home, address in (("a", self.listen), ("b", None)):
            write_keys(folder / home / "secret", keys := generate_keys())
            series = "load = 0\npv = 2" if home == "a" else "load = 2"
            (folder / home / "home.toml").write_text(f"[series]\n{series}\nbuy = 30\nsell = 10\n")
            organise.admit(folder / "organiser", Member(home, keys.public, address), None, False)

    def bootstrap(self, source, top="", bottom=""):
        behind = datetime.now(UTC).hour - 12  # a zone in which it is noon, when the calendar's market is open
        (self.folder / "organiser/market.toml").write_text(TERMS.format(top=top, behind=behind, bottom=bottom))
        self._start(source, "bootstrap", "bootstrap", self.folder / "organiser", "--listen", self.address)

    def agent(self, source, home):
        options = (
            "--bootstrap",
            self.contact,
            "--key",
            self.folder / home / "secret",
            "--out",
            self.folder / home / "out",
        )
        listen = ("--listen", self.listen) if home == "a" else ()
        return self._start(
            source, home, "agent", self.folder / home, *options, *listen, "--once", "--solver", "clarabel"
        )

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _start(self, source, name, *arguments):
        with (self.folder / f"{name}.log").open("w") as log:
            line, environment = [*PEERWATT, *map(str, arguments)], os.environ | {"PYTHONPATH": str(source)}
            self.processes.append(subprocess.Popen(line, cwd=source, env=environment, stdout=log, stderr=log))
        return self.processes[-1]


@pytest.fixture
def community(tmp_path):
    made = Community(tmp_path)
    yield made
    for process in made.processes:
        process.kill()
        process.wait()


@pytest.mark.parametrize(("old_home", "old_bootstrap"), [("a", True), ("b", False)])
def test_a_released_agent_trades_with_a_new_one_and_drops_nothing(community, released, old_home, old_bootstrap):
    community.bootstrap(*((released,) if old_bootstrap else (ROOT, 'currency = "ct"', CALENDAR)))
    agents = {home: community.agent(released if home == old_home else ROOT, home) for home in "ab"}
    results = {}
    for home, agent in agents.items():
        assert agent.wait(300) == 0, community.log(home)
        results[home] = json.loads(next((community.folder / home / "out").rglob("result.json")).read_text())
    assert results["a"]["saving"] + results["b"]["saving"] == pytest.approx(28 * 24, rel=0.002)
    assert results["a"]["peer_payments"] == -results["b"]["peer_payments"] < 0
    assert [result["network"]["dropped"] for result in results.values()] == [{}, {}]
    assert "Dropped" not in community.log("bootstrap")
    assert [home for home in "ab" if "currency" in results[home]["terms"]] == ([] if old_bootstrap else ["a"])


def test_under_sharing_a_released_agent_and_its_organiser_are_told_to_upgrade(community, released):
    community.bootstrap(ROOT, bottom="[sharing]\n")
    community.agent(released, "b")
    wait_until(lambda: "uses delivery and sharing, which this home's version lacks. Upgrade" in community.log("b"))
    listing = ["list", str(community.folder / "organiser")]
    wait_until(lambda: "must upgrade" in CliRunner().invoke(command, listing).output)
