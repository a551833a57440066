"""One HTML page from a community's results, a single home's, or a backtest's."""

from pathlib import Path

from peerwatt.agent.storage.files import replace_file
from peerwatt.community.backtest_summary import SUMMARY, read_summary
from peerwatt.community.results import read_results
from peerwatt.pages.render import render_page
from peerwatt.report.backtest import backtest_data, tell_backtest
from peerwatt.report.chart_data import chart_data
from peerwatt.report.convergence import read_convergence
from peerwatt.report.story import tell

__all__ = ["write_report"]


def write_report(out: Path | str) -> Path:
    """Writes report.html beside the results in `out`, and returns its path."""
    out = Path(out)
    if (out / SUMMARY).exists():
        summary = read_summary(out)
        page = render_page(__name__, "backtest", "common", story=tell_backtest(summary), data=backtest_data(summary))
    else:
        results = read_results(out)
        data = chart_data(results) | {"convergence": read_convergence(out / "convergence.csv")}
        page = render_page(__name__, "report", "common", story=tell(results), data=data)
    path = out / "report.html"
    replace_file(path, page, durable=False)
    return path
