"""The app's image as oak, against real Core behind a stand-in for the Supervisor."""

import contextlib
import http.client
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from peerwatt.agent.storage.files import replace_file
from scripts.base_image import base_image, runtime_image
from scripts.home_assistant.blueprints import MODE
from scripts.home_assistant.stage import HERE, ROOT, Stage, check
from scripts.home_assistant.street import Street

IMAGE = "peerwatt-home-assistant-app"
_TOKEN, _INGRESS_FROM = "the-supervisors-token", "172.30.32.2"


@contextlib.contextmanager
def built() -> Iterator[tuple[str, str]]:
    """Builds the image, and gives an idle container whose network has only loopback, with its process id."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, ROOT / "deploy/home-assistant/assemble.py", folder], check=True)
        bases = f"--build-arg=BASE_IMAGE={base_image()}", f"--build-arg=RUNTIME_IMAGE={runtime_image()}"
        _docker("build", "--tag", IMAGE, *bases, folder)
    idle = "--network=none", "--add-host=supervisor:127.0.0.1", runtime_image(), "sleep", "infinity"
    holder = _docker("run", "--detach", "--rm", *idle)
    try:
        yield holder, _docker("inspect", "--format={{.State.Pid}}", holder)
    finally:
        _docker("kill", holder)


def try_app(stage: Stage, holder: str) -> None:
    subprocess.run(["ip", "address", "add", f"{_INGRESS_FROM}/32", "dev", "lo"], check=True)
    stage.start(
        "supervisor", stage.python, HERE / "supervisor.py", _TOKEN, stage.folder / "config/token", _INGRESS_FROM
    )
    check("the stand-in for the Supervisor runs", lambda: _get(80, "/services/mqtt")[0] == 401)
    street = Street(stage)
    options = {"id": "oak", "contact": street.contact, "address": "127.0.0.1:7401", "log_level": "info"}
    replace_file(stage.folder / "data/options.json", json.dumps(options))
    volumes = f"--volume={stage.folder / 'data'}:/data", f"--volume={stage.folder / 'oak'}:/config"
    network = f"--network=container:{holder}"
    stage.start("oak", "docker", "run", "--rm", "--init", network, f"--env=SUPERVISOR_TOKEN={_TOKEN}", *volumes, IMAGE)
    line = check("the app finds the home, and logs its line", lambda: re.findall(r"(?m)^oak,.*", stage.log("oak")), 120)
    street.admit(line[0])
    street.set_up("elm", "--address", "127.0.0.1:7402")
    street.start("elm")
    check("it joins a market", lambda: "Joined market" in stage.log("oak"), 300)
    street.check_trading("it trades, and Home Assistant shows it", ("oak", "elm"))
    check("its battery has a mode", lambda: stage.state(MODE).value not in ("missing", "unknown", "unavailable"))
    check("its page comes through ingress", lambda: "oak" in _get(80, "/api/hassio_ingress/token/")[1])
    check("and to nobody else", lambda: _get(8099, "/")[0] == 403)
    stage.stop("oak")
    check("it stops cleanly", lambda: "Stopped." in stage.log("oak") and stage.state(MODE).value == "unavailable")
    stage.start("oak")
    street.check_trading("it trades again after a restart", ("oak", "elm"))
    check("the token is not in its log", lambda: _TOKEN not in stage.log("oak"), 0)


def _get(port: int, path: str) -> tuple[int, str]:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        with contextlib.suppress(OSError):
            connection.request("GET", path)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        return 0, ""


def _docker(*arguments: str) -> str:
    return subprocess.run(["docker", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
