"""`peerwatt agent`."""

from pathlib import Path
from typing import Any, get_args

import click

from peerwatt.agent.gateway.logs import start_logging
from peerwatt.agent.gateway.measured import SocUnit
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.cli.gateway_options import PATH, completed, folder_argument, setting, state_option


@click.command()
@folder_argument
@setting("bootstrap", "The community's contact, from its organiser.", metavar="KEY@HOST:PORT")
@setting("listen", "Where peers dial this home. Without it, the home only dials out.", metavar="HOST:PORT")
@setting("key", "This home's secret key file.")
@state_option
@setting("out", "The results folder. Each market of a calendar gets a folder in it.")
@setting("once", "Exit after one market, even if the community has a calendar.")
@setting("stay", "Stay up after a single market, answering peers whose link was cut.")
@setting("keep_days", "Days to keep a calendar's results folders; 0 is for ever.", type=click.IntRange(0, 36500))
@setting("soc_file", "A file with the battery's measured state of charge.", type=PATH)
@setting("soc_topic", "An MQTT topic with the battery's measured state of charge.", metavar="TOPIC")
@setting("ev_soc_file", "As --soc-file, for the car.", type=PATH)
@setting("ev_soc_topic", "As --soc-topic, for the car.", metavar="TOPIC")
@setting(
    "soc_unit",
    "The unit of readings that name none.",
    type=click.Choice(get_args(SocUnit), case_sensitive=False),
    show_default="percent, refusing values up to 1",
)
@setting("soc_max_age_minutes", "Older readings are not used.", type=click.IntRange(1, 1440))
@setting("mqtt", "Publish the plan, setpoints and savings to this broker.", metavar="mqtt[s]://[USER@]HOST[:PORT]")
@setting("mqtt_password_file", "A file with the broker's password.", type=PATH)
@setting("mqtt_prefix", "Topics are PREFIX/<id>/...", metavar="PREFIX")
@setting("mqtt_discovery", "Home Assistant's discovery prefix; empty for no discovery.", metavar="PREFIX")
@setting("monitor", "Send anonymous convergence figures to this monitor.", metavar="KEY@HOST:PORT")
@setting("solver", "clarabel forces the general cvxpy model.", type=click.Choice(get_args(SolverName)))
@setting("loss", "Drop this share of messages to peers, as a test.", type=click.FloatRange(0, 1, max_open=True))
@setting("log_level", "The least that is logged.", type=click.Choice(["debug", "info", "warning"], False))
def command(folder: Path, **options: Any) -> None:
    """Trade for the home in FOLDER: one market, or each market of the community's calendar.

    Every option may also be a variable, such as PEERWATT_SOC_TOPIC, or a key of FOLDER/agent.toml, such as soc_topic.
    A flag wins over a variable, and a variable over the file.
    """
    settings = Settings(folder, **completed(folder, options))
    start_logging(settings.log_level)

    from peerwatt.agent.gateway.startup import run_agent

    run_agent(settings)
