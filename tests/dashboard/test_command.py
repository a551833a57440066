"""The command as a process, on a store of the released version."""

import http.client
import shutil
import socket
import subprocess
from contextlib import closing, contextmanager

import pytest

from tests.dashboard.lived import RELEASED
from tests.support import PEERWATT, peerwatt


@contextmanager
def dashboard(*arguments):
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        command = [*PEERWATT, "dashboard", *map(str, arguments), "--page", f"127.0.0.1:{port}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout.readline() == f"Dashboard: http://127.0.0.1:{port}/\n"
                yield port
            finally:
                process.terminate()
    assert process.returncode == 0


def get(port, path="/", client="127.0.0.1", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60, source_address=(client, 0))) as connection:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()


def files(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def test_it_serves_only_the_allowed_clients_and_changes_no_file(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "state")
    before = files(tmp_path)
    with dashboard(tmp_path, "--allow", "127.0.0.2", "--allow", "127.0.1.0/24") as port:
        status, page = get(port, client="127.0.0.2", Host="home.example.org:8123")
        assert status == 200 and "<h1>a</h1>" in page
        assert get(port, client="127.0.1.7")[0] == 200
        assert get(port, **{"X-Forwarded-For": "127.0.0.2"})[0] == 403
        download = get(port, "/?statement=json&month=2026-06", client="127.0.0.2")[1]
    assert files(tmp_path) == before
    assert download == peerwatt("statement", tmp_path, "--json", "--from", "2026-06-01", "--to", "2026-06-30").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["missing"], "no such folder"), (["--allow", "proxy"], "--allow"), (["--page", "8760"], "host:port")],
)
def test_bad_input_is_named(tmp_path, arguments, words):
    assert words in peerwatt("dashboard", *arguments, status=2, cwd=tmp_path, timeout=60).stderr
