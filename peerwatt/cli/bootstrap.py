"""`peerwatt bootstrap`."""

import logging
import signal
from pathlib import Path

import click

FOLDER = click.Path(path_type=Path)


@click.command("bootstrap")
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--listen", default="*:7400", envvar="PEERWATT_LISTEN", show_envvar=True, metavar="HOST:PORT")
@click.option(
    "--key", type=FOLDER, envvar="PEERWATT_KEY", show_envvar=True, show_default="DIR/bootstrap.key", help="Secret key."
)
@click.option(
    "--state",
    type=FOLDER,
    envvar="PEERWATT_STATE",
    show_envvar=True,
    show_default="DIR",
    help="Where the market under way, and when each member last asked, are kept.",
)
def command(folder: Path, listen: str, key: Path | None, state: Path | None) -> None:
    """Tell each member of the community in DIR its peers and the public terms.

    The bootstrap takes no part in trading and never sees an offer. It follows edits to DIR without a restart.
    `peerwatt organise init` makes such a folder.
    """
    from peerwatt.agent.gateway.logs import start_logging
    from peerwatt.agent.keys import read_keys
    from peerwatt.agent.transport.address import listen_on
    from peerwatt.bootstrap.folder import KEY_FILE
    from peerwatt.bootstrap.organise import require_folder
    from peerwatt.bootstrap.service import Bootstrap

    log = logging.getLogger("peerwatt")
    start_logging("info")
    require_folder(folder)
    keys = read_keys(key or folder / KEY_FILE)
    with listen_on(listen) as bound:
        bootstrap = Bootstrap(folder, keys, bound, state or folder)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: bootstrap.stop())
        log.info("Serving %s on %s with public key %s.", folder, listen, keys.public)
        bootstrap.serve()
