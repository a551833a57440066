"""The spellings of a date and time. Nothing is guessed: the caller decides the order of day and month."""

import math
import re
import unicodedata
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from peerwatt.limits import YEARS

HOUR = 3600
DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()

# English, German, Dutch, French and Spanish.
_MONTHS = (
    *("j[aä]n|ene", "f[eé][bv]", "m[aä]r|mrt|maa", "a[pvb]r", "ma[yi]|mei", "jun|juin"),
    *("jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eé][cz]|dic"),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]*\.?"
_NTH = r"(?:st|nd|rd|th|\.)?"
_DATE = (
    r"(?:(?:\d{4}|\d\d?)(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?)(?:\d{4}|\d\d?)\.?|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?{_NTH}(?: de)?[-/ ]?{_MONTH}(?: de)?[-/, ]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- ]\d\d?{_NTH}[-, ]+\d{{4}}|\d{{4}}[- ]{_MONTH}[- ]\d\d?)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?(date)[:.h]|[:h])(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])(?:\. ?)?m\.?|uhr|h)?"
)
# After a time of day alone, -01:00 is the end of a span unless the time has seconds. A name after an offset is idle.
_ZONE = (
    r" ?\(?(?P<zone>(?(date)[a-z]{1,4}|(?:z|utc|gmt)))? ?"
    r"(?:(?P<offset>(?(date)[-+]|(?(second)[-+]|\+))\d\d?(?::?\d\d)?)(?: [a-z]{3,4}| \([a-z ]+\))?)?"
    r"\)?(?:\[[\w/]+\])?"
)
_WEEKDAY = r"[^\W\d_]{2,14}(?:-feira)?\.?,? "
_STAMP = rf"(?:(?:{_WEEKDAY})??(?P<date>{_DATE})(?:$|t|_|:|,? (?:- |at |à |um |om )?))?(?:{_CLOCK}{_ZONE})?"
_HOUR_RANGE = re.compile(r"(?<=\d) (\d\d) ?- ?(\d\d)$")  # after a date, as in 2024-07-13 00-01
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9},
}


class Stamp(NamedTuple):
    """What a cell says; NaN where it is silent."""

    day: float = math.nan  # since 1970
    second: float = math.nan  # of that day, on the wall clock
    offset: float = math.nan  # seconds ahead of UTC


def shape_of(text: str) -> str | None:
    """'date', 'clock' or 'both', for text that is written like a stamp or a span, valid or not."""
    if len(text) < 4 or len(text) > 80 or text.replace(".", "", 1).isdigit() or not re.search(r"\d", text):
        return None
    if _iso(text):
        return "both" if len(text) > 10 else "date"
    if not (parts := _parts(text)):
        return None
    return "clock" if not parts[0]["date"] else "both" if parts[0]["hour"] else "date"


def is_span(text: str) -> bool:
    return not _iso(text) and len(_parts(text)) == 2


def parse_offset(text: str) -> float:
    """Seconds ahead of UTC, for text such as +02:00 or CEST. NaN for anything else."""
    try:
        return parse_span(f"1 jan 2000 0:00 {text}", "dmy")[0].offset
    except ValueError:
        return math.nan


def parse_span(text: str, order: str) -> tuple[Stamp, Stamp]:
    """A stamp, and the end if the text gives one. Raises ValueError for a date or time that does not exist."""
    if moment := _iso(text):
        second = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
        offset = moment.utcoffset()
        return Stamp(
            _day_number(moment),
            second if len(text) > 10 else math.nan,
            math.nan if offset is None else offset.total_seconds(),
        ), Stamp()
    start, end, *_ = (*(_stamp(part, order) for part in _parts(text)), Stamp(), Stamp())
    return start, end


def parse_number(text: str) -> Stamp:
    """yyyymmdd with or without the time, Unix seconds or milliseconds, or a spreadsheet's day number."""
    if re.fullmatch(r"(19[789]|20\d)\d{5}(\d\d){0,3}", text):
        hour, minute, second = (int(text[at : at + 2] or 0) for at in (8, 10, 12))
        day = _day_number(date(int(text[:4]), int(text[4:6]), int(text[6:8])))
        return Stamp(day, _second(hour, minute, second) if len(text) > 8 else math.nan)
    if re.fullmatch(r"\d{10}([.,]\d+)?|\d{13}", text):
        return Stamp(*divmod(float(text.replace(",", ".")) / (1000 if text[10:].isdigit() else 1), DAY), 0)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        # To the minute, because a spreadsheet shows only a few decimals of the day.
        day, second = divmod(60 * round(float(text.replace(",", ".")) * 1440), DAY)
        return Stamp(day + _SPREADSHEET_EPOCH - EPOCH, second)
    return Stamp()


