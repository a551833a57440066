"""Writing small files and reading them back."""

from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.home import read_home
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.slots import first_day, on_slots
from peerwatt.agent.readers.series.source import Source
from peerwatt.community.generate.build import day_terms
from peerwatt.errors import InputError

ZONE = "Europe/Berlin"


def market(start="2024-07-13", slots=None, minutes=60, zone=ZONE):
    return day_terms(datetime.fromisoformat(start), slots, minutes, zone)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_file(path, terms, kind="load", **settings):
    """The values on the slots, and the warnings as one text."""
    findings, source = Findings(), Source(path, kind, **settings)
    context = Context(terms.timezone, first_day(terms), 60 * terms.slot_minutes)
    values = on_slots(SeriesFile(source, context, findings).read(source), terms, findings)
    return values.tolist(), "\n".join(findings.warnings)


def table(header, values, start="2024-07-13 00:00", minutes=60, stamp="%Y-%m-%d %H:%M", separator=","):
    """Rows on the wall clock. None leaves a row out."""
    times = (datetime.fromisoformat(start) + timedelta(minutes=minutes * row) for row in range(len(values)))
    rows = [f"{time:{stamp}}{separator}{value}" for time, value in zip(times, values, strict=True) if value is not None]
    return "\n".join([header, *rows]) + "\n"


def home_in(folder, settings="", series=None, terms=None, **options):
    write(folder / "home.toml", settings)
    if series is not False:
        write(folder / "series.csv", series or table("time,load_kw,pv_kw,buy,sell,value", ["1,0,30,8,50"] * 72))
    return read_home(folder, terms or priced(market()), "h1", **options)


def priced(terms, opening_price=20.0):
    return replace(terms, opening_price=opening_price)


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)
