"""Reading the results of a community, or of a single home."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.model.plan import Contract, Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.storage.results import RESULTS_VERSION
from peerwatt.community.result_tables import CURE, LARGEST_NUMBER, TableReader
from peerwatt.errors import InputError
from peerwatt.limits import MAX_SLOTS, is_valid_id


@dataclass(frozen=True, eq=False)
class HomeResults:
    id: str
    schedule: Schedule
    contracts: dict[str, Contract]  # by peer; confirmed ones only
    result: dict[str, Any]  # result.json


@dataclass(frozen=True, eq=False)
class Results:
    terms: Terms
    homes: dict[str, HomeResults]  # sorted by id
    summary: dict[str, Any] | None  # summary.json; a single home has none, nor has a cluster of containers
    is_community: bool
    unfinished: tuple[str, ...] = ()  # homes with a folder but no results in it


def read_results(out: Path | str) -> Results:
    """`out` holds either homes/<id>/result.json or one home's result.json."""
    out = Path(out)
    is_community = (out / "homes").is_dir()
    folders = sorted((out / "homes").iterdir()) if is_community else [out]
    folders = [folder for folder in folders if not is_community or (folder.is_dir() and is_valid_id(folder.name))]
    finished = {folder: read_result(folder / "result.json") for folder in folders if (folder / "result.json").exists()}
    if not finished:
        raise InputError(
            f"{out}: no results here: expected homes/<id>/result.json, or one home's result.json."
            " Give the folder that was passed to --out, once the market has settled."
        )
    first, model = next(iter(finished.items()))
    terms = _read_terms(first / "result.json", model["terms"])
    reader, homes = TableReader(terms), {}
    for folder, result in finished.items():
        path = folder / "result.json"
        if result["terms"] != model["terms"]:
            raise InputError(
                f"{path}: this is from another market than {first / 'result.json'}."
                " Remove the stale folder, or clear the market again into an empty one."
            )
        if is_community and result["home"] != folder.name:
            raise InputError(f"{path}: this is the result of home {result['home']}. Move it to that home's folder.")
        if any(len(result["tariff"][side]) != terms.slots for side in ("buy", "sell")):
            raise InputError(f"{path}: tariff does not have one price for each slot. {CURE}")
        schedule, contracts = reader.schedule(folder / "schedule.csv"), reader.contracts(folder / "trades.csv")
        homes[result["home"]] = HomeResults(result["home"], schedule, contracts, result)
    has_summary = is_community and (out / "summary.json").exists()
    summary = _read_document(out / "summary.json", _SUMMARY) if has_summary else None
    unfinished = tuple(folder.name for folder in folders if folder not in finished)
    return Results(terms, homes, summary, is_community, unfinished)


def read_result(path: Path) -> dict[str, Any]:
    """One result.json, with every field checked."""
    return _read_document(path, _RESULT)


def _number(value: Any) -> bool:
    return type(value) in (int, float) and bool(abs(value) < LARGEST_NUMBER)


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < LARGEST_NUMBER


def _text(value: Any) -> bool:
    return isinstance(value, str)


def _list_of(check: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(check, value))


def _object(**checks: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(check(value.get(key)) for key, check in checks.items())


_SHARED: dict[str, Callable[[Any], bool]] = {
    "status": lambda value: value in ("converged", "gate_closed"),
    **dict.fromkeys(("rounds", "messages"), _count),
    **dict.fromkeys(("bill", "bill_alone", "saving"), _number),
}
_SUMMARY = _SHARED | {
    **dict.fromkeys(("homes", "bytes"), _count),
    **dict.fromkeys(("seconds", "traded_kwh"), _number),
    "homes_with_problems": _list_of(_text),
}
_RESULT = _SHARED | {
    **dict.fromkeys(("cost", "cost_alone", "supplier_bill", "peer_payments", "fees"), _number),
    **dict.fromkeys(("sold_kwh", "bought_kwh", "grid_excess_kw"), _number),
    "home": lambda value: _text(value) and is_valid_id(value),
    "market_id": _text,
    "problems": _list_of(_object(peer=_text, kind=_text, detail=_text, cost=_number)),
    "unconfirmed": _list_of(_object(peer=_text, time=_text, export_kw=_number, price=_number)),
    "network": _object(),
    "tariff": _object(buy=_list_of(_number), sell=_list_of(_number)),
    "terms": _object(
        **dict.fromkeys(("start", "timezone"), _text),
        **dict.fromkeys(("slots", "slot_minutes"), _count),
        **dict.fromkeys(("opening_price", "alpha", "beta", "max_trade_kw"), _number),
    ),
}


def _read_document(path: Path, checks: Mapping[str, Callable[[Any], bool]]) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}). {CURE}") from None
    if not isinstance(document, dict) or not _count(document.get("version")):
        raise InputError(f"{path}: this has no version, so it is not a Peerwatt result. {CURE}")
    if document["version"] > RESULTS_VERSION:
        raise InputError(
            f"{path}: this has format version {document['version']}, and this Peerwatt reads up to"
            f" {RESULTS_VERSION}. Upgrade Peerwatt."
        )
    if damaged := [key for key, check in checks.items() if not check(document.get(key))]:
        raise InputError(f"{path}: missing or damaged: {', '.join(damaged)}. {CURE}")
    return document


def _read_terms(path: Path, table: Mapping[str, Any]) -> Terms:
    try:
        terms = Terms.from_table(table)
        ZoneInfo(terms.timezone)
        if terms.start.tzinfo and terms.slot_minutes and 0 < terms.slots <= MAX_SLOTS and terms.slot_stamps():
            return terms
    except (ValueError, KeyError, OSError, OverflowError):
        pass
    raise InputError(f"{path}: terms has an impossible start, timezone or number of slots. {CURE}")
