"""The words and numbers of a backtest's report."""

from datetime import date
from typing import Any

from peerwatt.community.backtest_summary import Account, Summary
from peerwatt.report.story import Story, Tile, amount, counted, some


def tell_backtest(summary: Summary) -> Story:
    def with_share(saving: float, remark: str) -> str:
        share = summary.share(saving)
        return remark if share is None else f"{share:.0%} of what foresight would save"

    unit, homes, losers = summary.currency or "", len(summary.homes), summary.losers
    better = sum(home.saving > 1e-7 * abs(home.costs.alone) for home in summary.homes.values())
    tiles = [
        Tile("Saved with Peerwatt", amount(summary.saving), unit, with_share(summary.saving, "against going it alone")),
        Tile("Homes better off", f"{better:,}", f"of {homes:,}", f"{len(losers) or 'none'} worse off"),
        Tile("Saved pro rata", amount(summary.saving_pro_rata), unit, with_share(summary.saving_pro_rata, "no agents")),
        Tile("Promised by the plans", amount(summary.planned_saving), unit, "on forecasts, against never trading"),
    ]
    rules = "Homes paid for what their meters saw" if summary.sharing else "Contracts were firm"
    lost = f", and {summary.loss:.0%} of messages were lost" if summary.loss else ""
    notices = [f"Worse off than alone: {some(losers)}."] if losers else []
    markets = counted(summary.markets, f"{summary.calendar} market")
    return Story(
        f"{counted(summary.days, 'day')} of {counted(homes, 'home')}",
        f"{_day(summary.first_day)} to {_day(summary.last_day)}, {markets}",
        f"{rules}{lost}.",
        tiles,
        notices + summary.notices,
    )


def backtest_data(summary: Summary) -> dict[str, Any]:
    months = {f"{date(2000, int(key[5:]), 1):%b} {key[:4]}": month for key, month in summary.months.items()}
    homes = sorted(summary.homes.items(), key=lambda entry: -entry[1].saving)
    return {
        "unit": summary.currency or "the tariff's own unit",
        "total": _figures("Total", summary),
        "months": [_figures(name, month) for name, month in months.items()],
        "homes": [_figures(name, home) for name, home in homes],
    }


def _figures(name: str, account: Account) -> dict[str, Any]:
    costs = account.costs
    figures = {key: getattr(costs, key) for key in ("alone", "pro_rata", "peerwatt", "foresight")}
    return figures | {"name": name, "saving": account.saving, "promised": account.planned_saving}


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
