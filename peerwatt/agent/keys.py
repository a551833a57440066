"""CURVE key pairs. Keys are written in hex, which survives shells, spreadsheets and unit files."""

import os
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from peerwatt.agent.storage.files import make_folder, sync_folder
from peerwatt.errors import InputError

_HEADING = "# Peerwatt secret key. Never send this file to anyone."
_SECRET_LINE = re.compile(r"^secret-v1 ([0-9a-f]{64})\s*$", re.MULTILINE)
_OPEN_TO_OTHERS = stat.S_IRWXO | stat.S_IWGRP  # systemd's credentials look group-readable, being under an ACL
_MAX_KEY_FILE_BYTES = 4096


@dataclass(frozen=True)
class Keys:
    public: str
    secret: bytes = field(repr=False)


def generate_keys() -> Keys:
    return _with_public_key(os.urandom(32))


def write_keys(path: Path, keys: Keys) -> None:
    make_folder(path.parent)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path}: a key is already there and is kept. Move it away to make a new one.") from None
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(f"{_HEADING}\n# Its public key: {keys.public}\nsecret-v1 {keys.secret.hex()}\n")
            file.flush()
            os.fsync(descriptor)
    except OSError:
        path.unlink()
        raise
    sync_folder(path.parent)


def read_keys(path: Path) -> Keys:
    try:
        with path.open("rb") as file:
            mode, content = os.fstat(file.fileno()).st_mode, file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        cure = "`peerwatt init` makes a home's key, and `peerwatt organise init` the bootstrap's."
        raise InputError(f"{path}: cannot read the key ({error.strerror}). {cure}") from None
    if mode & _OPEN_TO_OTHERS:
        raise InputError(f"{path}: other users can open this secret key. Run: chmod 600 {path}")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    found = _SECRET_LINE.search("\n".join(map(str.strip, content.decode(encoding, "replace").splitlines())))
    if not found:
        raise InputError(
            f"{path}: no line `secret-v1 <64 hex digits>`. The file is damaged, not a key, or from a newer Peerwatt."
            " Restore it from a backup, or make a new key and ask the organiser to admit it."
        )
    return _with_public_key(bytes.fromhex(found[1]))


def _with_public_key(secret: bytes) -> Keys:
    public: bytes = z85.decode(zmq.curve_public(z85.encode(secret)))
    return Keys(public.hex(), secret)
