"""The store's tables. A new store goes through every migration, so that it is the same as an old one that did."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"PWat")
# The store is never pruned, so nothing that an agent does may read all of it.
_MIGRATIONS = (
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE markets (
        id TEXT PRIMARY KEY, tag BLOB NOT NULL UNIQUE, start_at REAL NOT NULL, end_at REAL NOT NULL,
        has_left INTEGER NOT NULL DEFAULT 0, pinned BLOB NOT NULL, result BLOB
    );
    CREATE TABLE records (
        market TEXT NOT NULL, kind TEXT NOT NULL, peer TEXT NOT NULL, body BLOB NOT NULL,
        PRIMARY KEY (market, kind, peer)
    );
    """,
    """
    CREATE INDEX IF NOT EXISTS markets_by_time ON markets (end_at, start_at);
    CREATE INDEX IF NOT EXISTS open_markets ON markets (start_at) WHERE has_left = 0;
    CREATE TABLE entries (
        kind TEXT NOT NULL, at REAL NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL, PRIMARY KEY (kind, at, key)
    );
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)
FIRST_WITH_ENTRIES = 2


def schema_version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """In one transaction. Rows are never rewritten: their forms read every earlier version."""
    if steps := _MIGRATIONS[schema_version(db) :]:
        with db:
            db.executescript(f"BEGIN; {''.join(steps)} PRAGMA user_version = {SCHEMA_VERSION};")
