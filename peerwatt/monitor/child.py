"""A monitor for one local run: a child process on loopback, with a throwaway key."""

import json
import select
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.transport.address import listen_on, listen_on_loopback
from peerwatt.errors import PeerwattError


@dataclass(frozen=True)
class RunningMonitor:
    address: str
    public_key: str
    url: str
    pid: int


@contextmanager
def start_monitor(page_port: int = 0) -> Iterator[RunningMonitor]:
    """Returns at once: early callers wait in the sockets' backlogs. The child ends with the block, or with us."""
    keys = generate_keys()
    reports, address = listen_on_loopback()
    with reports, _page_listener(page_port) as page:
        descriptors = [reports.fileno(), page.fileno()]
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, pass_fds=descriptors, process_group=0)
        running = RunningMonitor(address, keys.public, f"http://127.0.0.1:{page.getsockname()[1]}/", child.pid)
    with child:
        try:
            assert child.stdin
            child.stdin.write(json.dumps([*descriptors, keys.secret.hex()]).encode() + b"\n")
            yield running
        finally:
            child.kill()  # it holds nothing worth saving, and may be stopped


def _page_listener(port: int) -> socket.socket:
    try:
        return listen_on(f"127.0.0.1:{port}") if port else listen_on_loopback()[0]
    except PeerwattError:
        return listen_on_loopback()[0]


def _main() -> None:
    from peerwatt.monitor.service import serve

    def parent_gone() -> bool:
        return bool(select.select([sys.stdin], [], [], 0)[0])

    reports, page, secret_key = json.loads(sys.stdin.readline())
    serve(socket.socket(fileno=reports), socket.socket(fileno=page), bytes.fromhex(secret_key), parent_gone)


if __name__ == "__main__":
    _main()
