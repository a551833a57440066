"""A two-home market with its results, worked out by hand.

`a` has 5 kW to spare, worth 10; `b` needs 5 kW at 30. Trading t saves 20·t and costs both ends t² + t, so
t = 4.5 at a price of 20, and each home gains 20.25. In the second slot nobody trades.
"""

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.solvers.planner import Planner
from peerwatt.agent.storage.results import describe, write_home_results
from peerwatt.community.community import Community
from peerwatt.community.summary import summarise, write_summary
from tests.support import make_home, make_terms


def two_homes(**terms):
    homes = {"a": make_home("a", slots=2, pv_kw=[5, 0]), "b": make_home("b", slots=2, load_kw=[5, 1])}
    return Community(make_terms(2, **terms), homes, [("a", "b")])


def write_cleared(community, out, trades_kw=((4.5, 0.0),), prices=20.0):
    """One row of trades for each trading pair."""
    terms, results = community.terms, []
    book = {name: {} for name in community.homes}
    trades_kw = np.array(trades_kw, dtype=float)
    for (a, b), power, price in zip(community.trading_pairs(), trades_kw, prices * (trades_kw != 0), strict=True):
        book[a][b], book[b][a] = Contract(power, price), Contract(-power, price)
    for name, contracts in book.items():
        planner = Planner(community.homes[name], terms, [])
        exports = np.array([contract.export_kw for contract in contracts.values()]).reshape(-1, terms.slots)
        paid = -terms.slot_hours * sum(float(c.price @ c.export_kw) for c in contracts.values())
        fees = terms.slot_hours * float((terms.alpha * exports**2 + terms.beta * np.abs(exports)).sum())
        plans = planner.plan(exports.sum(axis=0)), planner.alone
        outcome = Outcome("m", planner.home, terms, True, 7, 7, contracts, {}, [], *plans, paid, fees, 0.0)
        write_home_results(out / "homes" / name, outcome)
        results.append(describe(outcome))
    write_summary(out, summarise(results, 1.0))
    return out


def edit(path, old, new):
    text = path.read_text()
    assert old in text, text
    path.write_text(text.replace(old, new))
