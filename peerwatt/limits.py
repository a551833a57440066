"""Sizes beyond which input is refused, and the form of a home's id and of a currency."""

import re

MAX_FILE_BYTES = 512 * 2**20
MAX_TOML_BYTES = 2**20
MAX_COLUMNS = 20_000
MAX_SLOTS = 2016
MAX_SLOT_MINUTES = 1440
MAX_HOMES = 100_000
MAX_PEERS = 1000
MAX_PAIRS = 5_000_000
MAX_POWER_KW = 1e6
MAX_PRICE = 1e9
MAX_LOAD_FACTOR = 20
MAX_DEADLINE_DAYS = 366
YEARS = range(1971, 2200)

ID_RULE = "1 to 64 letters, digits, '_', '-' or '.', starting with a letter or digit"
_ID = re.compile(r"[^\W_][\w.-]{0,63}")
CURRENCY_RULE = "1 to 12 printable characters, not starting with a space, =, +, - or @"


def is_valid_id(text: str) -> bool:
    """Such an id is safe as a folder name, and no spreadsheet takes it for a formula."""
    return _ID.fullmatch(text) is not None


def is_currency(text: str) -> bool:
    return 0 < len(text) <= 12 and text.isprintable() and text[0] not in " =+-@"
