"""`peerwatt monitor`."""

import signal
import socket
from pathlib import Path

import click


@click.command()
@click.option("--listen", metavar="HOST:PORT", default="0.0.0.0:7410", help="Where agents send their reports.")
@click.option("--page", metavar="HOST:PORT", default="127.0.0.1:8750", help="Where the page and metrics are served.")
@click.option(
    "--key",
    type=click.Path(dir_okay=False, path_type=Path),
    default="monitor.key",
    help="The monitor's key file, made if it is missing.",
)
@click.option(
    "--min-reports",
    type=click.IntRange(min=3),
    default=5,
    help="Publish nothing that rests on fewer reports.",
)
@click.option(
    "--memory-mib",
    type=click.IntRange(min=16),
    default=256,
    help="Drop all connections when they hold more memory than this.",
)
def command(listen: str, page: str, key: Path, min_reports: int, memory_mib: int) -> None:
    """Show a market's progress live, from anonymous reports.

    Serves a page at /, Prometheus metrics at /metrics and a health check at /health. Homes opt in with
    `peerwatt agent --monitor`; trading never depends on it.
    """
    from peerwatt.agent.keys import generate_keys, read_keys, write_keys
    from peerwatt.agent.transport.address import Contact, listen_on, split_address
    from peerwatt.monitor.service import serve

    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    with listen_on(listen) as reports, listen_on(page) as site:
        if not key.exists():
            write_keys(key, generate_keys())
        keys = read_keys(key)

        def reachable(address: str, name: str) -> str:
            host, port = split_address(address)
            return f"{name}:{port}" if host in ("*", "0.0.0.0", "::") else address

        click.echo(f"Live page: http://{reachable(page, '127.0.0.1').removeprefix('tcp://')}/")
        click.echo(f"Homes opt in with: --monitor {Contact(keys.public, reachable(listen, socket.gethostname()))}")
        serve(reports, site, keys.secret, lambda: bool(signals), min_reports, memory_mib)
