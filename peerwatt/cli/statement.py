"""`peerwatt statement`."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from peerwatt.cli.columns import aligned
from peerwatt.cli.gateway_options import completed, folder_argument, json_option, state_option
from peerwatt.errors import InputError
from peerwatt.limits import YEARS

_DAY = click.DateTime(["%Y-%m-%d"])
_HEADINGS = ("sold kWh", "bought kWh", "received", "paid", "fees", "net")


@click.command()
@folder_argument
@click.option("--from", "first", type=_DAY, metavar="YYYY-MM-DD", help="The first day of delivery.")
@click.option("--to", "last", type=_DAY, metavar="YYYY-MM-DD", help="The last day of delivery, included.")
@state_option
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, one row per contract and slot.")
def command(
    folder: Path, first: datetime | None, last: datetime | None, as_json: bool, as_csv: bool, **options: Any
) -> None:
    """Show the contracts and money per peer of the home in FOLDER.

    Days are those of the community's time zone, and money is in its unit. A positive net is owed to this home.
    """
    from peerwatt.agent.gateway.statement import Delivery, deliveries, statement
    from peerwatt.agent.storage.results import csv_text
    from peerwatt.agent.storage.store import Store

    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other. Give one.")
    if first and last and first > last:
        raise InputError("--from is later than --to. Swap them.")
    if any(day and day.year not in YEARS for day in (first, last)):
        raise InputError(f"--from and --to must lie in the years {YEARS[0]} to {YEARS[-1]}.")
    state = completed(folder, options)["state"]
    if not state.is_dir():
        raise InputError(f"{state}: no agent has kept contracts here. Give the home's folder, or --state.")
    period = (first.date() if first else None, last.date() if last else None)
    with Store(state, read_only=True) as store:
        if as_csv:
            click.echo(csv_text(Delivery._fields, deliveries(store, *period)), nl=False)
        else:
            content = statement(store, *period)
            click.echo(json.dumps(content, indent=1) if as_json else _text(content))


def _text(content: dict[str, Any]) -> str:
    from peerwatt.agent.gateway.statement import SUMS

    period = "".join(f" {word} {content[word]}" for word in ("from", "to") if content[word])
    if content["peers"]:
        rows = [*content["peers"], content["total"] | {"peer": "(total)"}]
        table = [[row[name] for name in ("peer", "contracts", *SUMS)] for row in rows]
        parts = [f"Confirmed contracts{period}", aligned(("peer", "contracts", *_HEADINGS), table)]
    else:
        parts = [f"No confirmed contracts{period}."]
    if unconfirmed := [contract for contract in content["contracts"] if not contract["confirmed"]]:
        table = [[contract[name] for name in ("peer", "market", *SUMS)] for contract in unconfirmed]
        parts += ["\nUnconfirmed, and not counted above", aligned(("peer", "market", *_HEADINGS), table)]
    return "\n".join(parts)
