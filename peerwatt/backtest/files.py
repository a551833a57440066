"""A home's three tables, which grow by a day at a time."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from peerwatt.backtest.costs import Trade
from peerwatt.backtest.plant import Flows, Plant

_COLUMNS = ("time", "load_kw", "pv_kw", "charge_kw", "discharge_kw", "metered_kw")


class HomeFiles:
    """No file stays open, because a community may have more homes than a process may have files."""

    def __init__(self, folder: Path, plant: Plant) -> None:
        self._folder, self._plant = folder, plant
        self._is_battery = np.array([unit.column == "battery" for unit in plant.units], dtype=bool)
        folder.mkdir(parents=True, exist_ok=True)
        devices = (f"{unit.name}.{column}" for unit in plant.units for column in ("power_kw", "level"))
        self._write("metered.csv", [(*_COLUMNS, *devices)], "w")
        self._write("trades.csv", [("peer", "time", "export_kw", "price", "market")], "w")
        self._write("delivered.csv", [("peer", "time", "export_kw", "price")], "w")

    def add(self, stamps: Sequence[str], flows: Flows, contracts: Iterable[Trade], delivered: Iterable[Trade]) -> None:
        battery_kw, first = flows.power_kw[self._is_battery], flows.slots.start
        columns = [self._plant.home.load_kw[flows.slots], flows.pv_kw]
        columns += [np.maximum(battery_kw, 0).sum(axis=0), np.maximum(-battery_kw, 0).sum(axis=0), flows.metered_kw]
        for unit, power_kw, stored_kwh in zip(self._plant.units, flows.power_kw, flows.stored_kwh, strict=True):
            columns += [power_kw, unit.level(stored_kwh)]
        table = (np.column_stack(columns).round(9) + 0.0).tolist()
        self._write("metered.csv", ((stamp, *row) for stamp, row in zip(stamps, table, strict=True)))
        self._write("trades.csv", ((it.peer, stamps[it.slot - first], *it[2:]) for it in contracts))
        self._write("delivered.csv", ((it.peer, stamps[it.slot - first], *it[2:4]) for it in delivered))

    def _write(self, name: str, rows: Iterable[Iterable[object]], mode: str = "a") -> None:
        with (self._folder / name).open(mode, encoding="utf-8", newline="") as file:
            file.writelines(",".join(map(str, row)) + "\n" for row in rows)
