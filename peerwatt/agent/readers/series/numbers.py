"""The spellings of a number."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from peerwatt.agent.readers.series.vocabulary import MISSING_MARKS
from peerwatt.arrays import Floats

UNIT_BESIDE = r"(?im)(?<=\d) ?([km]?wh?|(?:eur|usd|gbp|chf|ct|c|p|¢)(?:/[km]wh)?|[€£$]/[km]wh)$"
_THREE_PLACES = re.compile(r"[.,]\d{3}(?!\d)").search
_WRITTEN = {
    ".": re.compile(r"[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?)(e[-+]?\d+)?", re.I),
    ",": re.compile(r"[-+]?(\d+,?\d*|,\d+|[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?)(e[-+]?\d+)?", re.I),
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING_MARKS


def is_number(text: str) -> bool:
    return bool(possible_marks(text))


def possible_marks(text: str) -> str:
    """The decimal marks under which the text is a number: both for 12 and for 1,234."""
    text = _bare(text)
    return "".join(mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(text))


def proven_marks(texts: Iterable[str]) -> set[str]:
    return {marks for text in texts if len(marks := possible_marks(text)) == 1}


def is_ambiguous(text: str) -> bool:
    return _THREE_PLACES(text) is not None and len(possible_marks(text)) == 2


def parse_numbers(texts: Sequence[str], mark: str) -> Floats:
    if mark == "." and not re.search(r"[^-\d.e ]", " ".join(texts)):
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float)
    return np.fromiter((parse_number(text, mark) for text in texts), float)


def parse_number(text: str, mark: str) -> float:
    """`mark` settles only text that could have either. NaN for a missing reading, infinity for anything else."""
    marks = possible_marks(text)
    if not marks:
        return math.nan if is_missing(text) else math.inf
    mark = marks if len(marks) == 1 else mark
    return float(re.sub(rf"[^-+\deE{mark}]", "", _bare(text)).replace(",", "."))


def _bare(text: str) -> str:
    if len(text) > 60:
        return ""
    text = re.sub(UNIT_BESIDE, "", text)
    if not text.isascii():
        text = "".join(unicodedata.normalize("NFKC", sign) if sign not in "¹²³" else sign for sign in text)
        text = re.sub("[€£¥]", "", text.replace("−", "-").replace("–", "-")).strip()
    text = text.replace("$", "").strip()
    if text[-1:] in (")", "-") and (debit := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]+)-", text)):
        return f"-{debit[1] or debit[2]}"  # as accountants write it
    return text
