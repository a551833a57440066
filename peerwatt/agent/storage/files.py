"""Writing a file so that a crash or a power cut leaves the old one or the new one, never half of either."""

import errno
import os
from pathlib import Path


def replace_file(path: Path, text: str, *, durable: bool = True, mode: int | None = None) -> None:
    """On disk when this returns. What can be written again, such as an export, may go without `durable`."""
    make_folder(path.parent, durable=durable)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.unlink(missing_ok=True)
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode)
        with os.fdopen(descriptor, "w", encoding="utf-8", newline="") as file:
            file.write(text)
            if durable:
                file.flush()
                os.fsync(descriptor)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def make_folder(folder: Path, *, durable: bool = True) -> None:
    missing = [place for place in (folder, *folder.parents) if not place.exists()] if durable else []
    folder.mkdir(parents=True, exist_ok=True)
    for place in missing:
        sync_folder(place.parent)


def sync_folder(folder: Path) -> None:
    """A file's name belongs to its folder, and is lost with the power unless that is written too."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):  # as on some network shares
            raise
