"""The first container of deploy/compose.yaml: makes up six homes, and gives each container its data and key."""

from pathlib import Path

from peerwatt.agent.protocol.roster import Rules
from peerwatt.community.generate import generate_community
from peerwatt.community.out import claimed
from peerwatt.compose.folders import write_folders
from peerwatt.compose.manifest import MANIFEST_FILE

HOMES, PAIRS, SEED = 6, 10, 1


def prepare(folder: Path, out: Path) -> None:
    """Keeps the keys of an earlier start, which the homes' stores know."""
    done = folder / "bootstrap" / ".prepared"
    if not (done.exists() and (out / MANIFEST_FILE).exists()):
        with claimed(out):
            write_folders(generate_community(HOMES, PAIRS, SEED, "retail"), Rules(), folder, out)
        # This runs as root: let whoever started the demo remove its made-up results.
        for results in (out, out / "homes", *out.glob("homes/*")):
            results.chmod(0o777)
        done.touch()


if __name__ == "__main__":
    prepare(Path("/cluster"), Path("/out"))
