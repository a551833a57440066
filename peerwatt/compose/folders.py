"""One folder per container, with all that it may read, and one per home for its results."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from peerwatt.agent.gateway.settings import DEFAULT_PATHS, SETTINGS_FILE
from peerwatt.agent.keys import generate_keys, write_keys
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.transport.address import Contact
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap.folder import KEY_FILE, MARKET_FILE, rules_toml, write_members, write_pairs
from peerwatt.bootstrap.timing import timing_for, usable_cores
from peerwatt.community.community import Community
from peerwatt.community.save import save_community
from peerwatt.compose.manifest import Manifest, write_manifest

IMAGE_USER = 10001
HOME_PORT, BOOTSTRAP_ADDRESS, MONITOR_ADDRESS = 7401, "bootstrap:7400", "monitor:7410"
START_S_PER_HOME = 6.0  # of one core, with a wide margin


def container_user() -> tuple[int, int]:
    """Whoever writes the cluster, so that its keys stay private and its results are theirs; but never root."""
    return (os.getuid(), os.getgid()) if os.getuid() else (IMAGE_USER, IMAGE_USER)


def service_names(homes: Iterable[str]) -> dict[str, str]:
    """They are host names too, which cannot hold every id."""
    return {
        home: f"home-{home}" if re.fullmatch("[a-z0-9-]{0,15}[a-z0-9]", home) else f"home{number}"
        for number, home in enumerate(homes, 1)
    }


def write_folders(
    community: Community, rules: Rules, folder: Path, out: Path, solver: SolverName = "auto", loss: float = 0.0
) -> Manifest:
    """Homes get their data as it was understood, since their own files may hold other households' columns."""
    timing = _timing(community, rules, solver, loss)
    with tempfile.TemporaryDirectory() as clean:
        save_community(community, clean, "Written by `peerwatt compose`.")  # Swarm refuses an empty secret
        shutil.copytree(Path(clean, "homes"), folder / "homes", dirs_exist_ok=True)
        market = Path(clean, MARKET_FILE).read_text(encoding="utf-8")
    bootstrap = Contact(_new_key(folder / "bootstrap" / KEY_FILE), BOOTSTRAP_ADDRESS)
    monitor = Contact(_new_key(folder / "monitor" / "monitor.key"), MONITOR_ADDRESS)
    settings = (
        f'version = 1\nbootstrap = "{bootstrap}"\nmonitor = "{monitor}"\nlisten = "0.0.0.0:{HOME_PORT}"\n'
        f'solver = "{solver}"\nloss = {loss}\nstay = true\n'
    )
    members = []
    for home, service in service_names(community.homes).items():
        own = folder / "homes" / home
        replace_file(own / SETTINGS_FILE, settings)
        members.append(Member(home, _new_key(own / DEFAULT_PATHS["key"]), f"{service}:{HOME_PORT}"))
        (out / "homes" / home).mkdir(parents=True, exist_ok=True)
    replace_file(folder / "bootstrap" / MARKET_FILE, market + rules_toml(rules, timing))
    write_members(folder / "bootstrap", members)
    write_pairs(folder / "bootstrap", community.pairs)
    manifest = Manifest(secrets.token_hex(3), list(community.homes), timing.window_s + timing.patience_s)
    write_manifest(out, manifest)
    if os.getuid() == 0:
        for path in (*folder.rglob("*"), out, *out.glob("*.json"), out / "homes", *out.glob("homes/*")):
            os.chown(path, *container_user(), follow_symlinks=False)
    return manifest


def _new_key(path: Path) -> str:
    keys = generate_keys()
    path.unlink(missing_ok=True)
    write_keys(path, keys)
    return keys.public


def _timing(community: Community, rules: Rules, solver: SolverName, loss: float) -> Timing:
    """Containers start one by one, and the first must not take the last for dead."""
    homes = len(community.homes)
    timing = timing_for(homes, len(community.pairs), community.terms.slots, solver, loss, rules.links, rules.waits)
    patience_s = timing.patience_s + 30 + START_S_PER_HOME * homes / usable_cores()
    return replace(timing, patience_s=patience_s, window_s=max(timing.window_s, 4 * patience_s))
