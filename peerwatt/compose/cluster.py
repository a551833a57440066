"""Writing a cluster's folder."""

import hashlib
import re
import shutil
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jinja2

from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.storage.files import replace_file
from peerwatt.community.community import Community
from peerwatt.community.out import STORES, claimed
from peerwatt.compose.folders import IMAGE_USER, container_user, service_names, write_folders
from peerwatt.compose.manifest import MANIFEST_FILE
from peerwatt.errors import InputError

MAX_CONTAINERS = 1000  # a Linux bridge has 1,023 ports
CLUSTER = "cluster"
_OURS = ("compose.yaml", "stack.yaml", MANIFEST_FILE)
_HARMLESS = (".env", "compose.override.yaml", ".DS_Store")
_RESULTS = ("homes", STORES, "summary.json", "convergence.csv", "report.html")


def write_cluster(
    community: Community,
    out: Path,
    rules: Rules,
    *,
    solver: SolverName = "auto",
    loss: float = 0.0,
    image: str | None = None,
    swarm: bool = False,
    nodes: Sequence[str] = (),
) -> None:
    """Without `image`, the cluster builds its own from a copy of this installation."""
    check_rules(rules, community.terms)
    _check(community, out, image, nodes)
    with claimed(out):
        folder = out / CLUSTER
        if folder.exists():
            shutil.rmtree(folder)
        (out / "stack.yaml").unlink(missing_ok=True)
        folder.mkdir(0o700)
        (folder / ".gitignore").write_text("*\n")
        manifest = write_folders(community, rules, folder, out, solver, loss)
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "templates"),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        content = {
            "name": manifest.name,
            "services": service_names(community.homes),
            "build": image is None,
            "image": image or _write_build_context(folder / "image"),
            "user": container_user(),
            "image_user": IMAGE_USER,
            "nodes": nodes,
        }
        for name in ("compose.yaml", "stack.yaml") if swarm else ("compose.yaml",):
            replace_file(out / name, templates.get_template(f"{name}.jinja").render(content))


def _check(community: Community, out: Path, image: str | None, nodes: Sequence[str]) -> None:
    if len(community.homes) > MAX_CONTAINERS:
        raise InputError(
            f"{len(community.homes):,} homes are above the {MAX_CONTAINERS:,} that fit on one Docker network."
            " Use `peerwatt run` or `peerwatt simulate`."
        )
    if image is not None and not re.fullmatch(r"\w[\w./:@-]*", image, re.ASCII):
        raise InputError(f"--image {image!r} is no image's name. Write it as NAME:TAG.")
    for node in nodes:
        if not re.fullmatch(r"\w[\w.-]*", node, re.ASCII):
            raise InputError(f"--node {node!r} is no host name. `docker node ls` lists them.")
    # A container gets to write in this folder, and cluster/ is replaced, so it must hold nothing of anyone else's.
    known = {*_RESULTS, *((CLUSTER, *_OURS) if (out / CLUSTER / ".gitignore").exists() else ())}
    names = [path.name for path in out.glob("*") if path.name not in {*known, *_HARMLESS}]
    if others := sorted(names) or [path.relative_to(out).as_posix() for path in out.glob("homes/*/home.toml")]:
        raise InputError(f"{out}: holds other files, such as {others[0]}. Give a new or empty folder as --out.")


def _write_build_context(context: Path) -> str:
    """Returns a name for its image that changes with its content."""
    package = Path(__file__).parent.parent
    shutil.copytree(package, context / "peerwatt", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    # In a checkout these two are links to the files at its root; a wheel holds their content.
    shutil.copyfile(package / "compose/templates/Dockerfile", context / "Dockerfile")
    shutil.copyfile(package / "compose/templates/project.toml", context / "pyproject.toml")
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, context.rglob("*"))):
        digest.update(path.read_bytes())
    return f"peerwatt:{version('peerwatt').partition('+')[0]}-{digest.hexdigest()[:8]}"
