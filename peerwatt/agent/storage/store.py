"""What a home has promised, in SQLite: each market's roster and inputs, its records, its result, and entries."""

import contextlib
import fcntl
import math
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, get_args

import msgpack

from peerwatt.agent.ledger import Entry, LedgerError, MarketEntry, Pinned, SomeEntry, contracts_of
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.records import Record
from peerwatt.agent.storage.files import make_folder
from peerwatt.agent.storage.schema import APPLICATION_ID, FIRST_WITH_ENTRIES, SCHEMA_VERSION, migrate
from peerwatt.agent.storage.stored_home import home_from_stored, home_to_stored
from peerwatt.agent.wire.forms import Form, RosterForm
from peerwatt.agent.wire.peer import market_tag
from peerwatt.agent.wire.plain import from_plain, to_plain

FILE_NAME = "store.sqlite"
_FULLY_CHECKED_BYTES = 32 * 2**20
# The rows of a larger store that may still be added to, if their index does not lead to them.
_NEWEST_UNINDEXED = """
SELECT 1 FROM (SELECT rowid AS number, id FROM markets ORDER BY rowid DESC LIMIT 1000) AS newest
WHERE number IS NOT (SELECT rowid FROM markets WHERE id = newest.id)
UNION ALL
SELECT 1 FROM (SELECT rowid AS number, market, kind, peer FROM records ORDER BY rowid DESC LIMIT 20000) AS newest
WHERE number IS NOT (SELECT rowid FROM records WHERE (market, kind, peer) = (newest.market, newest.kind, newest.peer))
"""
_RECORD_KINDS = {kind.__name__: kind for kind in get_args(Record)}
_KEEP_IT = "It is left as it is. Restore a backup, or move it aside once every market in it has settled."


class StoreError(LedgerError):
    """Its message names the file and the cure."""


class _PinnedForm(Form, frozen=True):
    roster: RosterForm
    home: dict[str, Any]
    joined_at: float
    gate_at: float
    window_end_at: float


