"""`peerwatt statement`."""

import json
from collections.abc import Iterator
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
@click.option("--delivered-csv", is_flag=True, help="Print CSV, one row per delivery under sharing.")
@click.option("--for-organiser", is_flag=True, help="Print the JSON that closes a month, without this home's saving.")
def command(folder: Path, first: datetime | None, last: datetime | None, **options: Any) -> None:
    """Show the contracts, deliveries and money per peer of the home in FOLDER, and what it has saved.

    Days are those of the community's time zone, and money is in its unit. A positive net is owed to this home.
    """
    from peerwatt.agent.gateway.metered import DeliveryRow
    from peerwatt.agent.gateway.statement import Delivery, deliveries, statement
    from peerwatt.agent.storage.results import csv_text
    from peerwatt.agent.storage.store import Store

    for_organiser = options.pop("for_organiser")
    as_json, as_csv, delivered_csv = options.pop("as_json"), options.pop("as_csv"), options.pop("delivered_csv")
    forms = {"--json" if as_json else "--for-organiser": as_json or for_organiser, "--csv": as_csv}
    if len(given := [name for name, is_on in (forms | {"--delivered-csv": delivered_csv}).items() if is_on]) > 1:
        raise InputError(f"{given[0]} and {given[1]} exclude each other. Give one.")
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
            return
        content = statement(store, *period, private=not (for_organiser or delivered_csv))
    if delivered_csv:
        click.echo(csv_text(DeliveryRow._fields, (row.values() for row in content.get("deliveries", ()))), nl=False)
    else:
        click.echo(json.dumps(content, indent=1) if as_json or for_organiser else _text(content))


def _text(content: dict[str, Any]) -> str:
    period = "".join(f" {word} {content[word]}" for word in ("from", "to") if content[word])
    unit = f", in {content['currency']}" if content["currency"] else ""
    if content["sharing"]:
        delivered = content["delivered"]
        table = _table(delivered["peers"], delivered["total"])
        parts = [f"Delivered{period}{unit}\n{table}" if table else f"Nothing delivered{period}."]
        if table := _table(content["peers"], content["total"], "contracts"):
            parts.append(f"Contracts in force, which are paid only as delivered\n{table}")
    else:
        table = _table(content["peers"], content["total"], "contracts")
        parts = [f"Confirmed contracts{period}{unit}\n{table}" if table else f"No confirmed contracts{period}."]
    if table := _table([contract for contract in content["contracts"] if not contract["confirmed"]], None, "market"):
        parts.append(f"Unconfirmed, and not counted above\n{table}")
    return "\n\n".join(filter(None, [*parts, "\n".join([*_money(content), *_open_ends(content)])]))


def _table(rows: list[dict[str, Any]], total: dict[str, Any] | None, *columns: str) -> str:
    from peerwatt.agent.gateway.statement import SUMS

    if not rows:
        return ""
    rows = [*rows, total | {"peer": "(total)"}] if total else rows
    return aligned(("peer", *columns, *_HEADINGS), [[row[name] for name in ("peer", *columns, *SUMS)] for row in rows])


def _money(content: dict[str, Any]) -> Iterator[str]:
    unit = f" {content['currency']}" if content["currency"] else ""
    owed, saving = content["fees_owed"], content["saving"]
    if owed["organiser"]:
        yield f"Fees of {owed['organiser']:.2f}{unit} are owed to the organiser."
    if owed["network"]:
        yield f"Network charges and taxes of {owed['network']:.2f}{unit} on shared energy come on the supplier's bill."
    shares = [day["realised_share"] for day in saving["days"]]
    if any(shares):
        yield f"Saving against going it alone, by the meter: {saving['realised']:z.2f}{unit}."
    if shares and min(shares) < 1:
        expected = saving["saving"] - saving["realised"]
        yield f"Saving that is only planned, where no reading is settled: {expected:z.2f}{unit}."


def _open_ends(content: dict[str, Any]) -> Iterator[str]:
    readings = content.get("readings", ())
    waiting = [slot for slot in readings if not slot["final"]]
    groups = {
        "wait for this home's readings": [slot for slot in waiting if slot["metered_kw"] is None],
        "wait for a peer": [slot for slot in waiting if slot["metered_kw"] is not None],
        "have a reading that came after they were settled, and changes nothing": [
            slot for slot in readings if slot["corrected_kw"] is not None
        ],
        "lack a delivery that a peer holds, as after a restored backup": [it for it in readings if it["forgotten"]],
    }
    for what, slots in groups.items():
        if slots:
            yield f"{len(slots)} slot(s) {what}. The first is {slots[0]['time']}."
    if peers := sorted({row["peer"] for row in content.get("deliveries", ()) if not row["confirmed"]}):
        yield f"Deliveries with {', '.join(peers)} are unconfirmed, and not counted above."
