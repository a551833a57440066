"""Which columns and rows hold a series: by the settings, else by the layout, else by their names."""

import re
from collections.abc import Collection

import numpy as np

from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.rows import phrase, signed_words, words
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.choices import which_column, which_rows
from peerwatt.agent.readers.series.guesses.names import likely_columns, may_hold
from peerwatt.agent.readers.series.layouts import Entry, Layout, is_named, named
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source, each
from peerwatt.agent.readers.series.units import without_unit
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError

_STANDARD_NAMES = {"load": "load_kw", "pv": "pv_kw"}


def key_columns(sheet: Sheet, layout: Layout, source: Source) -> list[Column]:
    """Those that tell series apart. The first names the household."""
    if source.id_column is not None:
        return [sheet.column(source.id_column, source.setting("id_column", "NAME"))]
    labels = [it for it in sheet.columns if it.shape in (None, "number") or it.words == "series"]
    channels = [named(labels, name) for entry in layout.entries() for name in entry.where]
    keys = [it for it in dict.fromkeys(named(labels, name) for name in (*layout.keys, vocabulary.KEY)) if it]
    return [it for it in keys if it not in channels and (layout.keys or _is_key(it))]


def _is_key(column: Column) -> bool:
    """A column that differs in every row numbers the rows or is a reading, and today goes on into tomorrow."""
    counted = column.shape != "number" or all(text.isdigit() for text in column.sample[:2])
    days = {re.sub(vocabulary.DAYS, "*", phrase(text)) for text in column.sample}
    return counted and column.repeats and not (len(days) == 1 and "*" in days.pop())


def value_columns(sheet: Sheet, taken: Collection[Column]) -> list[Column]:
    if sheet.form.melted:  # the other numbers, such as a total, are per day
        return sheet.columns[-1:]
    return [it for it in sheet.columns if not (it in taken or it.label_only or re.fullmatch(vocabulary.HOUR, it.words))]


def matching_columns(columns: list[Column], layout: Layout, source: Source) -> list[Column]:
    return [column for term in _terms(columns, layout, source) for column in term]


def is_sum(columns: list[Column], layout: Layout, source: Source) -> bool:
    return len(_terms(columns, layout, source)) > 1


def choose_columns(sheet: Sheet, columns: list[Column], rows: Ints, layout: Layout, source: Source) -> list[Column]:
    """Those that add up to the series. `columns` hold neither times nor keys."""
    chosen: list[Column] = []
    outer = [column for column in columns if column.name not in sheet.form.nested]
    terms = _terms(outer, layout, source)
    for at, fitting in enumerate(terms if all(terms) else _terms(columns, layout, source)):
        if len(fitting) > 1 and source.where:  # the others belong to tables that were not chosen
            fitting = [column for column in fitting if any(column.distinct(rows))] or fitting
        if len(fitting) > 1:
            raise InputError(
                f"{sheet.path}: it is ambiguous which column holds the {source.kind} series:"
                f" {listing(it.label for it in fitting)}. {which_column(source, fitting)}"
            )
        if not fitting:
            wanted = each(source.column)[at] if source.column else _STANDARD_NAMES.get(source.kind, source.kind)
            names = [it.label for it in columns if it.name and it.shape == "number" and may_hold(it, source)]
            others = f"These could hold it: {listing(names)}." if names else "No other could hold it."
            raise InputError(
                f"{sheet.path}: no column {quoted(wanted)}.{suggestion(wanted, names)} {others} Add it, or use"
                f" {source.setting('column', 'NAME')}."
            )
        if fitting[0] in chosen:
            raise InputError(f"{sheet.path}: `column` names {quoted(fitting[0].label)} twice. Keep one.")
        chosen += fitting
    return chosen


