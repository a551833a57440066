"""Checking the readings that members settled on against the network operator's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.meter_files import (
    MeterFile,
    MeterSettings,
    metered_kw,
    read_meter_file,
    read_meter_settings,
)
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.sheet import Column
from peerwatt.community.month.closing import slots_from
from peerwatt.community.month.statements import Reading, Statement

TOLERANCE_KWH = 0.002  # per slot: import and export are each rounded to 1 Wh, at both ends of the slot


def check_meters(
    statements: Mapping[str, Statement], paths: Sequence[Path], meter_ids: Mapping[str, str], terms: Terms
) -> list[str]:
    """The problems. A file has a column of ids, or columns named after homes, or is itself named after one."""
    findings, context = Findings(), Context(terms.timezone, None, 60 * terms.slot_minutes)
    read = {
        home: [it for it in statement.readings if it.metered_kw is not None] for home, statement in statements.items()
    }
    files: dict[str, list[MeterFile]] = {home: [] for home, readings in read.items() if readings}
    never_exports = False
    for path in paths:
        settings = read_meter_settings(path.parent)
        never_exports |= settings.never_exports
        sheet = SeriesFile(replace(settings.common, path=path), context, findings)
        key = _id_column(sheet, {words(meter_ids.get(home, home)) for home in files})
        for home in files:
            if chosen := _settings_for(meter_ids.get(home, home), path, sheet, key, settings):
                files[home].append(read_meter_file(path, chosen, context, findings))
    problems = [problem for home in files for problem in _compare(home, read[home], files[home], never_exports, terms)]
    findings.conclude()
    return problems


def _id_column(sheet: SeriesFile, meters: set[str]) -> Column | None:
    """Known by its cells, whatever the operator calls it. Numbers may be readings, so they must hold most ids."""
    for column in (*sheet.keys, *sheet.columns):
        found = meters.intersection(map(words, column.texts))
        if found and (column in sheet.keys or column.shape != "number" or 2 * len(found) > len(column.texts)):
            return column
    return None


def _settings_for(
    meter: str, path: Path, sheet: SeriesFile, key: Column | None, settings: MeterSettings
) -> MeterSettings | None:
    if words(path.stem) == words(meter):
        return settings
    if key is not None:
        if words(meter) not in map(words, key.texts):
            return None
        own = {key.name: meter}
        flows = {
            flow: (pattern, replace(source, id_column=key.name, where={**source.where, **own}))
            for flow, (pattern, source) in settings.flows.items()
        }
        return replace(settings, common=replace(settings.common, id_column=key.name, where=own), flows=flows)
    flows = {}
    for column in sheet.columns:
        rest = f" {column.words} ".replace(f" {words(meter)} ", " ", 1).split()
        flow = next((flow for flow in ("import", "export") if flow in rest), "net")
        if len(rest) < len(column.words.split()) and set(rest) <= {flow, "w", "wh", "kw", "kwh"}:
            flows[flow] = "*", replace(settings.common, kind=flow, table=flow, column=column.name)
    return replace(settings, flows=flows) if flows else None


def _compare(
    home: str, readings: list[Reading], files: list[MeterFile], never_exports: bool, terms: Terms
) -> Iterator[str]:
    if not files:
        yield f"{home} is in no meter file. Name its meter with --meter-id {home}=ID."
        return
    lacking, differing = [], []
    for (_, minutes), slots in groupby(readings, lambda reading: (reading.time.date(), reading.minutes)):
        day = list(slots)
        start = min(reading.time for reading in day)
        places = [round((reading.time - start).total_seconds() / 60 / minutes) for reading in day]
        measured_kw = metered_kw(
            files, replace(terms, start=start, slots=max(places) + 1, slot_minutes=minutes), never_exports
        )
        for reading, kw in zip(day, measured_kw[places].tolist(), strict=True):
            if np.isnan(kw):
                lacking.append(reading.time)
            elif abs(kw - (reading.metered_kw or 0)) * minutes / 60 > TOLERANCE_KWH:
                differing.append((reading.time, reading.metered_kw, kw))
    if lacking:
        yield f"The meter files lack {home}'s import or export {slots_from(lacking)}."
    if differing:
        _, stated_kw, kw = min(differing)
        yield (
            f"{home} settled on other readings than the operator's {slots_from([time for time, *_ in differing])}:"
            f" an import of {stated_kw:.4g} kW against {kw:.4g}."
        )
