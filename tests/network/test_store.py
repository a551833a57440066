import json
import math
import shutil
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from peerwatt.agent.ledger import Pinned
from peerwatt.agent.model.home import FlexibleLoad, PowerLimits, Storage
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.records import Answered, Closed, Pledged
from peerwatt.agent.protocol.roster import Roster, Rules, Timing
from peerwatt.agent.storage.store import Store, StoreError
from peerwatt.agent.wire.plain import to_plain
from peerwatt.arrays import Floats, Ints, Mask
from peerwatt.cli import statement, status
from tests.support import make_home, make_terms

HOME = make_home(
    slots=2,
    load_kw=1 / 3,
    flexible=FlexibleLoad(0.5, 1.5),
    ev=Storage(40, 7, 0, plugged_slots=range(1, 2)),
    grid=PowerLimits(import_kw=5),
    blocked=frozenset("x"),
    surcharge={"b": 0.5},
    committed_kw=np.array([0.1, -0.1]),
    positions_kw={"b": np.array([0.1, -0.1])},
)
TERMS = make_terms(2, sharing=Sharing(3), currency="ct")
PINNED = Pinned(Roster("m", "a", TERMS, Rules(), Timing(), (), 0, 0), HOME, 1.0, 2.0, math.inf)


@dataclass(frozen=True, eq=False)
class Reading:
    at: float
    key: str
    values: Floats | None = None
    counts: Ints | None = None
    known: Mask | None = None


@dataclass(frozen=True)
class Remark:
    at: float
    key: str


def pledge(peer, export_kw=1 / 3):
    return Pledged(peer, Contract(np.array([export_kw, 0]), np.array([20.1 if export_kw else 0.0, 0])))


@pytest.fixture
def path(tmp_path):
    with Store(tmp_path) as store:
        store.pin(PINNED)
        store.add_records("m", [pledge("b")])
    return store.path


def test_all_comes_back_exactly(tmp_path, path):
    more = [Closed(True, 9, 18, np.eye(2), np.ones((2, 2))), *map(pledge, "cd"), pledge("e", 0.0)]
    more += [Answered("b", True), Answered("c", False), Answered("e", True)]
    with Store(tmp_path) as store:
        store.add_records("m", more)
        store.set_result("m", {"saving": 1.5})
        with Store(tmp_path, read_only=True) as reader:
            assert to_plain(reader.pinned("m")) == to_plain(PINNED)
            assert to_plain(reader.records("m")) == to_plain([pledge("b"), *more])
            assert [list(found) for found in reader.contracts("m")] == [["b"], ["d"]]
            assert reader.result("m") == {"saving": 1.5}
            (entry,) = reader.markets()
            assert (entry.end - entry.start, entry.settled, entry.left) == (timedelta(hours=2), True, False)
            assert reader.markets(ending_after=entry.end) == reader.markets(starting_before=entry.start) == []
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_entries_come_back_by_class_and_time_and_replace_their_like(tmp_path):
    full = Reading(2, "b", np.array([[math.nan, 1 / 3]]), np.array([-(2**62)]), np.array([True, False]))
    with Store(tmp_path) as store:
        store.add_entries([Reading(3, "a"), Reading(2, "b"), Remark(2, "b"), Reading(2, "a", np.zeros((0, 4)))])
        store.add_entries([full, Reading(1, "z")])
    with Store(tmp_path, read_only=True) as store:
        first, second = store.entries(Reading, since=2, until=3)
        assert (first.values.shape, to_plain(second)) == ((0, 4), to_plain(full))
        assert (second.counts.dtype, second.known.dtype, second.values.flags.writeable) == (np.int64, bool, True)
        assert [entry.key for entry in store.entries(Reading)] == list("zaba")
        assert store.entries(Remark) == [Remark(2, "b")]


def rows_and_tables(path):
    with closing(sqlite3.connect(path)) as db:
        rows = [db.execute(f"SELECT * FROM {table}").fetchall() for table in ("markets", "records")]
        return rows, {"".join((sql or "").split()) for (sql,) in db.execute("SELECT sql FROM sqlite_master")}


