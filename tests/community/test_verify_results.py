"""Reading results back."""

import shutil

import pytest

from peerwatt.community.results import read_results
from peerwatt.errors import InputError
from tests.community.cleared import edit, two_homes, write_cleared


@pytest.fixture
def out(tmp_path):
    return write_cleared(two_homes(), tmp_path)


def test_a_community_is_read_back(out):
    results = read_results(out)
    assert (results.terms, list(results.homes), results.is_community) == (two_homes().terms, ["a", "b"], True)
    assert results.summary["saving"] == pytest.approx(40.5)
    home = results.homes["b"]
    assert home.schedule.grid_kw.tolist() == [0.5, 1]
    assert (home.contracts["a"].export_kw.tolist(), home.contracts["a"].price.tolist()) == ([-4.5, 0], [20, 0])


def test_a_single_home_is_read_back(out):
    results = read_results(out / "homes" / "b")
    assert (list(results.homes), results.summary, results.is_community) == (["b"], None, False)


def test_unfinished_homes_are_listed_and_stray_files_passed_over(out):
    (out / "homes" / "c").mkdir()
    (out / "homes" / ".DS_Store").touch()
    (out / "summary.json").unlink()
    assert (read_results(out).unfinished, read_results(out).summary) == (("c",), None)


def test_tables_may_be_saved_again_in_another_encoding_separator_order_and_zone(out):
    path = out / "homes" / "b" / "schedule.csv"
    header, *rows = path.read_text().replace("T01:00:00+00:00", "T03:00+02:00").splitlines()
    path.write_text("\r\n".join([header.upper(), *rows[::-1], "  ", ",,"]).replace(",", ";"), encoding="utf-16")
    assert read_results(out).homes["b"].schedule.grid_kw.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("homes/b/result.json", '"version": 1', '"version": 2', "format version 2.*Upgrade"),
        ("summary.json", '"version": 1', '"version": 2', "format version 2.*Upgrade"),
        ("homes/b/result.json", '"version": 1,', "", "no version"),
        ("homes/b/result.json", '"home": "b",', '"home"', "not valid JSON"),
        ("homes/b/result.json", '"bill": 159.75', '"bill": NaN', "damaged: bill"),
        ("homes/b/result.json", '"home": "b"', '"home": "a"', "result of home a"),
        ("homes/b/result.json", '"slot_minutes": 60', '"slot_minutes": 30', "another market"),
        ("homes/a/result.json", '"UTC"', '"Mars/Olympus"', "timezone"),
        ("homes/b/schedule.csv", "grid_kw", "net_kw", "line 1: expected the header"),
        ("homes/b/schedule.csv", "T01:", "T00:", "line 3: an earlier row has this slot"),
        ("homes/b/schedule.csv", "T01:", "T05:", "line 3: .* not one of the market's slots"),
        ("homes/b/schedule.csv", ",-4.5", "", "line 2: 10 cells"),
        ("homes/b/trades.csv", "-4.5", "nan", "line 2: export_kw is .*nan"),
        ("homes/b/trades.csv", "20.0", "", "line 2: price is"),
        ("homes/b/trades.csv", "a,2026", "=a,2026", "line 2: the peer"),
        ("homes/b/trades.csv", "20.0\n", "20.0\na,2026-06-01T00:00Z,1,1\n", "line 3: an earlier row has this peer"),
    ],
)
def test_damage_is_named_with_its_file_and_place(out, file, old, new, message):
    edit(out / file, old, new)
    with pytest.raises(InputError, match=message) as caught:
        read_results(out)
    assert str(out / file) in str(caught.value)


def test_missing_rows_files_and_folders_are_named(out):
    path = out / "homes" / "a" / "schedule.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:2]))
    with pytest.raises(InputError, match="no row for 2026-06-01T01:00"):
        read_results(out)
    path.unlink()
    with pytest.raises(InputError, match=r"schedule\.csv: no such file"):
        read_results(out)
    shutil.rmtree(out / "homes")
    with pytest.raises(InputError, match="no results here"):
        read_results(out)