class Store:
    """A `WritableLedger`. Records and entries are stored under the names of their classes and fields."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.path = folder / FILE_NAME
        with contextlib.ExitStack() as undo, self._explained():
            if not read_only:
                self._claim(folder, undo)
            elif not self.path.exists():
                raise StoreError(f"{self.path}: there is no store. No agent has run with this state folder.")
            self._db = _connect(self.path, "ro" if read_only else "rw")
            undo.callback(lambda: self._db.close())
            self._check(thoroughly=not read_only)
            if not read_only:
                # A rollback journal leaves every commit in the one file, and lets a reader in without write access.
                self._db.executescript(
                    "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON"
                )
                migrate(self._db)
            self._undo = undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._undo.close()

    def pin(self, pinned: Pinned) -> None:
        roster, start_at = pinned.roster, pinned.roster.terms.start.timestamp()
        end_at = start_at + 60 * roster.terms.slot_minutes * roster.terms.slots
        times = pinned.joined_at, pinned.gate_at, pinned.window_end_at
        form = _PinnedForm(RosterForm.of(roster), home_to_stored(pinned.home, roster.terms), *times)
        row = roster.market_id, market_tag(roster), start_at, end_at, _seal(form)
        self._write("INSERT INTO markets (id, tag, start_at, end_at, pinned) VALUES (?, ?, ?, ?, ?)", row)

    def add_records(self, market_id: str, records: Sequence[Record]) -> None:
        """All or none. The primary key refuses a second pledge to one peer."""
        rows = [(market_id, type(record).__name__, getattr(record, "peer", ""), _seal(record)) for record in records]
        self._write("INSERT INTO records VALUES (?, ?, ?, ?)", *rows)

    def set_result(self, market_id: str, result: Mapping[str, Any]) -> None:
        self._write("UPDATE markets SET result = ? WHERE id = ?", (_seal(result), market_id))

    def set_left(self, market_id: str, left: bool = True) -> None:
        self._write("UPDATE markets SET has_left = ?1 WHERE id = ?2 AND has_left != ?1", (left, market_id))

    def add_entries(self, entries: Sequence[Entry]) -> None:
        rows = [(type(entry).__name__, float(entry.at), entry.key, _seal(entry)) for entry in entries]
        self._write("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", *rows)

    def entries(self, kind: type[SomeEntry], since: float = -math.inf, until: float = math.inf) -> list[SomeEntry]:
        if self._read("PRAGMA user_version")[0][0] < FIRST_WITH_ENTRIES:  # a reader migrates nothing
            return []
        query = "SELECT body FROM entries WHERE kind = ? AND at >= ? AND at < ? ORDER BY at, key"
        rows = self._read(query, kind.__name__, float(since), float(until))
        with self._explained():
            return [from_plain(kind, _unseal(body)) for (body,) in rows]

    def markets(
        self, ending_after: datetime | None = None, starting_before: datetime | None = None, last: int | None = None
    ) -> list[MarketEntry]:
        after = ending_after.timestamp() if ending_after else -math.inf
        before = starting_before.timestamp() if starting_before else math.inf
        return self._markets("end_at > ? AND start_at < ?", after, before, last=last)

    def open_markets(self) -> list[MarketEntry]:
        return self._markets("has_left = 0")

    def market_with_tag(self, tag: bytes) -> str | None:
        rows = self._read("SELECT id FROM markets WHERE tag = ?", tag)
        return str(rows[0][0]) if rows else None

    def pinned(self, market_id: str) -> Pinned | None:
        rows = self._read("SELECT pinned FROM markets WHERE id = ?", market_id)
        if not rows:
            return None
        with self._explained():
            form = from_plain(_PinnedForm, _unseal(rows[0][0]))
            return Pinned(
                form.roster.roster(), home_from_stored(form.home), form.joined_at, form.gate_at, form.window_end_at
            )

    def records(self, market_id: str) -> list[Record]:
        rows = self._read("SELECT kind, body FROM records WHERE market = ? ORDER BY rowid", market_id)
        with self._explained():
            return [from_plain(_RECORD_KINDS[kind], _unseal(body)) for kind, body in rows]

    def contracts(self, market_id: str) -> tuple[dict[str, Contract], dict[str, Contract]]:
        return contracts_of(self.records(market_id))

    def result(self, market_id: str) -> dict[str, Any] | None:
        rows = self._read("SELECT result FROM markets WHERE id = ? AND result IS NOT NULL", market_id)
        with self._explained():
            return dict(_unseal(rows[0][0])) if rows else None

    def _markets(self, condition: str, *parameters: object, last: int | None = None) -> list[MarketEntry]:
        columns = "id, start_at, end_at, result IS NOT NULL, has_left"
        query = f"SELECT {columns} FROM markets WHERE {condition} ORDER BY start_at DESC, rowid DESC LIMIT ?"
        rows = self._read(query, *parameters, last or -1)
        return [
            MarketEntry(name, datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC), done > 0, left > 0)
            for name, start, end, done, left in reversed(rows)
        ]

    def _claim(self, folder: Path, undo: contextlib.ExitStack) -> None:
        make_folder(folder)
        lock = os.open(folder, os.O_RDONLY)
        undo.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(f"{self.path}: another agent is using this store. Stop that one first.") from None
        if not self.path.exists():
            # Made aside and moved in whole, so that an empty store is always a damaged one and never a new one.
            fresh = self.path.with_suffix(".new")
            fresh.unlink(missing_ok=True)
            fresh.touch(0o600)
            with contextlib.closing(sqlite3.connect(fresh)) as db:
                db.executescript("PRAGMA synchronous = EXTRA; PRAGMA journal_mode = OFF")
                migrate(db)
            fresh.replace(self.path)
            os.fsync(lock)

    def _check(self, thoroughly: bool) -> None:
        if self._read("PRAGMA application_id") != [(APPLICATION_ID,)]:
            raise StoreError(f"{self.path}: this file is damaged or is not a Peerwatt store. {_KEEP_IT}")
        if (version := self._read("PRAGMA user_version")[0][0]) > SCHEMA_VERSION:
            raise StoreError(
                f"{self.path}: the store has schema version {version}, and this Peerwatt reads up to {SCHEMA_VERSION}."
                " It is left as it is. Upgrade Peerwatt."
            )
        if version < 1 or (thoroughly and not self._is_sound()):
            raise StoreError(f"{self.path}: the store is damaged. {_KEEP_IT}")

    def _is_sound(self) -> bool:
        """Unlike quick_check, this compares rows with their index, on which "one pledge per peer" rests."""
        if self.path.stat().st_size > _FULLY_CHECKED_BYTES:
            return not self._read(_NEWEST_UNINDEXED)
        return self._read("PRAGMA integrity_check(1)") == [("ok",)]

    def _read(self, query: str, *parameters: object) -> list[Any]:
        with self._explained():
            try:
                return self._db.execute(query, parameters).fetchall()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                    raise
            self._read_around_crash()
            return self._db.execute(query, parameters).fetchall()

    def _read_around_crash(self) -> None:
        """Only a writer may undo a half-made commit, so a reader has that done to a copy of its own."""
        try:
            with tempfile.TemporaryDirectory() as scratch:
                while not _copy_with_journal(self.path, Path(scratch)):
                    pass
                copy = _connect(Path(scratch, FILE_NAME), "rw")
                copy.executescript("PRAGMA user_version; PRAGMA query_only = ON")
        except OSError as error:
            raise StoreError(
                f"{self.path}: the agent was stopped in the middle of a write, and no copy could be made to read"
                f" ({error.strerror}). Nothing confirmed is lost. Start the agent, which mends the store."
            ) from None
        self._db.close()
        self._db = copy

    def _write(self, statement: str, *rows: tuple[object, ...]) -> None:
        with self._explained(), self._db:
            self._db.executemany(statement, rows)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.IntegrityError:
            raise StoreError(f"{self.path}: refused to store a second version of a promise already made.") from None
        except (sqlite3.Error, OSError, zlib.error, ValueError, KeyError, TypeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
            if isinstance(error, OSError) or code in _DISK_FAULTS:
                raise StoreError(
                    f"{self.path}: cannot use the store ({getattr(error, 'strerror', error)}). What it holds is kept."
                    " Free some disk space, or check the disk and the folder's permissions, then start again."
                ) from None
            raise StoreError(f"{self.path}: the store is damaged ({error}). {_KEEP_IT}") from None


_DISK_FAULTS = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_PERM,
)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode={mode}", uri=True, timeout=60, check_same_thread=False)


def _copy_with_journal(path: Path, folder: Path) -> bool:
    """False if an agent wrote meanwhile."""
    changed_at = path.stat().st_mtime_ns
    journal = path.with_name(f"{path.name}-journal")
    (folder / journal.name).write_bytes(journal.read_bytes() if journal.exists() else b"")
    shutil.copyfile(path, folder / path.name)
    return path.stat().st_mtime_ns == changed_at


def _seal(value: object) -> bytes:
    """zlib's checksum catches a flipped bit inside a value, which SQLite would not notice."""
    return zlib.compress(msgpack.packb(to_plain(value)), 1)


def _unseal(blob: bytes) -> Any:
    return msgpack.unpackb(zlib.decompress(blob))
