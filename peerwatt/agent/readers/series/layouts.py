"""What publishers' files leave unsaid. Names are patterns for the start of a header's lower-case words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from peerwatt.agent.readers.series.sheet import Column


@dataclass(frozen=True)
class Layout:
    name: str
    signature: tuple[str, ...] = ()  # headers that must all be there
    columns: Mapping[str, str] = field(default_factory=dict)  # for load, pv and price
    unit: str | None = None  # of those columns
    zone: str | None = None  # of stamps without an offset
    local_zone: str | None = None  # where the publisher's people live, if that is not `zone`
    date_order: str | None = None
    keys: tuple[str, ...] = ()  # columns that tell series apart; the first names the household
    channel: str | None = None  # the column that says what a row measures
    channels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # its values for each kind, to be added
    superseded: str | None = None  # a column that is false in rows to pass over
    even_days: bool = False  # every day has 24 hours: zeros in a skipped hour, and a repeated hour's sum
    samples_within_hour: bool = False  # a stamp such as 10 past stands for its whole hour
    on_change: bool = False  # a sensor's log, with a row whenever its state changes


PLAIN = Layout("")
_AUSGRID_ZONE = "Australia/Sydney"

LAYOUTS = (
    Layout(
        "Low Carbon London", ("lclid",), {"load": ".*k ?wh"}, zone="UTC", local_zone="Europe/London", keys=("lclid",)
    ),
    Layout("Irish CER", ("cer day and half hour",), {"load": "kwh"}, zone="Europe/Dublin", keys=("meter",)),
    Layout(
        "Ausgrid",
        ("customer", "consumption category"),
        {"load": "reading", "pv": "reading"},
        "kWh",
        _AUSGRID_ZONE,
        date_order="dmy",
        keys=("customer",),
        channel="consumption category",
        channels={"load": ("gc", "cl"), "pv": ("gg",)},
        even_days=True,
    ),
    Layout("Ausgrid, reshaped", ("gc$", "gg$"), {"load": "gc", "pv": "gg"}, "kW", _AUSGRID_ZONE, even_days=True),
    Layout(
        "Ausgrid, as JSON",
        ("wall clock", "demand$", "pv$"),
        {"load": "demand", "pv": "pv"},
        "kWh",
        _AUSGRID_ZONE,
        even_days=True,
    ),
    Layout(
        "PJM Data Miner",
        ("datetime beginning", "total lmp"),
        {"price": "total lmp"},
        "USD/MWh",
        "America/New_York",
        date_order="mdy",
        keys=("pnode name", "pnode id"),
        superseded="row is current",
    ),
    Layout("SMARD", (".*(original ?aufl|berechnete aufl|(original|calculated) resolution)",), zone="Europe/Berlin"),
    Layout("ENTSO-E", ("mtu",), {"price": "day ahead price"}, date_order="dmy", keys=("area", "sequence")),
    Layout("PVGIS", ("time$", "h sun"), {"pv": "p$"}, "W", "UTC", samples_within_hour=True),
    Layout(
        "Green Button",
        ("type$", "date$", "start time"),
        {"load": "usage|import", "pv": "export"},
        date_order="mdy",
        keys=("type$",),
    ),
    Layout(
        "Fluvius",
        ("ean", "register", "volume"),
        {"load": "volume", "pv": "volume"},
        zone="Europe/Brussels",
        date_order="dmy",
        channel="register",
        channels={"load": ("offtake|afname|prélèvement",), "pv": ("injecti",)},
    ),
    Layout("Octopus", ("consumption kwh", "start$", "end$"), {"load": "consumption", "pv": "consumption"}),
    Layout("Home Assistant", ("entity id", "state$", "last changed"), keys=("entity id",), on_change=True),
    Layout("evcc", ("start$", "end$", "value$")),
    Layout(
        "EMHASS",
        ("forecast$", "time$", "value$"),
        dict.fromkeys(("load", "pv", "price"), "value"),
        "W",
        channel="forecast",
        channels={"load": ("load power",), "pv": ("pv power",), "sell": ("prod price",)}
        | dict.fromkeys(("buy", "price"), ("load cost",)),
    ),
)


def recognise(columns: Sequence[Column]) -> Layout:
    names = "\n".join(column.words for column in columns)
    return next((it for it in LAYOUTS if all(re.search(f"(?m)^{name}", names) for name in it.signature)), PLAIN)


def named(columns: Sequence[Column], pattern: str | None) -> Column | None:
    return next((column for column in columns if pattern and re.match(pattern, column.words)), None)
