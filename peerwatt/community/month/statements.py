"""The files that `peerwatt statement --json` writes, as far as the organiser needs them."""

import json
from collections.abc import Collection, Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.wire.plain import from_plain
from peerwatt.errors import InputError
from peerwatt.limits import MAX_POWER_KW, MAX_PRICE, MAX_SLOT_MINUTES, YEARS, is_currency, is_valid_id

READ_VERSION = 1
Period = tuple[date, date]  # both days included

_Power = Annotated[float, Meta(ge=-MAX_POWER_KW, le=MAX_POWER_KW)]
_Amount = Annotated[float, Meta(ge=-1e20, le=1e20)]
_Minutes = Annotated[int, Meta(ge=1, le=MAX_SLOT_MINUTES)]
_Moment = Annotated[datetime, Meta(tz=True)]


class Sums(Struct, frozen=True):
    peer: str
    sold_kwh: _Amount = 0.0
    bought_kwh: _Amount = 0.0
    received: _Amount = 0.0
    paid: _Amount = 0.0
    fees: _Amount = 0.0


class _Delivered(Struct, frozen=True):
    peers: list[Sums]


class Contract(Struct, frozen=True):
    market: str
    peer: str
    confirmed: bool


class Delivery(Struct, frozen=True):
    time: _Moment
    minutes: _Minutes
    peer: str
    kind: Literal["contract", "leftover"]
    export_kw: _Power
    price: Annotated[float, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
    confirmed: bool


class Reading(Struct, frozen=True):
    time: _Moment
    minutes: _Minutes
    metered_kw: _Power | None  # import is positive
    corrected_kw: _Power | None
    final: bool
    forgotten: bool = False


class Statement(Struct, frozen=True, rename={"first": "from", "last": "to"}):
    first: date | None
    last: date | None
    peers: list[Sums]
    contracts: list[Contract]
    # The first release wrote none of these.
    home: str | None = None
    currency: str | None = None
    sharing: bool = False
    delivered: _Delivered | None = None
    deliveries: list[Delivery] = []
    readings: list[Reading] = []

    @property
    def owed(self) -> dict[str, Sums]:
        return {sums.peer: sums for sums in (self.delivered.peers if self.delivered else self.peers)}


def statement_command(period: Period | None) -> str:
    first, last = period or ("FIRST-DAY", "LAST-DAY")
    return f"`peerwatt statement --from {first} --to {last} --for-organiser`"


def read_statements(
    paths: Iterable[Path], members: Collection[str], period: Period | None
) -> tuple[dict[str, Statement], Period]:
    """By home. A folder stands for its .json files. Without `period`, that of the first statement holds."""
    findings, found, files = Findings(), dict[str, Statement](), dict[str, Path]()
    for path in (file for given in paths for file in _files(given)):
        with findings.gathering():
            statement = _read(path, period)
            if (
                statement.first is None
                or statement.last is None
                or period not in (None, (statement.first, statement.last))
            ):
                raise InputError(
                    f"{path}: it runs from {statement.first or 'the beginning'} to {statement.last or 'the end'}."
                    f" Ask its sender for {statement_command(period)}."
                )
            period, home = (statement.first, statement.last), statement.home or path.stem
            if statement.home is None and home not in members:
                raise InputError(f"{path}: it does not say whose it is. Name the file after its member, as ID.json.")
            if found.setdefault(home, statement) != statement:
                raise InputError(f"{path}: {files[home]} is another statement of {home}. Keep the newer one only.")
            files[home] = path
    findings.conclude()
    if period is None or not found:
        raise InputError(f"There is no statement to close. Ask each member for {statement_command(period)}.")
    return dict(sorted(found.items())), period


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.suffix.lower() == ".json" and file.name[0] != ".")


def _read(path: Path, period: Period | None) -> Statement:
    try:
        content = json.loads(read_text(path))
        if from_plain(_Versioned, content).version > READ_VERSION:
            raise InputError(f"{path}: this statement is newer than this Peerwatt reads. Upgrade Peerwatt.")
        statement = from_plain(Statement, content)
        _check(statement)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not a whole statement ({error}). Ask its sender for {statement_command(period)}."
        ) from None
    return statement


class _Versioned(Struct):
    version: int


def _check(statement: Statement) -> None:
    """These names end up in a terminal and in spreadsheets."""
    names = {*statement.owed, *(row.peer for row in statement.deliveries), statement.home or "none"}
    names.update(name for contract in statement.contracts for name in (contract.peer, contract.market))
    if bad := sorted(name for name in names if not is_valid_id(name)):
        raise ValueError(f"{quoted(bad[0])} is no id")
    if statement.currency is not None and not is_currency(statement.currency):
        raise ValueError(f"{quoted(statement.currency)} is no currency")
    rows: list[Delivery | Reading] = [*statement.deliveries, *statement.readings]
    first, last = statement.first or date(YEARS[0], 1, 1), statement.last or date(YEARS[-1], 12, 31)
    if stray := next(
        (row.time for row in rows if not (first <= row.time.date() <= last and row.time.year in YEARS)), None
    ):
        raise ValueError(f"{stray.isoformat()} is outside its days")
