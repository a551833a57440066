"""One self-contained HTML page from a package's NAME.html and its scripts."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import jinja2


def render_page(package: str, name: str, *shared_scripts: str, **content: object) -> str:
    """A page that draws its charts with Plotly, in NAME.js."""
    from plotly.offline import get_plotlyjs

    scripts = [
        get_plotlyjs(),
        script_of(__package__, "charts.js"),
        *(script_of(package, f"{own}.js") for own in (*shared_scripts, name)),
    ]
    return render_template(package, name, scripts, **content)


def render_template(package: str, name: str, scripts: Sequence[str], **content: object) -> str:
    """Every value is escaped. The page's policy also lets only these scripts run, and fetches from no other place."""
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    return _templates(package).get_template(f"{name}.html").render(scripts=scripts, hashes=hashes, **content)


def script_of(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


@cache
def _templates(package: str) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(source, ".") for source in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates
