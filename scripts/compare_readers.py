"""Whether this reader gives the values of an earlier one, for every way in which that one could read these files.

Each file is read as load, PV and prices, with each of its columns, units, scales and kinds of row. A reading counts if
the earlier reader found no problem in it. Those that now differ or are refused are listed, and the exit status is 1.
"""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

Case = tuple[str, str, str]  # path, kind, settings
Result = list[Any] | str  # starts, ends and values of each part, or the problem

UNITS = {"load": [None, "kWh", "W"], "pv": [None, "kW", "Wh"], "buy": [None, "EUR/MWh"]}
MOST_CHOICES = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="the folder that holds the earlier peerwatt package")
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--timezone", default="Europe/Berlin")
    parser.add_argument("--plain", action="store_true", help="only without settings")
    parser.add_argument("--as-earlier", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.as_earlier:
        for path in options.files:
            for case, result in readings(path, options.timezone, None, options.plain):
                pickle.dump((case, result), sys.stdout.buffer)
        return
    command = [sys.executable, __file__, *sys.argv[1:], "--as-earlier"]
    earlier = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(options.earlier)}, stdout=subprocess.PIPE)
    compared = differing = 0
    for path, group in itertools.groupby(_unpickled(earlier.stdout), key=lambda item: item[0][0]):
        before = {case: result for case, result in group if not isinstance(result, str)}
        for case, result in readings(Path(path), options.timezone, list(before), False):
            compared += 1
            if fault := _difference(before[case], result):
                differing += 1
                print(Path(path).name, *case[1:], fault, sep="  ")
    print(f"{compared - differing:,} of {compared:,} readings are the same.")
    sys.exit(earlier.wait() or differing > 0)


def readings(path: Path, zone: str, cases: list[Case] | None, plain: bool) -> Iterator[tuple[Case, Result]]:
    from ast import literal_eval

    from peerwatt.agent.readers.findings import Findings
    from peerwatt.agent.readers.series.file import Context, SeriesFile
    from peerwatt.agent.readers.series.source import Source
    from peerwatt.errors import InputError

    try:
        file = SeriesFile(Source(path, "load"), Context(zone), Findings())
    except InputError as error:
        yield from ((case, str(error)) for case in cases or ())
        return
    for case in cases if cases is not None else _cases(path, file, plain):
        try:
            parts = file.read(Source(path, case[1], **literal_eval(case[2])))
            fatal = [it.summary(0, 1) for part in parts for it in part.remarks if it.fatal and cases is None]
            yield case, fatal[0] if fatal else [(part.starts, part.ends, part.values) for part in parts]
        except InputError as error:
            yield case, str(error)


def _cases(path: Path, file: Any, plain: bool) -> Iterator[Case]:
    columns = [None, *[it.name for it in file.columns if it.shape == "number"][:MOST_CHOICES]]
    labels = file.keys or [it for it in file.columns if it.shape is None and 1 < len(it.texts) < 6][:1]
    wheres = [{}, *({it.name: text} for it in labels[:1] for text in it.texts[:MOST_CHOICES] if len(it.texts) > 1)]
    for kind, units in UNITS.items():
        for column, where, unit, scale in itertools.product(columns, wheres, units, (None, 0.1)):
            settings = {"column": column, "where": where, "unit": unit, "scale": scale}
            if not (plain and any(settings.values())) and not (unit and scale):
                yield str(path), kind, repr({key: it for key, it in settings.items() if it})


def _unpickled(stream: Any) -> Iterator[tuple[Case, Result]]:
    while stream.peek(1):
        yield pickle.load(stream)


def _difference(before: Result, now: Result) -> str | None:
    """More intervals are no difference, since the earlier reader had a gap there."""
    if isinstance(now, str):
        return f"refused: {now.partition(': ')[2][:110]}"
    if isinstance(before, str) or len(before) != len(now):
        return "other parts"
    for old, new in zip(before, now, strict=True):
        kept = np.isin(new[0], old[0])
        if not all(np.array_equal(one, other[kept]) for one, other in zip(old, new, strict=True)):
            return "other values"
    return None


if __name__ == "__main__":
    main()
