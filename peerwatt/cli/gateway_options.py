"""What the gateway's commands share: the home's folder, and options from a flag, the environment or agent.toml."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from peerwatt.agent.gateway.settings import DEFAULT_PATHS, Settings, read_settings_file

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)
folder_argument = click.argument("folder", type=PATH, default=".", envvar="PEERWATT_FOLDER")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def setting(name: str, help: str, **details: Any) -> Callable[[Command], Command]:
    """The option for one field of `Settings`."""
    flag = "--" + name.replace("_", "-")
    if name in DEFAULT_PATHS:
        details |= {"type": PATH, "show_default": f"FOLDER/{DEFAULT_PATHS[name]}"}
    default = getattr(Settings, name, None)
    if isinstance(default, bool):
        flag += f"/--no-{flag[2:]}"
    return click.option(flag, name, default=default, envvar=f"PEERWATT_{name.upper()}", help=help, **details)


state_option = setting("state", "The folder in which the agent keeps its contracts.")


def completed(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Fills in from agent.toml what no flag or variable has set. Its paths are relative to the folder."""
    context, table = click.get_current_context(), read_settings_file(folder)
    options = dict(options)
    for parameter in context.command.params:
        name = parameter.name or ""
        if name in options and name in table and context.get_parameter_source(name) is ParameterSource.DEFAULT:
            value = table.values[name]
            text = parameter.type in (click.STRING, PATH)
            if not isinstance(value, str if text else str | int | float) or "\0" in str(value):
                form = "text between double quotes" if text else "one plain value"
                table.findings.problems.append(f"{table.place(name)} must be {form}.")
                continue
            try:
                options[name] = parameter.type_cast_value(context, str(value))
            except click.BadParameter as error:
                table.complain(name, f"is wrong: {error.message}")
            if isinstance(options[name], Path):
                options[name] = folder / options[name].expanduser()
    table.findings.conclude()
    return options | {name: folder / path for name, path in DEFAULT_PATHS.items() if options.get(name, "") is None}
