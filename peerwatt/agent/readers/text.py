"""From a file's bytes to text, whatever saved it."""

import codecs
import io
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from peerwatt.agent.readers.findings import quoted
from peerwatt.errors import InputError
from peerwatt.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF. Download the data as CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}
_INVISIBLE = "[\ufeff\u200b\u200e\u200f]"
_FIXED_SPACE = "[\xa0\u202f\u2009]"
_STRAY_BYTE = "[\udc80-\udcff]"
# In order of likelihood. They agree on digits, separators and English words, so the choice matters only for names.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")


def read_text(path: Path, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES) -> str:
    """With plain newlines and spaces. `encoding` is for files that are not Unicode; the default is Windows-1252."""
    return "".join(text_chunks(path, encoding, max_bytes, -1))


def text_chunks(
    path: Path, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES, size: int = 2**20
) -> Iterator[str]:
    """As `read_text`, in pieces of about this size that end with a line."""
    with opened(path, max_bytes) as file:
        head = file.read(400)
        for magic, what in _NOT_TEXT.items():
            if head.startswith(magic):
                raise InputError(f"{path}: this is {what}.")
        file.seek(0)
        wide, fenced = _wide_encoding(head), None
        try:
            with io.TextIOWrapper(file, wide or "latin-1", newline="") as lines:
                while text := lines.read(size) + lines.readline():
                    text = _plain(path, text if wide or text.isascii() else _decode(text.encode("latin-1"), encoding))
                    if fenced is None and (fenced := text.startswith("```")):  # pasted from a web page
                        text = "\n" + text.partition("\n")[2]
                    yield text.rstrip()[:-3] if fenced and text.rstrip().endswith("```") else text
        except LookupError:
            raise InputError(
                f"{path}: the encoding {quoted(encoding)} is unknown. Use a name such as cp1250."
            ) from None
        except UnicodeError:
            raise InputError(f"{path}: the text is damaged or in another encoding. Save it as UTF-8.") from None


def _plain(path: Path, text: str) -> str:
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it again as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub(_FIXED_SPACE, " ", re.sub(_INVISIBLE, "", text)))
    return text


@contextmanager
def opened(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Iterator[BinaryIO]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not a file. Give the path of a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: {status.st_size / 2**20:,.1f} MiB is above the limit of {max_bytes / 2**20:g} MiB."
                " Cut the file down to what is needed."
            )
        with path.open("rb") as file:
            yield file
    except (FileNotFoundError, NotADirectoryError):
        alike = [name for name in _neighbours(path) if name.lower().startswith(f"{path.stem.lower()}.")]
        cure = f"Rename {quoted(alike[0])} or save it under this name" if alike else "Create it"
        raise InputError(f"{path}: no such file. {cure}, or correct the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check its name and permissions.") from None


def _neighbours(path: Path) -> list[str]:
    try:
        return sorted(other.name for other in path.parent.iterdir() if other.name != path.name)
    except OSError:
        return []


def _wide_encoding(head: bytes) -> str | None:
    for mark, marked in _MARKS:
        if head.startswith(mark):
            return marked
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    mixed = data.decode("utf-8", errors="surrogateescape")
    signs = re.sub("[\0-\x7f]+", "", mixed)
    if encoding or len(re.sub(_STRAY_BYTE, "", signs)) <= len(signs) / 2:
        return data.decode(encoding or CODE_PAGES[0], errors="replace")
    # UTF-8 into which another program wrote a few letters.
    return re.sub(_STRAY_BYTE, lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(CODE_PAGES[0], "replace"), mixed)
