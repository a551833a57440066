"""One home's folder: home.toml and its series."""

import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from peerwatt.agent.model.feasibility import shortfalls, tariff_warnings
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.devices import read_battery, read_car, read_flexible_load, read_limits
from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.forecasts import read_forecasts
from peerwatt.agent.readers.sizes import doubtful_sizes
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.limits import ID_RULE, MAX_PRICE, is_valid_id

_TABLES = ("load", "battery", "ev", "connection", "grid", "peers", "series")


def read_home(
    folder: Path,
    terms: Terms,
    home_id: str | None = None,
    *,
    battery_soc: float | None = None,
    ev_soc: float | None = None,
    adjust: Callable[[Home], Home] | None = None,
) -> Home:
    """Raises InputError with every problem, and logs warnings.

    The id defaults to the folder's name. `battery_soc` and `ev_soc` replace `soc_start`; the targets stay the file's.
    `adjust` may change the home before it is checked for feasibility.
    """
    findings = Findings()
    home = inspect_home(folder, terms, findings, home_id, battery_soc=battery_soc, ev_soc=ev_soc, adjust=adjust)
    findings.conclude()
    assert home is not None
    return home


def inspect_home(
    folder: Path,
    terms: Terms,
    findings: Findings,
    home_id: str | None = None,
    *,
    battery_soc: float | None = None,
    ev_soc: float | None = None,
    adjust: Callable[[Home], Home] | None = None,
) -> Home | None:
    """Adds to `findings`, and returns no home if it has a problem."""
    known_problems = len(findings.problems)
    home_id = unicodedata.normalize("NFC", folder.absolute().name if home_id is None else home_id)
    if not is_valid_id(home_id):
        findings.problems.append(f"{folder}: {quoted(home_id)} cannot be a home's id. Use {ID_RULE}.")
    path = folder / "home.toml"
    settings = Table(path, {}, findings)
    with findings.gathering():
        parsed = Table(path, read_toml(path), findings)
        parsed.check_version()
        settings = parsed
    if settings.values == {} and len(findings.problems) > known_problems and not (folder / "series.csv").exists():
        return None  # the unreadable file may well point at other series
    settings.allow("version", *_TABLES)
    flexible = read_flexible_load(settings.table("load")) if "load" in settings else None
    battery = read_battery(settings.table("battery"), battery_soc) if "battery" in settings else None
    car = read_car(settings.table("ev"), terms, ev_soc) if "ev" in settings else None
    connection, grid = read_limits(settings.table("connection")), read_limits(settings.table("grid"))
    blocked, surcharge = _read_preferences(settings.table("peers"))
    series = read_forecasts(folder, settings.table("series"), terms, findings, needs_value=flexible is not None)
    if len(findings.problems) > known_problems:
        return None

    home = Home(
        home_id,
        load_kw=series["load"],
        pv_kw=series["pv"],
        buy=series["buy"],
        sell=series["sell"],
        value=series["value"],
        flexible=flexible,
        battery=battery,
        ev=car.storage if car else None,
        connection=connection,
        grid=grid,
        blocked=blocked,
        surcharge=surcharge,
    )
    findings.warnings += [f"{folder}: {doubt}" for doubt in doubtful_sizes(home, terms)]
    home = adjust(home) if adjust else home
    lacking = shortfalls(home, terms)
    if lacking and home.ev and car and car.fallback:
        home = replace(home, ev=replace(home.ev, soc_end=car.fallback.soc_end))
        if not (lacking := shortfalls(home, terms)):
            findings.warnings.append(
                f"{path}: [ev] the car leaves after this market ends, and is charged to"
                f" {car.fallback.soc_end:.0%} by then. Later markets must add the rest."
            )
    if lacking and home.battery and battery_soc is not None and battery_soc < home.battery.soc_end:
        home = replace(home, battery=replace(home.battery, soc_end=battery_soc))
        if not (lacking := shortfalls(home, terms)):
            findings.warnings.append(
                f"{path}: [battery] cannot get from {battery_soc:.0%} to soc_end in this market,"
                " so it only has to end no lower than it starts."
            )
    if car and home.ev and car.leaves_later:
        due = f" The car leaves after this market, and {home.ev.soc_end:.4g} of its capacity is due by then."
        lacking = [shortfall + due * ("[ev]" in shortfall) for shortfall in lacking]
    findings.problems += [f"{path}: {shortfall}" for shortfall in lacking]
    findings.warnings += tariff_warnings(home, terms)
    return None if lacking else home


def _read_preferences(peers: Table) -> tuple[frozenset[str], dict[str, float]]:
    peers.allow("blocked", "surcharge")
    listed = peers.values.get("blocked", [])
    if not isinstance(listed, list) or not all(isinstance(peer, str) for peer in listed):
        peers.complain("blocked", 'must be a list of ids in quotes, such as ["h001", "h002"].')
        listed = []
    if bad := [peer for peer in listed if not is_valid_id(peer)]:
        peers.complain("blocked", f"holds {quoted(bad[0])}, which cannot be an id. An id has {ID_RULE}.")
    surcharges = peers.table("surcharge")
    for peer, price in surcharges.values.items():
        if not is_valid_id(peer):
            surcharges.complain(peer, f"cannot be an id. An id has {ID_RULE}.")
        elif isinstance(price, dict):
            surcharges.complain(peer, "is no price. Put an id that holds a dot between double quotes.")
    return frozenset(listed), {peer: surcharges.number(peer, 0, 0, MAX_PRICE) for peer in surcharges.values}
