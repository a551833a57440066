"""`peerwatt init`."""

import contextlib
import shlex
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import click

from peerwatt.agent.gateway.settings import DEFAULT_PATHS, SETTINGS_FILE, checked, read_settings_file
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.readers.toml import Table
from peerwatt.agent.storage.files import replace_file
from peerwatt.cli.gateway_options import PATH, folder_argument
from peerwatt.errors import InputError, PeerwattError
from peerwatt.limits import ID_RULE, is_valid_id

if TYPE_CHECKING:
    from peerwatt.agent.gateway.feed.survey import Survey

_REACH = (
    "Peers dial this home at {}. An address of your own network serves where the homes share a LAN or a VPN."
    " Across the internet, give your public name with --address, and forward that TCP port to this machine."
)


@click.command()
@folder_argument
@click.option("--id", "home_id", show_default="the folder's name", help="This home's name in the community.")
@click.option("--bootstrap", metavar="KEY@HOST:PORT", help="The community's contact, from its organiser.")
@click.option("--address", metavar="HOST:PORT", show_default="this machine's", help="Where peers reach this home.")
@click.option("--dial-out-only", is_flag=True, help="Take no calls, and trade only with members that do.")
@click.option("--home-assistant", metavar="URL", help="Find the meter, PV, battery and prices in its energy dashboard.")
@click.option("--token-file", type=PATH, help="A file with Home Assistant's access token. Without it, init asks.")
@click.option("--mqtt", metavar="mqtt[s]://[USER@]HOST[:PORT]", help="The broker that gets the setpoints.")
def command(
    folder: Path,
    home_id: str | None,
    bootstrap: str | None,
    address: str | None,
    dial_out_only: bool,
    home_assistant: str | None,
    token_file: Path | None,
    mqtt: str | None,
) -> None:
    """Set up a home in FOLDER, and print the line to send to the organiser.

    Files that exist are kept, so running it again prints the same key.
    """
    from peerwatt.agent.gateway.broker import Broker
    from peerwatt.agent.gateway.setup import settings_toml
    from peerwatt.agent.keys import generate_keys, read_keys, write_keys
    from peerwatt.agent.transport.address import parse_contact
    from peerwatt.agent.wire.member import Member

    home_id = unicodedata.normalize("NFC", folder.resolve().name if home_id is None else home_id)
    if not is_valid_id(home_id):
        raise InputError(f"{home_id!r} cannot be a home's id. Give --id with {ID_RULE}.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the home.")
    if address and dial_out_only:
        raise InputError("--address and --dial-out-only exclude each other. Keep one.")
    if token_file and not home_assistant:
        raise InputError("--token-file needs --home-assistant, with its address.")
    bootstrap = bootstrap and str(checked("--bootstrap", parse_contact, bootstrap))
    if mqtt:
        Broker(mqtt)
    settings = read_settings_file(folder)
    address, listen = (None, None) if dial_out_only else _reach(folder, settings, address, bootstrap)
    found, token = _look(folder, home_assistant, token_file) if home_assistant else (None, None)

    key_path = folder / (settings.text("key") or DEFAULT_PATHS["key"])
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    if _announce(key_path, "the secret key; it stays on this machine"):
        write_keys(key_path, generate_keys())
    to_do = _write_home(folder, found, token)
    if _announce(settings.path, "the agent's options"):
        text = settings_toml(bootstrap, listen, address, mqtt)
        if mqtt and (login := urlsplit(mqtt if "://" in mqtt else f"//{mqtt}")).username and not login.password:
            replace_file(folder / "mqtt.password", _secret("The broker's password") + "\n", mode=0o600)
            text = text.replace("# mqtt_password_file", "mqtt_password_file")
        replace_file(settings.path, text, mode=0o600 if mqtt and "@" in mqtt else None)
    else:
        for key, value in {"bootstrap": bootstrap, "listen": listen, "address": address, "mqtt": mqtt}.items():
            if value and settings.values.get(key) != value and (key != "address" or key in settings):
                shown = "..." if key == "mqtt" and "@" in value else value
                to_do.append(f'Set {key} = "{shown}" in {settings.path}, and restart the agent.')

    reach = _REACH.format(address) if address else "This home only dials out, to the members that have an address."
    click.echo("\n".join(["", *to_do, reach, "", "Send this line to the organiser. It holds no secret:", ""]), err=True)
    click.echo(Member(home_id, read_keys(key_path).public, address).line())
    first = "" if bootstrap or "bootstrap" in settings else f"put the organiser's contact in {SETTINGS_FILE} and "
    click.echo(f"\nThen {first}start its service, or run: peerwatt agent {shlex.quote(str(folder))}", err=True)