def day_of(text: str, order: str) -> float | None:
    """The day of a stamp in any spelling, if it has a valid one."""
    try:
        day = (parse_number(text) if re.fullmatch(r"\d+([.,]\d+)?", text) else parse_span(text, order)[0]).day
    except ValueError:
        return None
    return None if math.isnan(day) else day


def open_date(text: str) -> str | None:
    """The date of a stamp such as 01/02/2024, whose spelling leaves the order of day and month open."""
    if text[:4].isdigit() and text[4:5] == "-":
        return None
    found = re.search(r"(?<![\d/-])\d\d?([-/])\d\d?\1\d\d(\d\d)?(?!\d)", text)
    return found[0] if found else None


def _spelt_out(hours: re.Match[str]) -> str:
    return f" {hours[1]}:00 - {hours[2]}:00" if (int(hours[2]) - int(hours[1])) % 24 == 1 else hours[0]


def _iso(text: str) -> datetime | None:
    if len(text) == 16 and text[13] == "-" and _HOUR_RANGE.sub(_spelt_out, text) != text:
        return None
    if not (text[4:5] == "-" and text[10:11] in "T ") and text[8:9] not in ("T", ":"):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return None if text[11:13] == "24" and text[4] == "-" else moment  # newer Pythons hide 24:00 in the next day


def _parts(text: str) -> list[re.Match[str]]:
    text = " ".join(unicodedata.normalize("NFKC", text[:100]).lower().replace("−", "-").replace("–", "-").split())
    text = _HOUR_RANGE.sub(_spelt_out, text)
    if text and (whole := re.fullmatch(_STAMP, text)):
        return [whole]
    for joint in re.finditer(r" - | to | bis |(?<=:\d\d)[-/]|(?<=z)/", text):
        ends = [re.fullmatch(_STAMP, part) for part in (text[: joint.start()], text[joint.end() :]) if part]
        if len(ends) == 2 and ends[0] and ends[1]:
            return [ends[0], ends[1]]
    return []


def _stamp(part: re.Match[str], order: str) -> Stamp:
    day = _day(part["date"], order) if part["date"] else math.nan
    if not part["hour"]:
        return Stamp(day)
    hour = int(part["hour"])
    if part["half"]:
        if hour > 12:
            raise ValueError("the hour is above 12")
        hour = hour % 12 + 12 * (part["half"] == "p")
    second = _second(hour, int(part["minute"] or 0), float((part["second"] or "0").replace(",", ".")))
    if part["offset"]:
        digits = part["offset"][1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        return Stamp(day, second, _second(hours, minutes, 0) * (-1 if part["offset"][0] == "-" else 1))
    if part["zone"] and part["zone"] not in _ZONE_HOURS:
        raise ValueError("its time zone is unknown")
    return Stamp(day, second, 3600 * _ZONE_HOURS[part["zone"]] if part["zone"] else math.nan)


@lru_cache(maxsize=1024)
def _day(text: str, order: str) -> int:
    digits = re.findall(r"\d+", text)
    if len(digits) == 2:
        month = next(number for number, name in enumerate(_MONTHS, 1) if re.search(rf"(?<![^\W\d])({name})", text))
        digits, order = [digits[0], str(month), digits[1]], "ymd" if order == "ymd" and text[0].isdigit() else "dmy"
    if len(digits[0]) == 4:
        order = "ymd"
    elif len(digits[2]) == 4 and order == "ymd":
        order = "dmy"
    year, month, day = (int(digits[order.index(letter)]) for letter in "ymd")
    return _day_number(date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day))


def _day_number(day: date) -> int:
    if day.year not in YEARS:
        raise ValueError("the year is out of range")
    return day.toordinal() - EPOCH


def _second(hour: int, minute: int, second: float) -> float:
    total = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 60 or total > DAY:
        raise ValueError("the time is out of range")
    return total
