"""Memory and CPU time for reading one day from a long file, each in a process of its own.

Memory is the rise of the peak resident size over that after the imports. "Market" opens the file for that day, as a
home does; "whole" keeps all its times, as a backtest does. With --earlier, another version reads the same files.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import count, islice
from pathlib import Path

FIRST, DAY = date(2014, 1, 1), date(2014, 7, 5)


def days(minutes: float, cells: str) -> Iterator[str]:
    seconds = range(0, 86_400, round(60 * minutes))
    clocks = (f"{it // 3600:02}:{it // 60 % 60:02}:{it % 60:02}" for it in seconds)
    day = "".join(f"@T{clock}Z,{cells.format(row * 37 % 2000 / 1000)}\n" for row, clock in enumerate(clocks))
    return (day.replace("@", str(FIRST + timedelta(days=later))) for later in count())


def write(path: Path, shape: str, most_bytes: int) -> None:
    with path.open("w") as file:
        if shape == "ten years":
            file.write("time,load_kw,pv_kw,buy,sell\n")
            file.writelines(text for text, _ in zip(days(15, "{0},{0},31.5,8.2"), range(3652), strict=False))
            return
        if shape == "JSON":
            rows = (row for text in islice(days(15, "{0}"), 3652) for row in text.split())
            json.dump([{"time": row[:20], "load_kw": float(row[21:])} for row in rows], file)
            return
        year = "".join(text for text, _ in zip(days(15, "#,{0}"), range(365), strict=False))
        homes = (year.replace("#", f"h{home}") for home in count())
        file.write("time,home,load_kw\n" if shape == "many homes" else "time,load_kw,pv_kw,buy,sell\n")
        for text in homes if shape == "many homes" else days(0.5, "{0},{0},31.5,8.2"):
            if file.tell() + len(text) > most_bytes:
                return
            file.write(text)


def measure(path: Path, extent: str, home: str) -> str:
    from peerwatt.agent.readers.findings import Findings
    from peerwatt.agent.readers.series.file import Context, SeriesFile
    from peerwatt.agent.readers.series.slots import on_slots
    from peerwatt.agent.readers.series.source import Source
    from peerwatt.community.generate.build import day_terms

    def peak_mib() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    terms, source = day_terms(DAY, None, 15, "UTC"), Source(path, "load", where={"home": home} if home else {})
    opens, before, began = terms.start.timestamp(), peak_mib(), time.process_time()
    context = Context("UTC", DAY, 900, (opens, opens + 86_400)) if extent == "market" else Context("UTC", DAY, 900)
    load = on_slots(SeriesFile(source, context, Findings()).read(source), terms, Findings())
    return f"{peak_mib() - before:6.0f} MiB {time.process_time() - began:6.1f} s {load.sum() / 4:9.4f} kWh"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=500, help="the size of the two large files; 0 leaves them out")
    parser.add_argument("--earlier", type=Path, help="a folder with another peerwatt package, for the ten years")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(measure(Path(options.measure[0]), *options.measure[1:]))
        return
    runs = {"ten years": ["market", "whole", *["earlier"] * bool(options.earlier)], "JSON": ["market"]}
    runs |= {"many homes": ["whole"], "every 30 s": ["market"]} if options.mib else {}
    with tempfile.TemporaryDirectory() as folder:
        for shape, extents in runs.items():
            write(path := Path(folder, "long.csv"), shape, options.mib * 2**20)
            for extent in extents:
                command = [sys.executable, __file__, "--measure", str(path), extent, "h7" * (shape == "many homes")]
                package = {"PYTHONPATH": str(options.earlier)} if extent == "earlier" else {}
                result = subprocess.check_output(command, env=os.environ | package, text=True).rstrip()
                print(f"{shape:<11}{path.stat().st_size / 2**20:4.0f} MiB  {extent:<8}{result}", flush=True)


if __name__ == "__main__":
    main()
