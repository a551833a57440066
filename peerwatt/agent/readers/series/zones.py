"""The time zone that a header or a title row names."""

import re

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.toml import zone_fault
from peerwatt.errors import InputError

# Daylight time comes first: "GMT/BST" is not UTC.
_ZONES = {
    "bst": "Europe/London",
    "aedt": "Australia/Sydney",
    "ept|edt": "America/New_York",
    "pdt": "America/Los_Angeles",
    "cet|cest|mez|mesz": "CET",
    "eet|eest": "EET",
    "wet|west": "WET",
    "aest": "Etc/GMT-10",
    "utc|gmt": "UTC",
}


def stated_zone(header: str, preamble: str, source: Source) -> str | None:
    said = re.search(r"(?i)(?:time ?zone|zeitzone|(?:times|timestamps)(?: are)? in\b)(.*)", preamble)
    return _zone_in(header, source) or (_zone_in(said[1], source) if said else None)


def _zone_in(text: str, source: Source) -> str | None:
    if (name := re.search(r"[A-Z][a-z]+/[A-Z][\w/]+", text)) and not zone_fault(name[0]):
        return name[0]
    spoken = words(text)
    zone = next((zone for signs, zone in _ZONES.items() if re.search(rf"\b({signs})\b", spoken)), None)
    if zone == "UTC" and (offset := re.search(r"(?i)(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?", text)):
        zone = f"Etc/GMT{'-' if offset[1] == '+' else '+'}{int(offset[2])}"  # these zones' signs are inverted
        if int(offset[3] or 0) or zone_fault(zone):
            cure = source.setting("timezone", "Asia/Kolkata")
            raise InputError(f"{source.path}: {quoted(offset[0])} needs its zone's name. Use one, as in {cure}.")
    return zone
