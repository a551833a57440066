"""Reading a community's folder."""

import os
import unicodedata
from pathlib import Path

from peerwatt.agent.model.home import Home
from peerwatt.agent.readers.findings import Findings, quoted, suggestion
from peerwatt.agent.readers.home import inspect_home
from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.peers import inspect_pairs
from peerwatt.community.community import Community
from peerwatt.errors import InputError
from peerwatt.limits import MAX_HOMES

_LEFT_BY_OTHER_PROGRAMS = (".", "__", "@eaDir", "lost+found", "$RECYCLE")


def load_community(folder: str | os.PathLike[str]) -> Community:
    """Raises InputError with every problem of every file, and logs warnings."""
    findings, folder = Findings(), Path(folder)
    folders = home_folders(folder)
    terms, homes, pairs = None, {}, []
    with findings.gathering():
        terms = read_terms(folder / "market.toml")
    with findings.gathering():
        pairs = inspect_pairs(folder / "peers.csv", folders, findings)
    if terms:
        homes = {name: home for name, path in folders.items() if (home := inspect_home(path, terms, findings, name))}
        findings.warnings += unknown_peers(folders, homes)
    findings.conclude()
    assert terms is not None
    return Community(terms, homes, pairs)


def home_folders(folder: Path) -> dict[str, Path]:
    """By id, sorted. Plain files and hidden folders in homes/ are passed over."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give a community's folder; `peerwatt generate` writes one.")
    homes = folder / "homes"
    try:
        with os.scandir(homes) as entries:
            names = [
                entry.name
                for entry in entries
                if (entry.is_dir() or entry.is_symlink()) and not entry.name.startswith(_LEFT_BY_OTHER_PROGRAMS)
            ]
    except (FileNotFoundError, NotADirectoryError):
        names = []
    except OSError as error:
        raise InputError(f"{homes}: cannot be read ({error.strerror}). Check its permissions.") from None
    if not names:
        raise InputError(f"{homes}: no homes. Give each home a folder here, with its home.toml and series.csv.")
    if len(names) > MAX_HOMES:
        raise InputError(f"{homes}: {len(names):,} homes are above the limit of {MAX_HOMES:,}. Split the community.")
    folders = dict(sorted((unicodedata.normalize("NFC", name), homes / name) for name in names))
    if len(folders) < len(names):
        raise InputError(f"{homes}: two folders spell one id, with accents encoded differently. Rename one.")
    return folders


def unknown_peers(folders: dict[str, Path], homes: dict[str, Home]) -> list[str]:
    """Warnings."""
    return [
        f"{folders[name] / 'home.toml'}: [peers] names {quoted(peer)}, which is no other home of this"
        f" community, so that has no effect.{suggestion(peer, (other for other in folders if other != name))}"
        for name, home in homes.items()
        for peer in sorted(home.blocked | home.surcharge.keys())
        if peer not in folders or peer == name
    ]
