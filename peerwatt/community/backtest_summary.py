"""backtest.json: what a backtest found, for the whole period, by month and by home."""

import json
from datetime import date
from pathlib import Path
from typing import Annotated

import msgspec

from peerwatt.agent.readers.text import read_text
from peerwatt.agent.storage.files import replace_file
from peerwatt.errors import InputError

SUMMARY = "backtest.json"
VERSION = 1
_LOSS = 1e-4  # of the community's saving: a smaller loss is rounding


class Costs(msgspec.Struct):
    alone: float
    pro_rata: float
    peerwatt: float
    foresight: float | None = None  # for the community only, and unless it was left out


class Account(msgspec.Struct, kw_only=True):
    costs: Costs
    planned_saving: float  # what the markets' plans promised, against never trading
    contracted_kwh: float  # sales
    sold_kwh: float  # delivered, like `bought_kwh`
    bought_kwh: float

    @property
    def saving(self) -> float:
        return self.costs.alone - self.costs.peerwatt

    @property
    def saving_pro_rata(self) -> float:
        return self.costs.alone - self.costs.pro_rata

    @property
    def saving_with_foresight(self) -> float | None:
        return None if self.costs.foresight is None else self.costs.alone - self.costs.foresight

    def share(self, saving: float) -> float | None:
        """Of the saving with foresight."""
        most = self.saving_with_foresight
        return saving / most if most and most > 1e-7 * abs(self.costs.alone) else None


class Summary(Account, kw_only=True):
    version: int = VERSION
    first_day: date
    last_day: date
    calendar: str
    sharing: bool
    currency: str | None
    loss: float
    seed: int
    markets: int
    rounds: int  # summed over the markets
    notices: list[str]
    months: Annotated[
        dict[Annotated[str, msgspec.Meta(pattern=r"^\d{4}-(0[1-9]|1[012])$")], Account], msgspec.Meta(min_length=1)
    ]
    homes: Annotated[dict[str, Account], msgspec.Meta(min_length=1)]

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @property
    def losers(self) -> list[str]:
        noise = _LOSS * abs(self.saving) + 1e-7 * abs(self.costs.alone)
        return [name for name, home in self.homes.items() if home.saving < -noise]


def write_summary(out: Path, summary: Summary) -> None:
    replace_file(out / SUMMARY, json.dumps(msgspec.to_builtins(summary), indent=1) + "\n", durable=False)


def read_summary(out: Path) -> Summary:
    path = out / SUMMARY
    try:
        content = msgspec.json.decode(read_text(path))
        if isinstance(content, dict) and isinstance(version := content.get("version"), int) and version > VERSION:
            raise InputError(f"{path}: has version {version}, which this Peerwatt cannot read. Upgrade Peerwatt.")
        return msgspec.convert(content, Summary)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error}). Run the backtest again.") from None
