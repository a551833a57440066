"""Judging a cleared market: its contracts, its schedules and its share of the possible gains."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Contract, Schedule
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.community.audit import TRADE_TOLERANCE_KW, account, schedule_faults
from peerwatt.community.community import Community
from peerwatt.community.joint import JointProblem
from peerwatt.community.optimum import Method, central_optimum, solve_centrally, suitable_method
from peerwatt.community.result_tables import TableReader
from peerwatt.community.results import read_result
from peerwatt.community.splitting import Splitting
from peerwatt.community.verdict import Verdict
from peerwatt.errors import InputError

Book = Mapping[str, Mapping[str, Contract]]  # by home, then by peer

MIN_SHARE = 0.999
MONEY_TOLERANCE = 1e-5  # of a typical home's cost
MAX_STEPS = 5000
SHARE_PRECISION = 0.01


def verify(
    community: Community,
    out: Path | str,
    absent: Iterable[str] = (),
    min_share: float | None = None,
    *,
    allow_losers: bool = False,
    method: Method | None = None,
) -> Verdict:
    """`absent` homes are left out of the results and the optimum alike. Unreadable results raise InputError.

    Without `min_share`, a market must reach MIN_SHARE, unless discrete choices leave its best outcome unknown.
    """
    terms, folders = community.terms, _result_folders(community, Path(out), set(absent))
    reader = TableReader(terms)
    schedules = {name: _read_schedule(reader, folder, community.homes[name], terms) for name, folder in folders.items()}
    book = {name: reader.contracts(folder / "trades.csv") for name, folder in folders.items()}
    problem = JointProblem(community, folders)
    alone = {planner.home.id: planner.alone.cost for planner in problem.planners}
    typical_cost = max(float(np.abs(list(alone.values())).mean()), 0.01 * problem.price_scale)
    noise = MONEY_TOLERANCE * typical_cost

    faults, gains, steering = list(_contract_faults(community, book)), {}, 0.0
    for name, folder in folders.items():
        home = community.homes[name]
        faults += schedule_faults(home, terms, schedules[name], book[name])
        money = account(home, terms, schedules[name], book[name])
        gains[name] = alone[name] - money.cost
        steering += money.steering  # the yardstick weighs it too
        if gains[name] < -10 * noise and _has_fair_yardstick(home) and not allow_losers:
            faults.append(f"{name}: {-gains[name]:.4g} worse off than alone")
        if (folder / "result.json").exists():
            stated = read_result(folder / "result.json")["bill"]
            if abs(stated - money.bill) > 10 * noise:
                faults.append(f"{name}: result.json bills {stated:.6g}, but its rows come to {money.bill:.6g}")

    has_choices = terms.sharing is not None or any(_has_switches(community.homes[name], terms) for name in folders)
    fair = all(_has_fair_yardstick(community.homes[name]) for name in folders)
    judged = fair and not (has_choices and min_share is None)
    min_share = MIN_SHARE if min_share is None else min_share
    shares = _Shares(sum(alone.values()), sum(gains.values()) - steering, noise * len(folders))
    method = method or suitable_method(problem)
    relaxed_gain = None
    if has_choices:
        optimum = central_optimum(community, folders, method=method, gap=SHARE_PRECISION / 10)
        lower = upper = optimum.cost
        relaxed_gain = max(shares.cost_alone - optimum.lower_bound, 0.0)
    elif method == "central":
        lower = upper = solve_centrally(problem)[0]
    else:
        lower, upper = _bracket_optimum(problem, book, shares, min_share if judged and not faults else -math.inf)
    least, most = sorted((shares.against(lower), shares.against(upper)))
    if judged and most < min_share:
        limit = "" if lower == upper else "at most "
        faults.append(f"the market captured {limit}{most:.3%} of the gains from trade, under {min_share:.3%}")
    elif judged and least < min_share and not faults:
        faults.append(f"the bound proves only {least:.3%} to {most:.3%} of the gains from trade, not {min_share:.3%}")
    possible = max(shares.cost_alone - lower, 0.0)
    figures = shares.gain, possible, least, most, min(gains.values())
    return Verdict(len(folders), method, *figures, judged, faults, relaxed_gain, terms.sharing is not None, fair)


class _Shares:
    def __init__(self, cost_alone: float, gain: float, noise: float) -> None:
        self.cost_alone, self.gain, self._noise = cost_alone, gain, noise

    def against(self, optimum_cost: float) -> float:
        """Where there is nothing to gain, nothing is missed."""
        possible = self.cost_alone - optimum_cost
        return self.gain / possible if possible > self._noise else 1.0


def _has_fair_yardstick(home: Home) -> bool:
    """Otherwise the convex model may burn energy, which no schedule can, or differs from the true tariff."""
    return bool(home.buy.min() >= 0 and (home.sell <= home.buy).all())


def _has_switches(home: Home, terms: Terms) -> bool:
    return any(unit.min_charge_kw or unit.runs or unit.home_only for unit in compile_home(home, terms).reservoirs)


def _read_schedule(reader: TableReader, folder: Path, home: Home, terms: Terms) -> Schedule:
    """Results of version 1 have no devices.csv, and no home that needs one."""
    courses = None
    if home.other_devices or (folder / "devices.csv").exists():
        courses = reader.courses(folder / "devices.csv", {unit.name: unit.column for unit in home.reservoirs(terms)})
    return reader.schedule(folder / "schedule.csv", courses)


def _result_folders(community: Community, out: Path, absent: set[str]) -> dict[str, Path]:
    if unknown := sorted(absent - community.homes.keys()):
        raise InputError(f"--absent: the community has no home {', '.join(unknown)}. Use the names in its homes/.")
    if not (out / "homes").is_dir():
        raise InputError(f"{out}: no homes/ folder with results. Give the folder that was passed to --out.")
    folders = {name: out / "homes" / name for name in community.homes if name not in absent}
    if missing := [name for name, folder in folders.items() if not (folder / "schedule.csv").exists()]:
        names = ", ".join(missing[:10]) + (f" and {len(missing) - 10:,} more" if len(missing) > 10 else "")
        raise InputError(
            f"{out / 'homes'}: no schedule.csv for {names}. Check that these are this community's results,"
            " or name the homes that took no part with --absent."
        )
    return folders


def _contract_faults(community: Community, book: Book) -> Iterator[str]:
    allowed, most_kw = set(community.trading_pairs()), community.terms.max_trade_kw
    for name, contracts in book.items():
        for peer, contract in contracts.items():
            other = book.get(peer, {}).get(name)
            if (min(name, peer), max(name, peer)) not in allowed:
                yield f"{name}: trades with {peer}, which is not its peer or is blocked"
            elif other is None:
                reason = "does not list it" if peer in book else "is absent"
                yield f"{name}: holds a contract with {peer}, which {reason}"
            elif name < peer and not contract.mirrors(other):
                yield f"{name}: its contract with {peer} differs from {peer}'s copy"
            elif name < peer and (largest := np.abs(contract.export_kw).max()) > most_kw + TRADE_TOLERANCE_KW:
                yield f"{name}: trades {largest:.6g} kW with {peer}, above max_trade_kw = {most_kw:g}"


def _bracket_optimum(problem: JointProblem, book: Book, shares: _Shares, min_share: float) -> tuple[float, float]:
    """Bounds on the optimum's cost that are close enough to tell on which side of `min_share` the market lies."""
    search = Splitting(problem, *_starting_point(problem, book))
    while search.steps < MAX_STEPS:
        search.tighten()
        least, most = sorted((shares.against(search.lower), shares.against(search.upper)))
        decided = least >= min_share or most < min_share
        # Once the verdict is in, a little more work may still make the figure worth printing.
        if decided and (most - least <= SHARE_PRECISION or search.steps > MAX_STEPS / 25):
            break
    return search.lower, search.upper


