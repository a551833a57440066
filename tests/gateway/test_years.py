"""The store is never pruned, and an agent must not slow down as it fills."""

import sqlite3
from contextlib import closing

import pytest

from peerwatt.agent.service.history import contracted_kw, plans_since, savings
from peerwatt.agent.storage import store as store_module
from peerwatt.agent.storage.store import Store, StoreError
from tests.support import make_terms

TERMS = make_terms()
NOW = TERMS.start.timestamp()


def fill(folder, count):
    """Quarter-hourly markets, each with a record, that ended a month ago."""
    Store(folder).close()
    starts = [NOW - 30 * 86400 - 900 * age for age in range(count, 0, -1)]
    with closing(sqlite3.connect(folder / "store.sqlite")) as db, db:
        db.executemany("INSERT INTO markets VALUES ('m' || ?1, ?1, ?1, ?1 + 900, 1, '', '')", zip(starts))
        db.executemany("INSERT INTO records VALUES ('m' || ?, 'Pledged', 'oak', '')", zip(starts))
    return folder


@pytest.fixture(autouse=True)
def every_store_is_large(monkeypatch):
    monkeypatch.setattr(store_module, "_FULLY_CHECKED_BYTES", 0)


def test_starting_joining_and_publishing_take_no_more_steps_after_another_year(tmp_path, monkeypatch):
    folders = [fill(tmp_path / str(years), years * 365 * 96) for years in (1, 2)]
    steps, connect = [], sqlite3.connect

    def counted(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_progress_handler(lambda: steps.append(None), 1000)
        return db

    def work(folder):
        steps.clear()
        with Store(folder) as store:
            assert store.open_markets() == plans_since(store, NOW) == []
            assert savings(store, NOW, "UTC")["market"] is None and not contracted_kw(store, TERMS).any()
        return len(steps)

    monkeypatch.setattr(sqlite3, "connect", counted)
    assert work(folders[1]) == work(folders[0]) > 0


@pytest.mark.parametrize("table", ["markets", "records"])
def test_a_large_store_whose_index_has_lost_a_recent_row_is_refused(tmp_path, table):
    path = fill(tmp_path, 3) / "store.sqlite"
    with closing(sqlite3.connect(path)) as db:
        ((page,),) = db.execute(f"SELECT rootpage FROM sqlite_master WHERE name = 'sqlite_autoindex_{table}_1'")
        ((page_bytes,),) = db.execute("PRAGMA page_size")
    content = bytearray(path.read_bytes())
    content[content.index(b"m17", (page - 1) * page_bytes)] = ord("z")
    path.write_bytes(content)
    with pytest.raises(StoreError, match="damaged"):
        Store(tmp_path)
