"""One HTML page from a community's results or a single home's."""

from pathlib import Path

from peerwatt.agent.storage.files import replace_file
from peerwatt.community.results import read_results
from peerwatt.pages.render import render_page
from peerwatt.report.chart_data import chart_data
from peerwatt.report.convergence import read_convergence
from peerwatt.report.story import tell

__all__ = ["write_report"]


def write_report(out: Path | str) -> Path:
    """Writes report.html beside the results in `out`, and returns its path."""
    out = Path(out)
    results = read_results(out)
    data = chart_data(results) | {"convergence": read_convergence(out / "convergence.csv")}
    path = out / "report.html"
    replace_file(path, render_page(__name__, "report", story=tell(results), data=data))
    return path
