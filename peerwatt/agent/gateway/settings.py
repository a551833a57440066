"""An agent's options, and agent.toml, the file that may hold them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from peerwatt.agent.gateway.measured import SocUnit
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.errors import InputError

if TYPE_CHECKING:  # the health check reads the settings, and must not load NumPy
    from peerwatt.agent.solvers.interface import SolverName

Parsed = TypeVar("Parsed")

SETTINGS_FILE = "agent.toml"
DEFAULT_PATHS = {"key": "home.key", "state": "state", "out": "results"}


@dataclass(frozen=True)
class Settings:
    """Each field but `folder` is a flag, a PEERWATT_ variable and a key of agent.toml."""

    folder: Path
    bootstrap: str | None
    key: Path
    state: Path
    out: Path
    listen: str | None = None
    once: bool = False
    stay: bool = False
    keep_days: int = 30
    solver: "SolverName" = "auto"
    loss: float = 0.0
    log_level: str = "info"
    monitor: str | None = None
    mqtt: str | None = None
    mqtt_password_file: Path | None = None
    mqtt_prefix: str = "peerwatt"
    mqtt_discovery: str = "homeassistant"
    soc_file: Path | None = None
    soc_topic: str | None = None
    ev_soc_file: Path | None = None
    ev_soc_topic: str | None = None
    soc_unit: SocUnit | None = None
    soc_max_age_minutes: int = 15


def read_settings_file(folder: Path) -> Table:
    """Empty without the file. Unknown keys are noted in its findings."""
    path = folder / SETTINGS_FILE
    try:
        values: dict[str, Any] = read_toml(path) if path.exists() else {}
    except InputError as error:  # it quotes the faulty line, which may be the broker's address with a password
        raise InputError(re.sub(r"(://[^:/\s]*:)[^\s']+", r"\1...", str(error))) from None
    except PermissionError:
        raise InputError(f"{folder}: this user cannot open the folder. Run the command as the agent's user.") from None
    table = Table(path, {key.replace("-", "_"): value for key, value in values.items()}, Findings())
    table.check_version()
    table.allow("version", "address", *(option.name for option in fields(Settings) if option.name != "folder"))
    return table


def checked(option: str, parse: Callable[[str], Parsed], text: str) -> Parsed:
    try:
        return parse(text.strip())
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
