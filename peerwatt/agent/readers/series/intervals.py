"""From one series' rows to intervals of real time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series import clock
from peerwatt.agent.readers.series.choices import parting_column, which_rows
from peerwatt.agent.readers.series.counted import is_counter
from peerwatt.agent.readers.series.guesses.ends import ends_in_disguise, total_led_up_to
from peerwatt.agent.readers.series.guesses.steps import local_steps, usual_step, without_jitter
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.series import Remark, duration_text
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.agent.readers.series.timeline import Timeline
from peerwatt.arrays import Floats, Ints, Mask
from peerwatt.errors import InputError


@dataclass(eq=False)
class Intervals:
    """Each step refines the arrays, which stay aligned: one entry for each reading."""

    sheet: Sheet
    timeline: Timeline
    layout: Layout
    source: Source
    columns: list[Column]  # they add up
    rows: Ints
    values: Floats
    starts: Floats = field(init=False)
    ends: Floats = field(init=False)
    marks_end: bool = field(init=False)
    step: float | None = None
    span: tuple[float, float] = (0, 0)
    remarks: list[Remark] = field(default_factory=list)
    pauses: Floats | None = None
    totals: Floats | None = None

    @property
    def name(self) -> str:
        return " + ".join(column.label for column in self.columns)

    @property
    def on_change(self) -> bool:
        return self.layout.timing == "on change"

    def build(self, findings: Findings, is_energy: bool, is_register: bool, lone_length: float) -> None:
        """A register's readings stay points in time. `lone_length` is how long a file's only reading lasts."""
        zone = ZoneInfo("UTC" if self.timeline.typical_day else self.timeline.zone)
        wall, offset = self.timeline.wall[self.rows], self.timeline.offset[self.rows]
        self.marks_end = self.timeline.marks_end
        if self.layout.timing == "within the hour":
            wall = wall // HOUR * HOUR
        elif is_register:
            wall = self._moments_of_reading(wall)
        elif self.layout.timing is None:
            wall = self._ends_in_disguise(without_jitter(wall), is_energy, findings)
        placed = clock.place(wall, offset, zone, self.marks_end)
        self.starts = self.ends = placed.instant
        surplus = self._rows_in_skipped_hour(placed, findings)
        between = self.layout.timing in ("instant", "since previous") and not (
            self.source.stamps or self.source.minutes
        )
        if is_register or between:
            self.ends = self.starts + 1
        else:
            self._measure(wall, offset, zone, surplus, is_energy, lone_length)
        self._note_unordered_hour(wall, placed.unordered)
        self.note(np.isinf(self.values), "is not a number. Correct it, or leave the cell empty.", fatal=True)
        if self.step and self.step <= HOUR and placed.repeat_after.any():
            surplus = self._repeat_hour(placed.repeat_after, surplus, is_energy or self.layout.even_days)
        self.span = float(self.starts.min()), float(self.ends.max())
        kept = np.flatnonzero(~surplus & np.isfinite(self.values))
        self.keep(kept[np.argsort(self.starts[kept], kind="stable")])
        self._drop_duplicates(is_register)
        if between and not is_register:
            self._span_neighbours()
        elif not is_register:
            self._cut_overlaps(is_energy)

    def keep(self, chosen: Ints | Mask) -> None:
        self.rows, self.values = self.rows[chosen], self.values[chosen]
        self.starts, self.ends = self.starts[chosen], self.ends[chosen]

    def note(self, chosen: Mask, text: str | Callable[[int], str], *, fatal: bool, unmeasured: bool = False) -> None:
        """A remark on the chosen readings, which quotes the cell. A function gets the sheet's row."""
        if not chosen.any():
            return
        rows = self.rows[chosen]

        def describe(index: int) -> str:
            row = int(rows[index])
            cell = f"{quoted(' + '.join(column.text(row) for column in self.columns))} in {quoted(self.name)}"
            return f"{self.sheet.path}: {self.sheet.place(row)}: {cell} {text if isinstance(text, str) else text(row)}"

        self.remarks.append(Remark(self.starts[chosen], self.ends[chosen], describe, fatal, unmeasured))

    def _moments_of_reading(self, wall: Floats) -> Floats:
        lengths = np.nan_to_num(self.timeline.length[self.rows])
        if lengths.any() and self.source.stamps is None:
            raise InputError(
                f"{self.sheet.path}: it is ambiguous whether the running total in {quoted(self.name)} was read"
                f" at its row's start or end. Use {self.source.setting('stamps', 'start', 'end')}."
            )
        return wall + lengths if self.source.stamps == "end" else wall

    def _ends_in_disguise(self, wall: Floats, is_energy: bool, findings: Findings) -> Floats:
        source, timeline = self.source, self.timeline
        settled = self.marks_end or source.stamps or source.shared or self.layout.stamps or timeline.typical_day
        if settled or (timeline.length[self.rows] > 0).any():
            return wall
        if doubt := ends_in_disguise(wall, is_energy):
            first, last = (quoted(self._stamp(self.rows[at])) for at in (wall.argmin(), wall.argmax()))
            self.marks_end, wall, sign = doubt[0], wall + doubt[1], f"the times run from {first} to {last}"
        elif is_energy and (total := total_led_up_to(self.sheet, self.rows, wall, self.values)):
            sign = f"each reading is the rise of {quoted(total.label)} up to its time"
        else:
            return wall
        findings.warnings.append(
            f"{source.path}: {sign}, so it is ambiguous whether the times start or end their intervals. They were read"
            f" as {'ends' if self.marks_end else 'starts'}. To be sure, use {source.setting('stamps', 'start', 'end')}."
        )
        return wall

    def _rows_in_skipped_hour(self, placed: clock.Placed, findings: Findings) -> Mask:
        """A time that the clocks skip stands for the hour after, unless the file has that hour too."""
        if not placed.skipped.any():
            return placed.skipped
        surplus: Mask = placed.skipped & np.isin(placed.instant, placed.instant[~placed.skipped])
        filled = surplus & ~np.isnan(self.values)
        if self.layout.zone or self.source.timezone:
            self.ends = self.starts + 1
            self.note(filled & (self.values != 0), "is at a time that the clocks skip, and is left out.", fatal=False)
        elif filled.any():
            row = int(self.rows[filled][0])
            message = (
                f"{self.sheet.path}: {self.sheet.place(row)}: {quoted(self._stamp(row))} does not exist in"
                f" {self.timeline.zone}, where the clocks skip it, so the file's zone is ambiguous. Name it with"
                f" {self.source.setting('timezone', 'UTC', self.timeline.zone)}."
            )
            if self.values[filled].any():
                raise InputError(message)
            findings.warnings.append(message)
        return surplus

    def _measure(
        self, wall: Floats, offset: Floats, zone: ZoneInfo, surplus: Mask, is_energy: bool, lone_length: float
    ) -> None:
        naive, lengths = np.isnan(offset), self.timeline.length[self.rows]
        stated = lengths > 0
        if self.source.minutes is not None:
            lengths = np.full(len(wall), 60 * self.source.minutes)
        elif stated.any():
            if naive.any():  # around a clock change, publishers' end times are anyone's guess
                around = [clock.utc_offsets(it, zone) for it in (wall, wall + np.where(stated, lengths, 0))]
                long = (lengths > 2 * HOUR) & (lengths % DAY < DAY - HOUR)  # but not 02:45 to 02:00
                stated &= ~naive | (np.ptp(np.concatenate(around), axis=0) == 0) | long
            stated = stated if stated.any() else lengths == lengths[lengths > 0].min()
            lengths = lengths[np.maximum.accumulate(np.where(stated, np.arange(len(wall)), stated.argmax()))]
        elif (inferred := self._infer_lengths(wall, naive, is_energy, lone_length)) is not None:
            lengths = inferred
        else:
            return self._hold_until_next(surplus)
        self.step = float(np.sort(lengths)[len(lengths) // 2])
        direction = -1 if self.marks_end else 1
        other = self.starts + direction * lengths
        if (long := naive & (lengths > HOUR)).any():  # a day lasts until the same time tomorrow
            other[long] = clock.first_instants((wall + direction * lengths)[long], zone)
        self.starts, self.ends = np.minimum(self.starts, other), np.maximum(self.starts, other)
        return None

    def _infer_lengths(self, wall: Floats, naive: Mask, is_energy: bool, lone_length: float) -> Floats | None:
        times, time_of = np.unique(self.starts, return_inverse=True)
        if len(times) == 1:
            whole_day = self.timeline.typical_day or all(it.shape == "date" for it in self.timeline.columns)
            return np.full(len(wall), DAY if whole_day else lone_length, dtype=float)
        held = self.on_change or (self.timeline.typical_day and self.source.nature.holds)
        step, valued = usual_step(times), np.unique(self.starts[~np.isnan(self.values)])
        if 1 < len(valued) < len(times) and np.mean(np.diff(times) == step) < 0.8:
            step = usual_step(valued)  # rows without a value may stand at any time
        elif step and len(valued) > 12 and np.diff(valued).min() > step and (coarser := usual_step(valued)):
            self.ends = self.starts + coarser
            every = f"is taken to last {duration_text(coarser)}, since the rows until the next reading are empty."
            self.note(~np.isnan(self.values), every, fatal=False)
            return np.full(len(wall), coarser)
        if naive.all() and (step is None or step > HOUR) and np.ptp(wall):
            step = usual_step(np.unique(wall))
        if step is None and is_energy:
            raise InputError(
                f"{self.sheet.path}: the times are irregular, so it is ambiguous how long each reading of"
                f" {quoted(self.name)} lasts. Use {self.source.setting('minutes', 'LENGTH')}, or"
                f" {self.source.setting('cumulative', 'true')} for a meter's running total."
            )
        if step is None or (held and not is_energy and not self.marks_end):
            self.step = step if (np.diff(times) == step).all() else None
            return None
        lengths = local_steps(times, step)[time_of]
        if (changed := lengths != step).any():
            self.ends = self.starts + lengths
            usual = duration_text(step)
            self.note(changed, f"starts rows at another resolution than the usual {usual}; read as such.", fatal=False)
        return lengths

    def _hold_until_next(self, surplus: Mask) -> None:
        """Samples at irregular times. A tariff holds until it changes, and so does a sensor that rests at zero."""
        times = np.unique(self.starts[~surplus])
        last = times[0] + DAY if self.timeline.typical_day else times[-1] + min(np.median(np.diff(times)), HOUR)
        following = np.append(times, last)[np.searchsorted(times, self.starts, side="right")]
        patient = self.source.nature.holds | (self.on_change & (self.values == 0))
        gap = np.where(patient, DAY, 60 * self.source.max_gap_minutes)
        self.ends = np.where(following - self.starts <= 60 + gap, following, self.starts + 60)
        if self.source.is_price and not (self.on_change or self.timeline.typical_day):
            long = self.ends - self.starts > 60 + 60 * self.source.max_gap_minutes
            self.note(long, "is taken to hold until the next price, since the times are irregular.", fatal=False)

    def _span_neighbours(self) -> None:
        """Each time and the next make an interval: of the later reading, or of the mean of two instants."""
        times, values = self.starts, self.values
        self.keep(np.arange(1, len(times)))
        self.starts, self.ends = times[:-1], times[1:]
        if self.layout.timing == "instant":
            self.values = (values[:-1] + values[1:]) / 2
        self.keep((self.ends - self.starts <= HOUR + 60 * self.source.max_gap_minutes) | (self.values == 0))
        self.span = self.span[0], self.span[1] - 1

    def _note_unordered_hour(self, wall: Floats, unordered: Mask) -> None:
        if unordered.any():
            differs = [np.unique(self.values[unordered & (wall == time)]).size > 1 for time in wall[unordered]]
            unordered[unordered] = differs
            self.note(
                unordered,
                "is in the hour that the clocks repeat, and since the rows are not in order it is ambiguous which"
                " came first. Sort the rows by time, or add offsets such as +01:00.",
                fatal=True,
            )

    def _repeat_hour(self, after: Floats, surplus: Mask, is_sum: bool) -> Mask:
        once = after > 0
        if is_sum:
            self.values = np.where(once, self.values / 2, self.values)
        both = np.append(np.arange(len(once)), np.flatnonzero(once))
        shift = np.append(np.zeros(len(once)), after[once])
        self.keep(both)
        self.starts, self.ends = self.starts + shift, self.ends + shift
        if not self.layout.even_days:
            self.note(
                shift > 0,
                f"is in the hour that the clocks repeat, which the file lists only once. It is"
                f" {'shared between' if is_sum else 'used for'} both. If the file ignores clock changes, use"
                f" {self.source.setting('timezone', 'UTC')}, or its own zone.",
                fatal=False,
            )
        return surplus[both]

    def _drop_duplicates(self, is_register: bool) -> None:
        again = np.append(False, self.starts[1:] == self.starts[:-1])[: len(self.starts)]
        if not again.any():
            return
        if not (is_register or self.on_change):
            conflicts = again & (self.values != np.roll(self.values, 1))
            rows, values = self.rows, self.values
            self.note(conflicts, lambda row: self._conflict(row, rows, values, conflicts), fatal=True)
        self.keep(~np.roll(again, -1))

    def _conflict(self, row: int, rows: Ints, values: Floats, conflicts: Mask) -> str:
        """`rows` are in time order, and each of the `conflicts` among them contradicts the one before."""
        other = rows[np.argmax(rows == row) - 1]
        clash = f"contradicts {self.sheet.place(other)}, which is also for {quoted(self._stamp(row))}."
        others = [it for it in self.sheet.columns if it not in self.columns and it not in self.timeline.columns]
        if all(column.shape == "date" for column in self.timeline.columns):
            clash += " No time of day was found; write it like 07:30, after the date or in a column of its own."
            if counters := [it.label for it in others if is_counter(it) and not it.label_only]:
                clash += (
                    f" If a column numbers each day's intervals, use {self.source.setting('time_column', *counters)}."
                )
                others = [column for column in others if not is_counter(column)]
        if key := parting_column(others, rows, conflicts):
            if self.source.option == "meters":
                cure = self.source.setting("id_column", key.name)
                return f"{clash} If {quoted(key.name)} names the households, use {cure}."
            return f"{clash} {which_rows(self.source, key, rows, values)}"
        zone = self.source.setting("timezone", "ZONE")
        return f"{clash} Remove one of them, or if a clock change repeats that time, use {zone}."

    def _cut_overlaps(self, is_energy: bool) -> None:
        following = np.append(self.starts[1:], np.inf)[: len(self.starts)]
        if is_energy:
            cure = f"Remove one of them, or use {self.source.setting('minutes', 'LENGTH')}."
            self.note(self.ends > following, f"covers time that the next reading covers too. {cure}", fatal=True)
        self.ends = np.minimum(self.ends, following)

    def _stamp(self, row: int) -> str:
        return " ".join(column.text(row) for column in self.timeline.columns[:2])
