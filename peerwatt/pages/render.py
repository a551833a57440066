"""One self-contained HTML page from a package's NAME.html and NAME.js."""

import base64
import hashlib
from importlib.resources import files

import jinja2
from plotly.offline import get_plotlyjs


def render_page(package: str, name: str, *shared_scripts: str, **content: object) -> str:
    """Every value is escaped. The page's policy also lets only these scripts run, and fetches from no other place."""
    scripts = [
        get_plotlyjs(),
        _text(__package__, "charts.js"),
        *(_text(package, f"{own}.js") for own in (*shared_scripts, name)),
    ]
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(source, ".") for source in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template(f"{name}.html").render(scripts=scripts, hashes=hashes, **content)


def _text(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")
