import json
import os
import re
import subprocess
from unittest import mock

import numpy as np
import pytest

from peerwatt.agent.keys import read_keys
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.readers.home import read_home
from peerwatt.bootstrap.folder import read_setup
from peerwatt.community.community import Community
from peerwatt.community.generate import generate_community
from peerwatt.compose.cluster import write_cluster
from peerwatt.compose.folders import service_names
from peerwatt.compose.manifest import Manifest, read_manifest, write_manifest
from peerwatt.compose.summary import watch
from peerwatt.errors import InputError, PeerwattError
from tests.report.support import write_street
from tests.support import ROOT, make_home, make_terms, wait_until

COMMUNITY = generate_community(3, 3, preset="retail")


def write(out, rules=None, **options):
    write_cluster(COMMUNITY, out, rules or Rules(), **{"image": "peerwatt:1"} | options)
    return out


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_each_folder_holds_one_homes_data_and_key_and_the_bootstrap_has_neither(tmp_path):
    cluster = write(tmp_path, Rules(links=2, max_rounds=9), loss=0.25) / "cluster"
    setup = read_setup(cluster / "bootstrap")
    assert (setup.rules.links, setup.rules.max_rounds, list(setup.pairs)) == (2, 9, COMMUNITY.pairs)
    assert names(cluster / "bootstrap") == ["bootstrap.key", "market.toml", "members.csv", "peers.csv"]
    texts = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    for id, home in COMMUNITY.homes.items():
        own = cluster / "homes" / id
        assert names(own) == ["agent.toml", "home.key", "home.toml", "series.csv"]
        assert np.array_equal(read_home(own, setup.terms).load_kw, home.load_kw)
        assert "loss = 0.25" in (own / "agent.toml").read_text()
        keys, status = read_keys(own / "home.key"), (own / "home.key").stat()
        assert (setup.members[id].key, setup.members[id].address) == (keys.public, f"home-{id}:7401")
        assert status.st_mode & 0o777 == 0o600
        assert f"PEERWATT_USER:-{status.st_uid}:" in (tmp_path / "compose.yaml").read_text()
        assert status.st_uid != 0
        assert sum(keys.secret.hex() in text for text in texts) == 1


def test_writing_again_clears_old_results_and_names_new_volumes(tmp_path):
    before = read_manifest(write(tmp_path, swarm=True)).name
    (tmp_path / "homes/h000/result.json").write_text("{}")
    assert before not in (write(tmp_path) / "compose.yaml").read_text()
    assert not (tmp_path / "homes/h000/result.json").exists()
    assert not (tmp_path / "stack.yaml").exists()


@pytest.mark.parametrize("name", ["notes.txt", "compose.yaml", "cluster", ".ssh", "homes/h000/home.toml"])
def test_a_folder_with_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        write(tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": 'a" b'}, "--image"),
        ({"nodes": ["a b"]}, "--node"),
        ({"rules": Rules("edge", "smart", links=1)}, "oracle"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_every_id_gets_a_host_name_of_its_own():
    hosts = service_names(["a", "A", "a.b", "a_b", "a-", "ä", "2", "x" * 64, "bootstrap"]).values()
    assert len(set(hosts)) == 9
    assert all(re.fullmatch("home[a-z0-9-]{0,16}[a-z0-9]", name) for name in hosts)


def test_a_home_with_no_devices_has_no_empty_file_which_swarm_would_refuse(tmp_path):
    write_cluster(Community(make_terms(), {"a": make_home("a")}, []), tmp_path, Rules(), image="i", swarm=True)
    assert all(path.stat().st_size for path in (tmp_path / "cluster").glob("**/*.*"))


def test_a_stack_pins_homes_to_nodes_in_turn(tmp_path):
    stack = (write(tmp_path, swarm=True, nodes=["one", "two"]) / "stack.yaml").read_text()
    assert re.findall(r'peerwatt.home: "(\w+)".*?hostname == (\w+)', stack, re.DOTALL) == [
        ("h000", "one"),
        ("h001", "two"),
        ("h002", "one"),
    ]


def test_the_summary_passes_over_an_earlier_markets_result(tmp_path):
    out, mark = write_street(tmp_path / "out"), tmp_path / "began"
    write_manifest(out, Manifest("a1", ["shady", "sunny", "tower"], wait_s=0))
    mark.touch()
    for path, written in zip([mark, *sorted(out.glob("homes/*/result.json"))], (100, 105, 107, 99), strict=True):
        os.utime(path, (written, written))
    with pytest.raises(PeerwattError, match="No results from tower"):
        watch(out, tmp_path)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["homes"], summary["seconds"]) == (2, 7)


def test_a_summary_that_starts_after_the_homes_have_settled_takes_their_results(tmp_path):
    (state := tmp_path / "state").mkdir()
    out = write_street(tmp_path / "out")
    write_manifest(out, Manifest("a1", ["shady", "sunny", "tower"], wait_s=0))
    for path in out.glob("homes/*/result.json"):
        os.utime(path, ns=(state.stat().st_ctime_ns,) * 2)
    wait_until(lambda: out.touch() or out.stat().st_mtime > state.stat().st_ctime)
    with mock.patch("time.sleep", side_effect=AssertionError("it waits for results that are there")):
        watch(out, state)
    assert json.loads((out / "summary.json").read_text())["homes"] == 3


def test_a_newer_or_damaged_manifest_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_manifest(tmp_path)
    write_manifest(tmp_path, Manifest("a1", ["../a"], 1))
    with pytest.raises(InputError, match="damaged"):
        read_manifest(tmp_path)
    (tmp_path / "cluster.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        read_manifest(tmp_path)


def test_git_holds_no_secret_key():
    found = subprocess.run(["git", "grep", "-lE", "^secret-v1 [0-9a-f]{64}"], cwd=ROOT, capture_output=True, text=True)
    assert found.stdout == ""
