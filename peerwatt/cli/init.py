"""`peerwatt init`."""

import shlex
import unicodedata
from pathlib import Path

import click

from peerwatt.agent.gateway.samples import HOME_TOML, sample_series, settings_toml
from peerwatt.agent.gateway.settings import DEFAULT_PATHS, SETTINGS_FILE, checked, read_settings_file
from peerwatt.agent.storage.files import replace_file
from peerwatt.cli.gateway_options import folder_argument
from peerwatt.errors import InputError
from peerwatt.limits import ID_RULE, is_valid_id


@click.command()
@folder_argument
@click.option("--id", "home_id", show_default="the folder's name", help="This home's name in the community.")
@click.option("--bootstrap", metavar="KEY@HOST:PORT", help="The community's contact, from its organiser.")
@click.option("--address", metavar="HOST:PORT", help="Where peers can reach this home. Leave it out behind NAT.")
def command(folder: Path, home_id: str | None, bootstrap: str | None, address: str | None) -> None:
    """Set up a home in FOLDER, and print the line to send to the organiser.

    Files that exist are kept, so running it again prints the same key.
    """
    from peerwatt.agent.keys import generate_keys, read_keys, write_keys
    from peerwatt.agent.transport.address import parse_contact, split_address
    from peerwatt.agent.wire.member import Member

    home_id = unicodedata.normalize("NFC", folder.resolve().name if home_id is None else home_id)
    if not is_valid_id(home_id):
        raise InputError(f"{home_id!r} cannot be a home's id. Give --id with {ID_RULE}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the home.")
    bootstrap = bootstrap and str(checked("--bootstrap", parse_contact, bootstrap))
    listen = None
    if address:
        address = address.strip()
        host, port = checked("--address", split_address, address)
        if host in ("0.0.0.0", "::", "*"):
            raise InputError(f"--address: no peer can dial {host}. Give this home's public name or VPN address.")
        listen = f"*:{port}"

    settings = read_settings_file(folder)
    key_path = folder / (settings.text("key") or DEFAULT_PATHS["key"])
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    if _announce(key_path, "the secret key; it stays on this machine"):
        write_keys(key_path, generate_keys())
    # A home that has its own home.toml may take its series from other files.
    if not (folder / "home.toml").exists() and _announce(
        folder / "series.csv", "a made-up day; put your forecasts here"
    ):
        replace_file(folder / "series.csv", sample_series())
    if _announce(folder / "home.toml", "describe your devices here"):
        replace_file(folder / "home.toml", HOME_TOML)
    wanted = {"bootstrap": bootstrap, "listen": listen}
    if _announce(settings.path, "the agent's options"):
        replace_file(settings.path, settings_toml(bootstrap, listen))
    else:
        for key, value in wanted.items():
            if value and settings.values.get(key) != value:
                click.echo(f'Set {key} = "{value}" in {settings.path}, and restart the agent.', err=True)

    click.echo("\nSend this line to the organiser. It holds no secret:\n", err=True)
    click.echo(Member(home_id, read_keys(key_path).public, address).line())
    first = "" if bootstrap or "bootstrap" in settings else f"put the organiser's contact in {SETTINGS_FILE} and "
    click.echo(f"\nThen {first}start its service, or run: peerwatt agent {shlex.quote(str(folder))}", err=True)


def _announce(path: Path, purpose: str) -> bool:
    """Whether the file is still to be written."""
    missing = not path.exists()
    click.echo(f"Writing {path}: {purpose}" if missing else f"Keeping {path}", err=True)
    return missing
