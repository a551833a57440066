"""The report's words: its title, headline figures and notices."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from peerwatt.community.results import HomeResults, Results
from peerwatt.report.clock import period_text

NOTHING = 1e-6  # savings below this share of the opening price are the solver's noise


class Tile(NamedTuple):
    name: str
    figure: str
    unit: str
    remark: str


@dataclass(frozen=True)
class Story:
    title: str
    period: str
    ending: str
    tiles: list[Tile]
    notices: list[str]


def tell(results: Results) -> Story:
    homes = list(results.homes.values())
    rounds = counted(max(home.result["rounds"] for home in homes), "round")
    converged = all(home.result["status"] == "converged" for home in homes)
    ending = f"The offers converged after {rounds}." if converged else f"The gate closed after {rounds}."
    title = f"A market of {len(homes):,} homes" if len(homes) > 1 else f"The market of home {homes[0].id}"
    notices = []
    if results.unfinished:
        notices.append(f"No results from {some(results.unfinished)}: the figures leave them out.")
    if len(homes) > 1 and (troubled := [home.id for home in homes if home_problems(home)]):
        notices.append(f"Something went wrong for {some(troubled)}. Each home's own section says what.")
    return Story(title, period_text(results.terms), ending, _tiles(results), notices)


def home_problems(home: HomeResults) -> list[str]:
    problems = [
        f"Peer {problem['peer']} ({problem['kind']}): {problem['detail'].rstrip('.')}."
        + (f" This cost {amount(problem['cost'])}." if problem["cost"] > 0 else "")
        for problem in home.result["problems"]
    ]
    if home.result["grid_excess_kw"] > 1e-4:
        problems.append(f"Its exchange with the supplier exceeds its limit by {home.result['grid_excess_kw']:.3g} kW.")
    return problems


def _tiles(results: Results) -> list[Tile]:
    homes = list(results.homes.values())

    def total(key: str) -> float:
        return float(sum(home.result[key] for home in homes))

    saving = Tile("Total saving", amount(total("saving")), "", "against going it alone")
    bill = Tile("Bills" if homes[1:] else "Bill", amount(total("bill")), "", f"alone: {amount(total('bill_alone'))}")
    if len(homes) == 1:
        split = f"{total('sold_kwh'):,.1f} sold, {total('bought_kwh'):,.1f} bought"
        traded = Tile("Energy traded", f"{total('sold_kwh') + total('bought_kwh'):,.1f}", "kWh", split)
        return [traded, saving, bill, Tile("Trading partners", str(len(homes[0].contracts)), "", "with a contract")]
    pairs = len({frozenset((home.id, peer)) for home in homes for peer in home.contracts})
    savings = [home.result["saving"] for home in homes]
    noise = NOTHING * results.terms.opening_price
    better, worse = sum(value > noise for value in savings), sum(value < -noise for value in savings)
    spread = f"median saving {amount(statistics.median(savings))}; {worse or 'none'} worse off"
    return [
        Tile("Energy traded", f"{total('sold_kwh'):,.1f}", "kWh", f"between {counted(pairs, 'pair')} of homes"),
        saving,
        Tile("Homes better off", f"{better:,}", f"of {len(homes):,}", spread),
        bill,
    ]


def amount(money: float) -> str:
    return format(money, "z,.2f" if abs(money) < 10_000 else "z,.0f").replace("-", "−")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(ids: Sequence[str]) -> str:
    return ", ".join(ids[:5]) + (f" and {len(ids) - 5:,} more" if len(ids) > 5 else "")
