"""Units, as headers and settings name them."""

import re
from dataclasses import dataclass
from functools import lru_cache

from peerwatt.agent.readers.rows import phrase, words
from peerwatt.agent.readers.series import vocabulary

_KILO = {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3}
_UNIT = r"\b(k|kilo|m|mega|) ?(?:w|watts?)(h(?:r?s?)| h| ?hours?|stunden?|uur| ?heures?)?\b(?! m2)"
_CENTS = f"¢|{vocabulary.CENTS}"
_WHOLE_MONEY = f"[€£$]|{vocabulary.WHOLE_MONEY}"


@dataclass(frozen=True)
class Unit:
    kilo: float  # its size in kW or kWh
    is_energy: bool
    is_price: bool = False  # money per that energy
    cents: float | None = None  # in its unit of money, where that is named
    name: str = ""  # of a unit that is none of electricity

    def __str__(self) -> str:
        if self.name:
            return self.name
        size = {1e-3: "W", 1.0: "kW", 1e3: "MW"}[self.kilo] + "h" * self.is_energy
        return f"{'cents ' * (self.cents == 1)}per {size}" if self.is_price else size


PER_KWH = Unit(1.0, is_energy=True, is_price=True)
KILOWATT = Unit(1.0, is_energy=False)
KILOWATT_HOUR = Unit(1.0, is_energy=True)


@lru_cache(maxsize=256)
def units_in(text: str) -> frozenset[Unit]:
    text = _parted(text)
    spoken = words(re.sub(r"/ ?(?=[km]?wh)", " per ", text, flags=re.I)) + "".join(re.findall("[¢€£$]", text))
    spoken = re.sub(r"wh (per )?(h|hr|hour)\b", "w", spoken)  # energy per hour is power
    cents = 1.0 if re.search(_CENTS, spoken) else 100.0 if re.search(_WHOLE_MONEY, spoken) else None
    priced = re.search(rf"\bper [km]?wh|\b(ct|cents?) |{vocabulary.PRICED}|{_WHOLE_MONEY}", spoken)
    return frozenset(
        Unit(_KILO[prefix], True, True, cents) if priced and hours else Unit(_KILO[prefix], bool(hours))
        for prefix, hours in re.findall(_UNIT, spoken)
    )


def names_whole_money(text: str) -> bool:
    return re.search(_WHOLE_MONEY, f"{phrase(text)} {text}") is not None


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    return bool(units_in(text)) and not without_unit(text)


@lru_cache(maxsize=256)
def without_unit(name: str) -> str:
    """'Load (kW)' and 'load_kw' are both 'load'."""
    spoken = words(re.sub(r"[(\[].*?[)\]]", " ", _parted(name)))
    return " ".join(re.sub(rf"{_UNIT}|{_CENTS}|{_WHOLE_MONEY}|\b(per|in)\b", " ", spoken).split())


def _parted(name: str) -> str:
    """With a unit that is joined to other words set apart, and without the w/ and w/o that are none."""
    name = re.sub(r"(?i)(eur|usd|gbp|ct)(?:per)?([km]wh)\b", r"\1/\2", re.sub(r"(?i)\bw/(o\b| )", " ", name[:200]))
    return re.sub(r"([a-z]{2})([kKM]?Wh?)\b", r"\1 \2", name)
