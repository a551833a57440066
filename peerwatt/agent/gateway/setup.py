"""What `peerwatt init` works out and writes: where the home is reached, its options, and what was found of it."""

import contextlib
import json
import re
import socket
from pathlib import Path

from peerwatt.agent.gateway.feed.survey import Survey
from peerwatt.agent.gateway.samples import HOME_TOML
from peerwatt.agent.gateway.settings import SETTINGS_FILE
from peerwatt.agent.transport.address import Contact, split_address
from peerwatt.agent.transport.diagnosis import own_address, resolve

FIRST_PORT = 7401
_BATTERY_SIZES = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}


def own_host(bootstrap: Contact | None) -> str:
    """This machine as the bootstrap's side of the network knows it."""
    if bootstrap:
        host, port = split_address(bootstrap.address)
        if found := next(filter(None, (own_address(address, port) for address in resolve(host))), None):
            return f"[{found}]" if ":" in found else found
    return socket.gethostname()


def free_port(folder: Path) -> int:
    """Homes in neighbouring folders keep theirs, also while they are not running."""
    taken = set()
    for path in folder.absolute().parent.glob(f"*/{SETTINGS_FILE}"):
        with contextlib.suppress(OSError):
            taken |= set(map(int, re.findall(rb"(?m)^listen *=.*:(\d+)", path.read_bytes())))
    for port in (port for port in range(FIRST_PORT, FIRST_PORT + 1000) if port not in taken):
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("", port))
            return port
    return FIRST_PORT


def settings_toml(bootstrap: str | None, listen: str | None, address: str | None, mqtt: str | None) -> str:
    return f"""\
# Options of `peerwatt agent`, read when it starts. `peerwatt agent --help` lists them all.
# A flag or a PEERWATT_ variable overrides the same option here.
version = 1

# The community's contact, which the organiser gives you.
{_line("bootstrap", bootstrap, "KEY@HOST:PORT")}

# Where this home takes its peers' calls. Without it, the home trades only with members that have an address.
{_line("listen", listen, f"*:{FIRST_PORT}")}
# Where they call. `peerwatt init` puts it in the line for the organiser, who must be told of a change.
{_line("address", address, f"HOST:{FIRST_PORT}")}

# Publish the plan and setpoints for Home Assistant, and take the battery's state of charge from a topic.
{_line("mqtt", mqtt, "mqtt://USER@HOST")}
# mqtt_password_file = "mqtt.password"
# soc_topic = "inverter/battery/soc"
# soc_unit = "percent"
"""


def home_toml(found: Survey) -> tuple[str, list[str]]:
    """The sample with what was found in place of its series and battery, and what is left to fill in."""
    head, *tables = HOME_TOML.strip().split("\n\n")
    own, to_do = [], []
    if missing := [kind for kind in ("buy", "sell") if not found.series[kind]]:
        examples = {"buy": '# buy = { daily = { "07:00" = 30, "23:00" = 18 } }', "sell": "# sell = 8"}
        own.append(
            "\n".join(["# Home Assistant has no single price for this.", "[series]", *(examples[it] for it in missing)])
        )
        to_do.append(f"Give {' and '.join(missing)} under [series] in home.toml. The home cannot trade before that.")
    for name, sizes in found.batteries.items():
        lines = ["[battery]"] if name == "battery" else ["[[battery]]", f'name = "{name}"']
        lines += [f"{key} = {sizes.get(key, example):g}" for key, example in _BATTERY_SIZES.items()]
        if unknown := [key for key in _BATTERY_SIZES if key not in sizes]:
            lines = [f"# {line}" for line in (f"Correct {', '.join(unknown)}, and remove each # below.", *lines)]
            to_do.append(f"Complete the {name} in home.toml. Until then it is not planned, and counts as load.")
        else:
            lines.insert(0, "# Its powers are those that it has been seen to keep up for an hour.")
        own.append("\n".join(lines))
    replaced = ("# [series]", "# [battery]") if found.batteries else ("# [series]",)
    kept = [table for table in tables if not any(line.startswith(replaced) for line in table.splitlines())]
    return "\n\n".join([head, *own, *kept]) + "\n", to_do


def _line(key: str, value: str | None, example: str) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}" if value else f'# {key} = "{example}"'
