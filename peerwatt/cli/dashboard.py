"""`peerwatt dashboard`."""

import ipaddress
import signal
import sys
from pathlib import Path
from typing import Any

import click

from peerwatt.cli.gateway_options import completed, folder_argument, state_option
from peerwatt.errors import InputError


@click.command()
@folder_argument
@click.option("--page", metavar="HOST:PORT", default="127.0.0.1:8760", help="Where the page is served.")
@click.option(
    "--allow",
    metavar="ADDRESS",
    multiple=True,
    help="Answer only this IP address or network, such as a proxy's, under any host name. May be repeated.",
)
@state_option
def command(folder: Path, page: str, allow: tuple[str, ...], **options: Any) -> None:
    """Serve the page of the home in FOLDER: devices, prices, peers, savings and problems.

    It only reads, and the agent does not depend on it. The page has no password.
    """
    from peerwatt.agent.transport.address import listen_on, split_address

    try:
        allowed = [ipaddress.ip_network(address.strip(), strict=False) for address in allow]
    except ValueError as error:
        raise InputError(f"--allow: {error}. Give one such as 192.168.1.20 or 192.168.1.0/24.") from None
    state = completed(folder, options)["state"]
    if not folder.is_dir() and not state.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the home's folder, which `peerwatt init` makes.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with listen_on(page) as listener:
        from peerwatt.dashboard.view import View
        from peerwatt.dashboard.web import Site, serve

        host, port = split_address(page)
        bound = ipaddress.ip_address(listener.getsockname()[0])
        shown = "127.0.0.1" if bound.is_unspecified else f"[{host}]" if ":" in host else host
        click.echo(f"Dashboard: http://{shown}:{port}/")
        if not bound.is_loopback and not allowed:
            click.echo("Whoever can reach this port can see the home's data. --allow limits that.", err=True)
        serve(listener, Site(View(state), allowed, host))
