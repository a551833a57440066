"""What a cluster's folder says about itself. It loads no library, so a container starts on it at once."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from peerwatt.agent.storage.files import replace_file
from peerwatt.errors import InputError
from peerwatt.limits import is_valid_id

MANIFEST_FILE = "cluster.json"
MANIFEST_VERSION = 1


@dataclass(frozen=True)
class Manifest:
    name: str  # random; it names the volumes, so that a new cluster never resumes an older one's market
    homes: list[str]
    wait_s: float  # the longest that a living home's results can lag behind the others'


def write_manifest(out: Path, manifest: Manifest) -> None:
    replace_file(out / MANIFEST_FILE, json.dumps({"version": MANIFEST_VERSION} | asdict(manifest)) + "\n")


def read_manifest(out: Path) -> Manifest:
    path, cure = out / MANIFEST_FILE, "`peerwatt compose` writes it."
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > MANIFEST_VERSION:
            raise InputError(f"{path}: this has format version {document['version']}. Upgrade Peerwatt.")
        manifest = Manifest(document["name"], list(document["homes"]), float(document["wait_s"]))
        if is_valid_id(manifest.name) and manifest.homes and all(map(is_valid_id, manifest.homes)):
            return manifest
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {cure}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{path}: this is damaged. {cure}")
