"""peers.csv: the pairs that may trade."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import chain
from pathlib import Path

from peerwatt.agent.readers.findings import MAX_LISTED, Findings, quoted, suggestion
from peerwatt.agent.readers.rows import read_rows, words
from peerwatt.agent.readers.text import CODE_PAGES
from peerwatt.errors import InputError
from peerwatt.limits import MAX_PAIRS, MAX_PEERS, is_valid_id

_DENIALS = ("no", "false", "off", "inactive", "disabled", "blocked")

Rows = list[tuple[int, list[str]]]


def read_pairs(path: Path, homes: Collection[str]) -> list[tuple[str, str]]:
    """Sorted, each with the lesser id first. Raises InputError with every problem, and logs warnings."""
    findings = Findings()
    pairs = inspect_pairs(path, homes, findings)
    findings.conclude()
    return pairs


def inspect_pairs(path: Path, homes: Collection[str], findings: Findings) -> list[tuple[str, str]]:
    known = _spellings(homes)
    rows = _rows_in_best_code_page(path, known)
    header_row, columns = _find_header(path, rows, known, findings)
    header = rows[header_row][1] if header_row >= 0 else []
    width = max(len(header), 2)
    first_lines: dict[tuple[str, str], int] = {}
    for line, cells in rows[header_row + 1 :]:
        names = [cells[column] if column < len(cells) else "" for column in columns]
        a, b = (known.get(name) or known.get(name.casefold()) for name in names)
        place = f"{path}: line {line}"
        extras = [cell for column, cell in enumerate(cells) if column not in columns]
        if (any(cells[width:]) or _names_third_home(cells, columns, known)) and (a or b):
            findings.problems.append(f"{place} has more fields than a,b. Give each pair a row of its own.")
        elif a and a == b:
            findings.problems.append(f"{place} pairs {a} with itself. Remove the row, or correct one id.")
        elif a and b:
            if (first := first_lines.setdefault((a, b) if a < b else (b, a), line)) != line:
                findings.warnings.append(f"{place} repeats the pair {a},{b} of line {first}. It counts once.")
            if denial := next((cell for cell in extras if words(cell) in _DENIALS), None):
                findings.warnings.append(
                    f"{place} says {quoted(denial)}, but {a},{b} counts as a pair. If it is none, remove the row."
                )
        elif _is_remark(cells, known) or cells == header:
            continue
        elif not all(names):
            findings.problems.append(f"{place} does not name two homes. Write a pair as a,b.")
        else:
            for name in (name for name, home in zip(names, (a, b), strict=True) if not home):
                near = suggestion(name, homes) if len(findings.problems) < MAX_LISTED else ""
                findings.problems.append(
                    f"{place} names the unknown home {quoted(name)}.{near} Correct the id, or add that home."
                )
    findings.problems += [
        f"{path}: {home} has {count:,} peers, above the limit of {MAX_PEERS:,}. Remove some of its pairs."
        for home, count in Counter(chain.from_iterable(first_lines)).items()
        if count > MAX_PEERS
    ]
    return sorted(first_lines)


def _spellings(homes: Collection[str]) -> dict[str, str]:
    """Each id, and its caseless form where that fits no other."""
    sharing = Counter(home.casefold() for home in homes)
    return {home.casefold(): home for home in homes if sharing[home.casefold()] == 1} | {home: home for home in homes}


def _rows_in_best_code_page(path: Path, known: dict[str, str]) -> Rows:
    """A legacy file does not say its code page, but the right one spells the homes' ids."""

    def strangers(rows: Rows) -> int:
        return sum(not cell.isascii() and cell not in known for _, cells in rows for cell in cells)

    rows = read_rows(path, max_lines=MAX_PAIRS + 1)
    if "".join(known).isascii() or not strangers(rows):
        return rows
    return min((read_rows(path, page) for page in CODE_PAGES), key=strangers)


def _find_header(path: Path, rows: Rows, known: dict[str, str], findings: Findings) -> tuple[int, tuple[int, int]]:
    """The header's index, or -1 if the file starts with a pair, and the columns of a and b."""
    for index, (_, cells) in enumerate(rows[:200]):
        names = [words(cell) for cell in cells]
        if "a" in names and "b" in names:
            return index, (names.index("a"), names.index("b"))
        if any(cell in known or cell.casefold() in known for cell in cells[:2]):
            if index:
                line, above = rows[index - 1]
                findings.warnings.append(
                    f"{path}: line {line}, {quoted(','.join(above))}, is taken for the header a,b."
                )
            return index - 1, (0, 1)
    raise InputError(f"{path}: no header. Start the file with the line a,b and give one pair per line.")


def _names_third_home(cells: list[str], columns: tuple[int, int], known: dict[str, str]) -> bool:
    """As in a list of each home's peers. A number may be a weight, whatever the ids are."""
    pair = [cells[column] for column in columns if column < len(cells)]
    return any(cell in known and cell not in pair and not cell.isdigit() for cell in cells)


def _is_remark(cells: list[str], known: dict[str, str]) -> bool:
    """A comment or a footer, which a mistyped pair must never pass for."""
    filled = [cell for cell in cells if cell]
    if filled[0].startswith("#"):
        return True
    if any(word in known or word.casefold() in known for word in re.findall(r"[\w.-]+", " ".join(filled))):
        return False
    return words(filled[0]) in ("total", "sum") or (len(filled) == 1 and not is_valid_id(filled[0]))