@pytest.fixture
def version_1(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as db:
        db.executescript(Path(__file__).with_name("store-v1.sql").read_text())
    return tmp_path / "store.sqlite"


@pytest.mark.parametrize("read_only", [True, False])
def test_a_store_of_version_1_is_read_for_ever(tmp_path, version_1, read_only):
    before = version_1.read_bytes()
    with Store(tmp_path, read_only) as store:
        assert (store.pinned("m").home.positions_kw, store.pinned("m").roster.terms) == ({}, make_terms(2))
        assert store.pinned("m").home.ev.plugged_slots == range(1, 2)
        assert [type(record) for record in store.records("m")] == [Closed, Pledged, Answered]
        assert store.contracts("m")[0]["b"].export_kw.tolist() == [1 / 3, 0]
        assert store.entries(Remark) == []
    assert (version_1.read_bytes() == before) == read_only


def test_migration_keeps_every_row_and_gives_the_tables_of_a_new_store(tmp_path, version_1):
    rows, _ = rows_and_tables(version_1)
    with Store(tmp_path) as store, Store(tmp_path / "new") as new:
        store.add_entries([Remark(1, "a")])
        store.pin(replace(PINNED, roster=replace(PINNED.roster, market_id="n")))
    (markets, records), tables = rows_and_tables(version_1)
    assert ([markets[:-1], records], tables) == (rows, rows_and_tables(new.path)[1])


def test_a_migration_that_fails_leaves_the_old_version_whole(tmp_path, version_1):
    with closing(sqlite3.connect(version_1)) as db:
        db.execute("CREATE TABLE entries (in_the_way)")
    before = rows_and_tables(version_1)
    with pytest.raises(StoreError):
        Store(tmp_path)
    assert (rows_and_tables(version_1), version_1.read_bytes()[60:64]) == (before, (1).to_bytes(4))


CRASH = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = 1")
db.execute("DELETE FROM records")
db.executemany("INSERT INTO entries VALUES ('Remark', ?, '', zeroblob(4000))", zip(range(200)))
os._exit(0)
"""


def test_after_a_crash_in_mid_commit_a_reader_sees_the_last_commit_and_changes_nothing(tmp_path, path):
    with Store(tmp_path, read_only=True) as earlier:
        subprocess.run([sys.executable, "-c", CRASH, path], check=True)
        files = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert files[tmp_path / "store.sqlite-journal"]
        with Store(tmp_path, read_only=True) as later:
            for reader in (earlier, later):
                assert (to_plain(reader.records("m")), reader.entries(Remark)) == (to_plain([pledge("b")]), [])
    assert files == {file: file.read_bytes() for file in tmp_path.iterdir()}
    with Store(tmp_path) as store:
        assert to_plain(store.records("m")) == to_plain([pledge("b")])


def test_status_and_statement_work_after_a_crash_in_mid_commit(tmp_path):
    saved = Path(__file__).parent.parent / "compatibility/version1/results/stores/a"
    with Store(shutil.copytree(saved, tmp_path / "state")) as store:
        subprocess.run([sys.executable, "-c", CRASH, store.path], check=True)
    shown = [
        CliRunner().invoke(it.command, [str(tmp_path), "--json"], catch_exceptions=False) for it in (status, statement)
    ]
    assert json.loads(shown[0].stdout)["agent"] != "running" and json.loads(shown[1].stdout)["total"]["sold_kwh"] == 4


def test_a_second_pledge_to_a_peer_is_refused_with_all_beside_it(tmp_path, path):
    with Store(tmp_path) as store:
        with pytest.raises(StoreError, match="second version"):
            store.add_records("m", [pledge("c"), pledge("b", 1.0)])
        assert to_plain(store.records("m")) == to_plain([pledge("b")])


def test_one_agent_at_a_time(tmp_path):
    with Store(tmp_path), pytest.raises(StoreError, match="another agent"):
        Store(tmp_path)
    Store(tmp_path).close()


def test_a_reader_makes_no_store(tmp_path):
    with pytest.raises(StoreError, match="no store"):
        Store(tmp_path, read_only=True)
    assert not list(tmp_path.iterdir())


def flip_a_bit_of_the_pledge(content, path):
    with closing(sqlite3.connect(path)) as db:
        (body,) = db.execute("SELECT body FROM records").fetchone()
    position = content.index(body) + len(body) // 2
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda content, _: b"", "damaged"),
        (lambda content, _: b"my notes\n" * 100, "damaged"),
        (lambda content, _: content[:-4096], "damaged"),
        (lambda content, _: content[:-4096] + bytes(4096), "damaged"),
        (lambda content, _: content[:68] + bytes(4) + content[72:], "not a Peerwatt store"),
        (lambda content, _: content[:60] + (99).to_bytes(4) + content[64:], "version 99.*Upgrade"),
        (flip_a_bit_of_the_pledge, "damaged"),
    ],
)
def test_a_damaged_or_newer_store_is_named_and_left_alone(tmp_path, path, spoil, complaint):
    path.write_bytes(spoilt := spoil(path.read_bytes(), path))
    with pytest.raises(StoreError, match=f"store.sqlite.*{complaint}"), Store(tmp_path) as store:
        store.records("m")
    assert path.read_bytes() == spoilt


def test_a_full_disk_keeps_what_was_stored(tmp_path, path):
    with Store(tmp_path) as store:
        store._db.execute("PRAGMA max_page_count = 1")  # SQLite then fails just as on a full disk
        with pytest.raises(StoreError, match="Free some disk space"):
            store.add_records("m", [pledge(f"peer{number}") for number in range(200)])
    with Store(tmp_path) as store:
        assert to_plain(store.records("m")) == to_plain([pledge("b")])
