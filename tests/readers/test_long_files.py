"""Of a long file only what is needed is kept, and that gives the values of the whole."""

import pytest

from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import SeriesReader, context_of
from peerwatt.agent.readers.series import excerpt, sheet
from peerwatt.agent.readers.series.file import SeriesFile
from peerwatt.agent.readers.series.shapes import delimited
from peerwatt.agent.readers.series.slots import on_slots
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.text import read_text, text_chunks
from peerwatt.agent.readers.toml import Table
from tests.readers.files import market, refusal, table, write

HOURS = 24 * 365
DAY = market("2023-07-05", zone="UTC")
FIRST = 24 * 185


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(excerpt, "WHOLE_CELLS", 500)
    monkeypatch.setattr(sheet, "_TEXTS_IN_A_DICT", 700)
    monkeypatch.setattr(delimited, "_BATCH_CELLS", 100)


def kept(path, terms=DAY, **settings):
    source = Source(path, "load", **settings)
    file = SeriesFile(source, context_of(terms, 0), Findings())
    return on_slots(file.read(source), terms, Findings()).tolist(), file.sheet


@pytest.mark.parametrize("stamp", ["%Y-%m-%dT%H:%MZ", "%d/%m/%Y,%H:%M", "%Y%m%d%H%M"])
@pytest.mark.parametrize("order", [1, -1])
def test_only_the_rows_near_the_market(tmp_path, stamp, order):
    names = "date,time" if "," in stamp else "time"
    header, *rows = table(f"{names},kW", [hour % 97 / 8 for hour in range(HOURS)], "2023-01-01", stamp=stamp).split()
    values, held = kept(write(tmp_path / "long.csv", "\n".join([header, *rows[::order]])))
    assert values == [(FIRST + hour) % 97 / 8 for hour in range(24)] and len(held.lines) < 0.2 * HOURS


def test_a_day_that_stands_in_and_a_market_beyond_the_file(tmp_path):
    path = write(tmp_path / "long.csv", table("time,kWh", [5000 + hour for hour in range(HOURS)], "2023-01-01"))
    assert kept(path, market("2026-07-05", zone="UTC"), year=2023)[0] == [1] * 24
    assert "from 2023-01-01 00:00+00:00 to 2023-12-31 23:00" in refusal(kept, path, market("2026-07-05", zone="UTC"))
    assert "does not exist in Europe/Berlin" in refusal(kept, path, market("2023-07-05"))


def test_a_year_stands_in_on_both_sides_of_new_year(tmp_path):
    path = write(tmp_path / "long.csv", table("time,kW", [2] * HOURS, "2023-01-01"))
    source = Source(path, "load", year=2023)
    file = SeriesFile(source, context_of(market("2026-01-05", zone="UTC"), 60), Findings())
    assert on_slots(file.read(source), market("2025-12-01", zone="UTC"), Findings()).tolist() == [2] * 24


def test_only_the_chosen_household(tmp_path):
    text = "time,home,kW\n" + "".join(table("", [f"h{home},{home}"] * 240, "2023-07-01") for home in range(20))
    values, held = kept(path := write(tmp_path / "long.csv", text), where={"home": "h17"})
    assert values == [17] * 24 and len(held.lines) < 800
    assert "'h19'" in refusal(kept, path, where={"home": "h99"})


def test_only_the_chosen_columns_though_each_series_finds_its_own(tmp_path):
    header = "time," + ",".join(f"c{at} kW" for at in range(30))
    path = write(tmp_path / "long.csv", table(header, [",".join(f"{at}.5" for at in range(30))] * 960, "2023-07-01"))
    assert sum(bool(it.text(0)) for it in kept(path, column="c7")[1].columns) == 3
    findings, series = (
        Findings(),
        {kind: {"file": "long.csv", "column": it} for kind, it in (("load", "c7"), ("pv", "c2"))},
    )
    reader = SeriesReader(tmp_path, Table(tmp_path / "home.toml", series, findings), context_of(DAY), findings)
    assert [reader.read(reader.table, kind, kind).known(DAY)[0] for kind in series] == [7.5, 2.5]


def test_a_column_of_offsets_is_needed_too(tmp_path):
    rows = [f"{hour % 24},{'0.5,' * 8}+02" for hour in range(960)]
    path = write(tmp_path / "long.csv", table(f"time,kW,{'x,' * 8}UTC offset", rows, "2023-07-01"))
    assert kept(path)[0][:3] == [2, 3, 4]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_text_is_the_same_in_pieces(tmp_path, encoding):
    path = write(tmp_path / "text.csv", ("Zählerstände;€\r\n" * 50).encode(encoding))
    assert "".join(text_chunks(path, size=7)) == read_text(path) == "Zählerstände;€\n" * 50
