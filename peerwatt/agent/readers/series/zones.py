"""The time zone that a header, a title row or a column of its own names."""

import re

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.rows import phrase
from peerwatt.agent.readers.series.layouts import named
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import parse_offset
from peerwatt.agent.readers.toml import zone_fault
from peerwatt.arrays import Floats, Mask
from peerwatt.errors import InputError

# Daylight time comes first: "GMT/BST" is not UTC.
_ZONES = {
    "bst": "Europe/London",
    "aedt|australian eastern time": "Australia/Sydney",
    "ept|edt|eastern time": "America/New_York",
    "cpt|cdt|central time": "America/Chicago",
    "mpt|mdt|mountain time": "America/Denver",
    "ppt|pdt|pacific time": "America/Los_Angeles",
    "cet|cest|mez|mesz": "CET",
    "eet|eest": "EET",
    "wet|west": "WET",
    "aest": "Etc/GMT-10",
    "utc|gmt": "UTC",
}
# Some publishers mean these all year, and others only mean the region.
_STANDARD_TIMES = {
    "EST": ("America/New_York", "Etc/GMT+5"),
    "CST": ("America/Chicago", "Etc/GMT+6"),
    "MST": ("America/Denver", "Etc/GMT+7"),
    "PST": ("America/Los_Angeles", "Etc/GMT+8"),
}
ZONE_COLUMN = r"(time ?zone|tz|zeitzone|(utc|gmt|tz|time ?zone) ?offset)$"


def stated_zone(sheet: Sheet, starts: list[Column], source: Source, findings: Findings) -> str | None:
    said = re.search(r"(?i)(?:time ?zone|zeitzone|\b(?:times|timestamps)\b)(.*)", sheet.form.preamble)
    column = named(sheet.columns, ZONE_COLUMN)
    for text in (" ".join(it.name for it in starts), said[1] if said else "", *(column.sample[:1] if column else ())):
        if zone := _zone_in(text, source):
            return zone
        if standard := re.search(rf"\b({'|'.join(_STANDARD_TIMES)})\b", text.replace("_", " ")):
            local, fixed = _STANDARD_TIMES[standard[0]]
            findings.warnings.append(
                f"{source.path}: {standard[0]} is ambiguous in summer, and was read as {local} with its daylight time."
                f" To be sure, use {source.setting('timezone', local, fixed)}."
            )
            return local
    return None


def stated_offsets(sheet: Sheet, offsets: Floats, timed: Mask, source: Source) -> Floats:
    """The rows' `offsets`, completed from a column of zones unless that names one zone throughout."""
    column, rows = named(sheet.columns, ZONE_COLUMN), np.flatnonzero(timed & np.isnan(offsets))
    names = [text for text in column.distinct(rows) if text] if column else []
    if column is None or not names or (len(names) == 1 and _zone_in(names[0], source)):
        return offsets
    if unknown := [text for text in names if np.isnan(parse_offset(text))]:
        raise InputError(
            f"{sheet.path}: {quoted(unknown[0])} in {quoted(column.name)} is no offset such as +02:00, so the zone is"
            f" ambiguous. Name it with {source.setting('timezone', 'Europe/Berlin')}."
        )
    return np.where(np.isnan(offsets), np.array([parse_offset(text) for text in column.texts])[column.codes], offsets)


def _zone_in(text: str, source: Source) -> str | None:
    if (name := re.search(r"[A-Z][a-z]+/[A-Z][\w/]+", text)) and not zone_fault(name[0]):
        return name[0]
    spoken = phrase(text)
    zone = next((zone for signs, zone in _ZONES.items() if re.search(rf"\b({signs})\b", spoken)), None)
    if zone == "UTC" and (offset := re.search(r"(?i)(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?", text)):
        zone = f"Etc/GMT{'-' if offset[1] == '+' else '+'}{int(offset[2])}"  # these zones' signs are inverted
        if int(offset[3] or 0) or zone_fault(zone):
            cure = source.setting("timezone", "Asia/Kolkata")
            raise InputError(f"{source.path}: {quoted(offset[0])} needs its zone's name. Use one, as in {cure}.")
    return zone