def _terms(columns: list[Column], layout: Layout, source: Source) -> list[list[Column]]:
    """For each term of the sum, the columns that it could mean."""
    if source.column is not None:
        return [_called(columns, name) for name in each(source.column)]
    for entry in layout.entries(source.kind):
        terms = [[column for column in columns if is_named(column, pattern)] for pattern in entry.columns]
        if any(terms):
            return [term for term in terms if term]
    return [likely_columns(columns, source, source.shared or bool(layout.series))]


def _called(columns: list[Column], name: str) -> list[Column]:
    wanted = words(name)
    return (
        [column for column in columns if name.strip() in (column.name, column.label)]
        or [column for column in columns if signed_words(name) == column.signed != column.words]
        or [column for column in columns if wanted in (column.words, without_unit(column.name))]
        or [column for column in columns if f" {wanted} " in f" {column.words} "]
    )


def filtered(sheet: Sheet, rows: Ints, source: Source) -> Ints:
    """By `where`."""
    for name, choice in source.where.items():
        column, kept = sheet.column(name, "`where`"), np.zeros(len(rows), bool)
        spoken = [words(text) for text in column.texts]
        for wanted in each(choice):
            matches = np.array([text == words(wanted) for text in spoken])
            if not matches.any():
                matches = np.array([text.startswith(f"{words(wanted)} ") for text in spoken])
            if not (matching := matches[column.codes[rows]]).any():
                raise InputError(
                    f"{source.path}: no row has {quoted(wanted)} in {quoted(column.name)}. Set `where` to one of"
                    f" {listing(column.distinct(rows))}."
                )
            kept |= matching
        rows = rows[kept]
    return rows


def channels(sheet: Sheet, rows: Ints, layout: Layout, source: Source, findings: Findings) -> list[Ints]:
    """The rows of each part of the series, in a layout whose rows say what they measure."""
    name = next((name for entry in layout.entries() for name in entry.where), None)
    if (column := named(sheet.columns, name)) is None or column.words in map(words, source.where):
        return [rows]
    known = "|".join([*layout.unused, *(cell for it in layout.entries() for cell in it.where.get(name or "", ()))])
    if unknown := [text for text in column.distinct(rows) if not re.match(known, words(text))]:
        findings.warnings.append(
            f"{source.path}: rows with {listing(unknown)} in {quoted(column.name)} are left out."
            f" To read them instead, use {source.row_setting(column.name, 'VALUE')}."
        )
    for entry in layout.entries(source.kind):
        if parts := entry_rows(sheet, rows, entry):
            return parts
    raise InputError(
        f"{source.path}: no rows hold the {source.kind} series. {quoted(column.name)} has"
        f" {listing(column.distinct(rows))}. Choose with {source.row_setting(column.name, 'VALUE')}."
    )


def entry_rows(sheet: Sheet, rows: Ints, entry: Entry) -> list[Ints]:
    parts = [rows]
    for name, cells in entry.where.items():
        column = named(sheet.columns, name)
        fitting = [column.holds(lambda text: re.match(cell, words(text))) for cell in cells] if column else []  # noqa: B023
        parts = [part[fits[part]] for part in parts for fits in fitting]
    return [part for part in parts if part.size]


def check_keys(keys: list[Column], rows: Ints, source: Source) -> None:
    listed = [words(name) for name, choice in source.where.items() if len(each(choice)) > 1]
    for key in keys:
        if key.words not in listed and len(key.distinct(rows)) > 1:
            raise InputError(f"{source.path}: {which_rows(source, key, rows)}")


def addends(sheet: Sheet, rows: Ints, times: Floats, source: Source) -> list[Ints]:
    """Rows that a list in `where` chose add up where they share their times."""
    listed = [sheet.column(name, "`where`") for name, choice in source.where.items() if len(each(choice)) > 1]
    if not listed:
        return [rows]
    group = np.unique([column.codes[rows] for column in listed], axis=1, return_inverse=True)[1].ravel()
    groups = [rows[group == number] for number in range(group.max() + 1)]
    return groups if sum(np.unique(times[it]).size for it in groups) > np.unique(times[rows]).size else [rows]