def _starting_point(problem: JointProblem, book: Book) -> tuple[Floats, Floats]:
    """The market's own trades, and each home's marginal prices as far as its contracts reveal them."""
    terms = problem.terms
    trades, prices = np.zeros((2, len(problem.pairs), terms.slots))
    for row, (a, b) in enumerate(problem.pairs):
        if contract := book[a].get(b):
            trades[row], prices[row] = contract.export_kw, contract.price
    trades = trades.clip(-terms.max_trade_kw, terms.max_trade_kw)
    volume, slope = np.abs(trades), 2 * terms.alpha * trades
    revealed, weight = np.zeros((2, len(problem.homes), terms.slots))
    for end, fee, sign in ((problem.first, problem.first_fee, 1), (problem.second, problem.second_fee, -1)):
        np.add.at(revealed, end, volume * (prices - sign * (slope + fee * np.sign(trades))))
        np.add.at(weight, end, volume)
    # A home with no trade in a slot starts from the others' mean, and where nobody trades, from the tariffs.
    mean = np.mean([(home.buy + home.sell) / 2 for home in problem.homes], axis=0)
    np.divide(revealed.sum(axis=0), weight.sum(axis=0), out=mean, where=weight.any(axis=0))
    marginal = np.divide(revealed, weight, out=np.tile(mean, (len(problem.homes), 1)), where=weight > 0)
    return trades, marginal.clip(-100 * problem.price_scale, 100 * problem.price_scale)
