"""A gateway holds only the readings that can still matter."""

import os

import numpy as np

from peerwatt.agent.gateway.reading_files import MAX_JSON_BYTES, ReadingFiles
from tests.readers.files import market, table, write
from tests.support import wait_until

EARLY, LATE = market("2024-07-02"), market("2024-07-20")


def refresh(files, since):
    opens = since.start.timestamp()
    wait_until(lambda: files.look() and files.refresh(LATE, opens + 86_400, opens), 30)


def test_days_are_dropped_as_they_pass_and_return_if_the_clock_is_set_back(tmp_path):
    write(tmp_path / "readings/m.csv", table("time,net kW", [2] * 24 * 30, "2024-07-01"))
    files = ReadingFiles(tmp_path)
    for since, early_kw in ((EARLY, 2), (LATE, np.nan), (market("2024-09-01"), np.nan), (EARLY, 2)):
        refresh(files, since)
        np.testing.assert_array_equal(files.metered_kw(EARLY), [early_kw] * 24)
        np.testing.assert_array_equal(files.metered_kw(LATE), [2 if since.start <= LATE.start else np.nan] * 24)
        assert files.problems == []


def test_json_too_large_to_hold_is_refused(tmp_path):
    os.truncate(write(tmp_path / "readings/m.json", "[{" + "\n" * 2**21), MAX_JSON_BYTES + 1)
    refresh(files := ReadingFiles(tmp_path), LATE)
    assert "above the limit of 16 MiB" in files.problems[0]