def _reach(folder: Path, settings: Table, address: str | None, bootstrap: str | None) -> tuple[str | None, str | None]:
    """The address that peers dial, and the one to listen on. A home that is set up stays as it is."""
    from peerwatt.agent.gateway.setup import free_port, own_host
    from peerwatt.agent.transport.address import parse_contact, split_address

    if not address and settings.path.exists():
        return settings.text("address") if "listen" in settings else None, None
    if not address:
        address = f"{own_host(parse_contact(bootstrap) if bootstrap else None)}:{free_port(folder)}"
        if sys.stdin.isatty():
            address = click.prompt("Where can the other homes reach this one?", address, err=True)
    host, port = checked("--address", split_address, address)
    if host in ("0.0.0.0", "::", "*"):
        raise InputError(f"--address: no peer can dial {host}. Give this home's public name or VPN address.")
    return address.strip(), f"*:{port}"


def _look(folder: Path, address: str, token_file: Path | None) -> tuple["Survey", str]:
    from peerwatt.agent.gateway.feed import home_assistant as api
    from peerwatt.agent.gateway.feed.sources import TOKEN_FILE
    from peerwatt.agent.gateway.feed.survey import survey

    checked("--home-assistant", api.websocket_url, address)
    known = folder / TOKEN_FILE
    if path := token_file or (known if known.exists() else None):
        token = api.checked_token(read_text(path, max_bytes=api.MAX_TOKEN_BYTES), path)
    else:
        click.echo(f"{api.NEW_TOKEN}.", err=True)
        token = api.checked_token(_secret("Paste the token"), "The input")
    try:
        with contextlib.closing(api.HomeAssistant(address, token)) as link:
            found = survey(link, address.strip())
    except api.Unanswered as error:
        raise InputError(str(error) + f" Put it in {path}." * bool(error.token_refused and path)) from None
    except (api.Declined, LookupError, TypeError) as error:
        cure = "Wait until it has started, and check that its recorder is on."
        raise PeerwattError(f"Home Assistant's energy dashboard cannot be read ({error}). {cure}") from None
    click.echo("\n".join(["Found in Home Assistant:", *found.report(), ""]), err=True)
    return found, token


def _write_home(folder: Path, found: "Survey | None", token: str | None) -> list[str]:
    """Returns what is left to the user."""
    from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, TOKEN_FILE
    from peerwatt.agent.gateway.samples import HOME_TOML, sample_series
    from peerwatt.agent.gateway.setup import home_toml

    home, sources = folder / "home.toml", folder / SOURCES_FILE
    text, to_do = home_toml(found) if found else (HOME_TOML, [])
    if found:
        click.echo(f"Writing {folder / TOKEN_FILE}: the token; only this user can read it", err=True)
        replace_file(folder / TOKEN_FILE, f"{token}\n", mode=0o600)
        if _announce(sources, "the sensors above; correct them here"):
            replace_file(sources, found.toml())
        elif read_text(sources) != found.toml():
            to_do = [f"To use what was found now, delete {sources} and run this again."]
    # A home that has its own home.toml may take its series from other files.
    is_new = not home.exists() and not sources.exists()
    if is_new and _announce(folder / "series.csv", "a made-up day; put your forecasts here"):
        replace_file(folder / "series.csv", sample_series())
    if _announce(home, "describe your devices here"):
        replace_file(home, text)
    return to_do + (found.advice if found else [])


def _secret(question: str) -> str:
    """Never an option, since other users can see a command line."""
    if sys.stdin.isatty():
        return str(click.prompt(f"{question} (it is not shown)", hide_input=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


def _announce(path: Path, purpose: str) -> bool:
    """Whether the file is still to be written."""
    missing = not path.exists()
    click.echo(f"Writing {path}: {purpose}" if missing else f"Keeping {path}", err=True)
    return missing
