"""`peerwatt status`."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import click

from peerwatt.agent.gateway.presence import read_presence
from peerwatt.cli.columns import aligned
from peerwatt.cli.gateway_options import completed, folder_argument, json_option, state_option
from peerwatt.errors import InputError

_SHOWN_SLOTS = 12


@click.command()
@folder_argument
@state_option
@json_option
@click.option("--check", is_flag=True, help="Only tell whether the agent runs: exit 0 if so, else 1.")
def command(folder: Path, as_json: bool, check: bool, **options: Any) -> None:
    """Show the phase, peers and current plan of the home in FOLDER."""
    state = completed(folder, options)["state"]
    status = read_presence(state)
    if check:
        click.echo(json.dumps({"agent": status["agent"]}) if as_json else status["agent"])
        sys.exit(status["agent"] != "running")
    if not state.is_dir():
        raise InputError(f"{state}: no agent has run here yet. Start it, or give the home's folder or --state.")

    from peerwatt.agent.service.history import plans_since
    from peerwatt.agent.service.plans import current_slot, slots_in_force
    from peerwatt.agent.storage.store import Store

    now = time.time() + status.get("clock_lead_s", 0)
    with Store(state, read_only=True) as store:
        plan = slots_in_force(plans_since(store, now), now)
    status |= {"now": current_slot(plan, now), "plan": plan}
    click.echo(json.dumps(status, indent=1) if as_json else _text(status))


def _text(status: dict[str, Any]) -> str:
    lines = [f"Agent    {status['agent']}" + (f", as {status['home']}" if status.get("home") else "")]
    if market := status.get("market"):
        gate = f", gate {_short(market['gate'])}" if market["gate"] and status["phase"] != "settled" else ""
        saving = "" if market["saving"] is None else f", saving {market['saving']:z.2f}"
        lines.append(f"Market   {market['id']}: {status['phase']}, {market['rounds']} rounds{gate}{saving}")
    if status["agent"] != "stopped":
        if upcoming := status.get("next_market"):
            lines.append(f"Next     {upcoming['id']}, opens {_short(upcoming['opens'])}")
        if status.get("waiting_for"):
            lines.append(f"Waiting  {status['waiting_for']}")
    if skipped := status.get("skipped"):
        lines += [f"SKIPPED  {skipped['market']}", *(f"         {problem}" for problem in skipped["problems"])]
    lines += [f"PROBLEM  {problem['what']} {problem['cure']}" for problem in status.get("problems", ())]
    lines += [f"Unconfirmed with {held['peer']} in {held['market']}" for held in status.get("unconfirmed", ())]
    if peers := status.get("peers"):
        lines += ["", aligned(("peer", "contract", "link"), [[p["id"], p["contract"], p["link"]] for p in peers])]
    return "\n".join([*lines, "", _plan_text(status["plan"])])


def _plan_text(plan: list[dict[str, Any]]) -> str:
    if not plan:
        return "No plan covers the time ahead."
    header = ("plan, kW", "load", "PV", "battery", "car", "from grid", "to peers", "battery kWh")
    rows = [
        [
            _short(slot["time"]),
            *(slot[name] for name in ("load_kw", "pv_kw", "battery_kw", "ev_kw", "grid_kw", "p2p_kw", "soc_kwh")),
        ]
        for slot in plan[:_SHOWN_SLOTS]
    ]
    more = f"\n... until {_short(plan[-1]['until'])}; --json lists every slot." if len(plan) > _SHOWN_SLOTS else ""
    return aligned(header, rows) + more


def _short(stamp: str) -> str:
    return stamp[:16].replace("T", " ")
