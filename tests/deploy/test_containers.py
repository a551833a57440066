"""Real containers, on a base image made here."""

import json
import os
import re
import secrets

import pytest

from peerwatt.community.generate import generate_community
from peerwatt.community.save import save_community
from peerwatt.community.verify import verify
from peerwatt.compose import demo
from peerwatt.compose.manifest import Manifest, write_manifest
from tests.deploy.support import Project, eventually, run
from tests.monitor.support import get
from tests.report.support import write_street
from tests.support import ROOT, peerwatt, referee, require

pytestmark = pytest.mark.long

HOMES = [f"home-h00{number}" for number in range(4)]
LIST_KEYS = "find /data /state /out /run -name '*.key' 2>/dev/null; true"


def test_the_demo_clears_with_no_step_before_up(composes, checkout):
    copy, images = checkout
    with Project(composes.get("v2") or composes["v1"], copy / "deploy", images) as project:
        project.compose("up", "--detach")
        project.await_summary()
        page = f"http://{project.compose('port', 'monitor', '8750').strip()}/"
        assert page.startswith("http://127.0.0.1:")
        assert eventually(lambda: json.loads(get(page + "data"))["market"])["homes_reporting"] >= 5
        for service in ("home-h000", "bootstrap", "monitor"):
            project.await_health(service)
        assert project.execute("home-h000", "id", "-u") == "10001\n"
        assert "compil" not in project.log("home-h000")
        trades = (copy / "deploy/out/homes/h000/trades.csv").read_text()
        project.compose("up", "--detach")  # runs the set-up again, which must keep the keys and results
        project.await_summary()
        assert (copy / "deploy/out/homes/h000/trades.csv").read_text() == trades
    out = copy / "deploy/out"
    assert verify(generate_community(demo.HOMES, demo.PAIRS, demo.SEED, "retail"), out).passed
    assert json.loads((out / "summary.json").read_text())["homes"] == demo.HOMES
    assert (out / "report.html").exists()


def test_a_cluster_clears_though_one_container_is_restarted_and_one_cut_off(composes, checkout, tmp_path):
    community, out = tmp_path / "community", tmp_path / "out"
    save_community(generate_community(len(HOMES), 6, seed=2, preset="retail"), community)
    tmp_path.chmod(0o777)
    # The image is a plain installation with no checkout, so it writes the cluster.
    inside = ("docker", "run", "--rm", "--network=none", f"--volume={tmp_path}:/data", "peerwatt:demo")
    run(*inside, "compose", "community", "--out", "out")
    market = out / "cluster/bootstrap/market.toml"
    market.write_text(re.sub("patience_s = .*", "patience_s = 500", market.read_text()))  # even on a slow machine

    restarted, cut_off, witness, late = HOMES
    with Project(composes.get("v1") or composes["v2"], out, checkout[1]) as project:
        project.compose("build")
        # The market cannot end while one home is stopped, so both faults fall inside it.
        # A signal stops it, because `docker pause` now and then fails to freeze a busy container under cgroup v1.
        project.compose("up", "--detach", "--no-deps", "summary", "monitor", *HOMES)
        run("docker", "kill", "--signal=STOP", project.container(late))
        project.compose("up", "--detach", "--no-deps", "bootstrap")
        eventually(lambda: all("Joined market" in project.log(home) for home in (restarted, cut_off, witness)))
        assert project.execute("summary", "sh", "-c", LIST_KEYS) == ""
        assert project.execute(witness, "sh", "-c", LIST_KEYS) == "/data/home.key\n"
        assert {mount["Source"] for mount in project.inspect(witness)["Mounts"] if mount["Type"] == "bind"} == {
            str(out / "cluster/homes/h002"),
            str(out / "homes/h002"),
        }

        network = f"{project.name}_market"
        run("docker", "kill", project.container(restarted))
        run("docker", "start", project.container(restarted))
        run("docker", "network", "disconnect", network, project.container(cut_off))
        run("docker", "kill", "--signal=CONT", project.container(late))

        def links():
            status = json.loads(project.execute(late, "peerwatt", "status", "--json"))
            return {peer["id"]: peer["link"] == "connected" for peer in status.get("peers", ())}

        eventually(lambda: "Joined market" in project.log(late))
        eventually(lambda: links() == {"h000": True, "h001": False, "h002": True})
        assert not list(out.glob("homes/*/result.json"))
        run("docker", "network", "connect", "--alias", cut_off, network, project.container(cut_off))
        project.await_summary()
        assert "Resuming market" in project.log(restarted)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["homes"], summary["homes_with_problems"]) == ("converged", len(HOMES), [])
    referee(community, out)


def test_images_left_empty_as_compose_1_29_leaves_them_take_their_defaults(checkout):
    local = checkout[1]["RUNTIME_IMAGE"]
    stages = re.findall(r"(?m)^(?:ARG|FROM) .*\n", (ROOT / "Dockerfile").read_text())
    dockerfile, defaults = re.subn(r"python:[\w.-]+", local, "".join(stages))
    assert defaults == 1
    build = "docker", "build", "--quiet", "--build-arg=BASE_IMAGE=", "--build-arg=RUNTIME_IMAGE=", "-"
    built = run(*build, input=dockerfile, env=os.environ | {"DOCKER_BUILDKIT": "0"})
    assert built == run("docker", "image", "inspect", "--format={{.Id}}", local)


def test_a_stacks_results_are_collected_one_engine_after_another(checkout, tmp_path):
    """Labelled containers stand in for a swarm's tasks, since joining a swarm would change the engine."""
    source, out, name = write_street(tmp_path / "source"), tmp_path / "out", secrets.token_hex(3)
    for home in ("shady", "sunny"):
        (out / "homes" / home).mkdir(parents=True)
    write_manifest(out, Manifest(name, ["shady", "sunny"], 1))
    collect = ("compose", "community", "--out", out, "--collect")
    assert "runs no home" in peerwatt(*collect, status=1).stderr
    for home, status, message in (("shady", 1, "such as sunny"), ("sunny", 0, "2 homes converged")):
        labels = f"--label=peerwatt.cluster={name}", f"--label=peerwatt.home={home}"
        options = "--detach", "--network=none", f"--volume={source}/homes/{home}:/out:ro", *labels
        container = run("docker", "run", *options, checkout[1]["RUNTIME_IMAGE"], "sleep", "600").strip()
        try:
            done = peerwatt(*collect, status=status)
        finally:
            run("docker", "rm", "--force", container)
        assert message in done.stdout + done.stderr
    assert (out / "homes/shady/trades.csv").read_text() == (source / "homes/shady/trades.csv").read_text()


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_every_file_is_valid_for_both_versions_of_compose(composes, version, tmp_path):
    require(version in composes, f"Compose {version}")
    community, out = tmp_path / "community", tmp_path / "out"
    save_community(generate_community(2, 1, preset="paper"), community)
    (community / "homes/h001").rename(community / "homes/Zoë_1.a")
    (community / "peers.csv").write_text("a,b\nh000,Zoë_1.a\n")
    peerwatt("compose", community, "--out", out, "--node", "one", "--node", "two")
    services = {"bootstrap", "monitor", "home1", "home-h000"}
    project = Project(composes[version], out)
    assert set(project.compose("config", "--services").split()) == services | {"summary"}
    assert set(project.compose("-f", "stack.yaml", "config", "--services").split()) == services
    assert "setup" in Project(composes[version], ROOT / "deploy").compose("config", "--services").split()
