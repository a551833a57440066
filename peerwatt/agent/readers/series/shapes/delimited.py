"""Rows under a header, without the titles, footers and other tables around them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.rows import row_batches, trimmed, unwrapped, words
from peerwatt.agent.readers.series.guesses.header import HEAD_LINES, Start, find_separator, find_start
from peerwatt.agent.readers.series.numbers import is_number
from peerwatt.agent.readers.series.sheet import Batch, Form, Table
from peerwatt.agent.readers.series.source import Source, each
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.errors import InputError

_BATCH_CELLS = 20_000
_DIGIT = re.compile(r"\d").search


@dataclass(frozen=True)
class _Block:
    """Rows that follow a heading."""

    top: int  # the first line of the heading
    line: int  # the first of the rows
    heading: str
    clash: str = ""  # how its header differs from the table's
    is_namesake: bool = False  # its header names the times as the table's does


def delimited_table(source: Source, head: str, chunks: Callable[[], Iterator[str]]) -> Table:
    """`head` is the beginning of the text, and `chunks` gives all of it, anew on each call."""
    separator, start = find_separator(source.path, next(unwrapped([head])))
    form = Form(separator, "line")

    def noting_commas() -> Iterator[str]:
        for text in unwrapped(chunks()):
            form.bare_commas = form.bare_commas or (separator == "," and bool(re.search(r"[,\n] *[-+]?\d+,\d", text)))
            yield text

    size = min(max(_BATCH_CELLS // len(start.names), 1), 500)
    return table_from_rows(source, start, lambda: row_batches(source.path, noting_commas(), separator, size), form)


def table_from_rows(source: Source, start: Start, rows: Callable[[], Iterator[Batch]], form: Form) -> Table:
    """A block with a header of its own is left out, unless `where.block` chooses it and so leaves out the others."""
    chosen = [text for name, it in source.where.items() if words(name) == "block" for text in each(it)]
    if chosen and "block" not in map(words, start.names):
        survey = _Body(source.path, start, replace(form, long_lines=[]))
        for _ in survey.batches(rows()):
            pass
        tops = [*(block.top for block in survey.blocks), 2**31]
        for number, block in enumerate(survey.blocks, 1):
            if block.clash and chosen == [str(number)]:
                return _other_table(source, _between(rows(), block.top, tops[number]), form, number)
    form.preamble, form.units = start.preamble, start.units
    return Table(start.names, _finished(_Body(source.path, start, form), rows(), source, bool(chosen)), form)


def _other_table(source: Source, batches: Iterator[Batch], form: Form, number: int) -> Table:
    head, batches = peek(batches)
    if (start := find_start(head)) is None:
        raise InputError(f"{source.path}: block {number} has no rows with a time and a number. Choose another.")
    form.preamble, form.units, form.blocks = start.preamble, start.units, [(0, number, start.names[0])]
    return Table(start.names, _Body(source.path, start, form).batches(batches), form)


def peek(batches: Iterator[Batch]) -> tuple[Batch, Iterator[Batch]]:
    """The first rows, and all the batches still."""
    seen: list[Batch] = []
    while sum(len(lines) for lines, _ in seen) < HEAD_LINES and (batch := next(batches, None)):
        seen.append(batch)
    lines, rows = (list(islice(chain.from_iterable(it[part] for it in seen), HEAD_LINES)) for part in (0, 1))
    return (lines, rows), chain(seen, batches)  # type: ignore[return-value]


def _between(batches: Iterator[Batch], first: int, beyond: int) -> Iterator[Batch]:
    for lines, rows in batches:
        if inside := [at for at, line in enumerate(lines) if first <= line < beyond]:
            yield [lines[at] for at in inside], [rows[at] for at in inside]


def _finished(body: "_Body", batches: Iterator[Batch], source: Source, has_chosen: bool) -> Iterator[Batch]:
    yield from body.batches(batches)
    blocks = list(enumerate(body.blocks, 1))
    if len(blocks) > 1 or has_chosen:
        body.form.blocks = [(it.line, number, it.heading) for number, it in blocks if not it.clash]
    if not has_chosen and (others := [(str(number), it) for number, it in blocks if it.clash]):
        numbers = [number for number, _ in others[:7]]
        if namesake := next((it for _, it in others if it.is_namesake), None):
            cure = source.row_setting("block", "1", *numbers)
            raise InputError(f"{source.path}: {namesake.clash}. Choose one table with {cure}.")
        cure = source.row_setting("block", *numbers)
        body.form.warnings.append(
            f"{source.path}: {others[0][1].clash}. Its rows are left out; to read them, use {cure}."
        )


class _Body:
    """Rows of the header's length. In a row with a field too few or too many, no value can be trusted."""

    def __init__(self, path: Path, start: Start, form: Form) -> None:
        self.path, self.start, self.form, self.width = path, start, form, len(start.names)
        self.time_name = start.header[start.anchor].casefold() if start.anchor < len(start.header) else None
        last_named = max(column for column, name in enumerate(start.names) if name)
        unnamed = "".join(start.typical[last_named + 1 : self.width])
        # Digits alone under a header's trailing comma are likelier the decimals of the number before.
        self.most = self.width if unnamed and not (form.separator == "," and unnamed.isdigit()) else last_named + 1
        self.least = 1 + max(column for column, cell in enumerate(start.typical) if is_number(cell) or shape_of(cell))
        self.blocks = [_Block(0, 0, _heading(start.header or start.names, start.preamble.rpartition("\n")[2]))]
        self.above: list[tuple[int, list[str]]] = []  # the rows of words since the last of the table
        self.short_lines, self.first_short = 0, 0

    def batches(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for lines, rows in batches:
            if self._are_plain(lines, rows):
                yield lines, rows
                continue
            kept = [(line, row) for line, row in zip(lines, rows, strict=True) if self._keeps(line, row)]
            yield [line for line, _ in kept], [(row + [""] * self.width)[: self.width] for _, row in kept]
        if self.short_lines:
            more = f", like {self.short_lines - 1:,} more" if self.short_lines > 1 else ""
            self.form.warnings.append(f"{self.path}: line {self.first_short} has too few fields and is left out{more}.")

    def _are_plain(self, lines: list[int], rows: list[list[str]]) -> bool:
        if lines[0] < self.start.line or self.above or self.blocks[-1].clash or set(map(len, rows)) != {self.width}:
            return False
        if self.most < self.width and any("".join(row[self.most :]) for row in rows):
            return False
        times = "\n".join([row[self.start.anchor] for row in rows])
        return not re.search(r"\n[^\d\n]*\n", f"\n{times}\n") and not (
            self.time_name and self.time_name in times.casefold()
        )

    def _keeps(self, line: int, row: list[str]) -> bool:
        if line < self.start.line or not "".join(row).strip():
            return False
        if self._is_heading(row):
            self.above = [*self.above[:1], *self.above[1:][-20:], (line, [trimmed(cell) for cell in row])]
            return False
        if self.above and any(shape_of(trimmed(cell)) or cell.strip().isdigit() for cell in row):
            self.blocks.append(self._new_block(line, row))
            self.above = []
        if self.blocks[-1].clash:
            return False
        too_long = len(row) > self.most and not self._is_note(row[self.most :], len(row))
        if not too_long and len(row) >= self.least:
            if len(row) > self.width:
                runs = self.form.long_lines
                runs += [] if runs and runs[-1][1] == line - 1 else [[line, line]]
                runs[-1][1] = line
            return True
        if shape_of(self.start.typical[0]) and re.fullmatch(r"\D+", row[0].strip()):
            return False  # a footer such as "Maximum,2.4,2024-07-13 10:00"
        if any(shape_of(cell.strip()) for cell in row) and any(map(is_number, row)):
            if too_long:
                commas = "If its numbers have decimal commas, write points, or save the file with semicolons between"
                cure = f"{commas} the fields" if self.form.separator == "," else "Give every column a name"
                raise InputError(
                    f"{self.path}: line {line} has {len(row)} fields, but the header has {self.most}. {cure}."
                )
            self.short_lines, self.first_short = self.short_lines + 1, self.first_short or line
        return False

    def _is_note(self, unnamed: list[str], fields: int) -> bool:
        """Whether the cells beyond the named columns are empty or words, which no decimal comma pushed there."""
        if not "".join(unnamed).strip():
            return True
        unshifted = self.form.separator != "," or fields <= self.width == len(self.start.typical)
        return unshifted and not any(is_number(cell.strip()) for cell in unnamed)

    def _is_heading(self, row: list[str]) -> bool:
        time = trimmed(row[self.start.anchor]) if self.start.anchor < len(row) else ""
        if time and time.casefold() == self.time_name:
            return True
        if _DIGIT(time) and len(row) >= self.least and any(map(is_number, row)):
            return False
        return not any(is_number(cell) or shape_of(cell) for cell in map(trimmed, row))

    def _new_block(self, line: int, row: list[str]) -> _Block:
        headers = [(at, cells) for at, cells in self.above if sum(map(bool, cells)) > 1]
        namesakes = [it for it in headers if self.time_name and self.time_name in map(str.casefold, it[1])]
        titles = [cells[0] for _, cells in self.above if sum(map(bool, cells)) == 1]
        at, header = (namesakes or headers or [(0, [])])[-1]
        block = _Block(self.above[0][0], line, _heading(header, titles[-1] if titles else ""), "", bool(namesakes))
        pairs = zip(chain(header, [""] * self.width), self.start.header, self.start.names, strict=False)
        differing = [
            (new, old) for new, old, name in pairs if not f"{words(name)} ".startswith(f"{words(new)} ".lstrip())
        ]
        differing = [(new, old) for new, old in differing if new != old]
        reshaped = _filled_width(header) == _filled_width(row) != _filled_width(self.start.header)
        if differing and (namesakes or reshaped):
            new, old = map(quoted, differing[0])
            return replace(block, clash=f"line {at} is another header, with {new} in place of {old}")
        return block if header else replace(block, clash=self.blocks[-1].clash, is_namesake=self.blocks[-1].is_namesake)


def _filled_width(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _heading(header: list[str], title: str) -> str:
    """A title, where that is words that could be typed; else the header's first name."""
    return title.strip() if re.fullmatch(r"[^\W\d][^\d]{0,60}", title.strip()) else "".join(header[:1])
