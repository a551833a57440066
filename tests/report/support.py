import json
import re
from dataclasses import fields

import numpy as np

from peerwatt.agent.model.plan import Contract, Plan, Schedule
from peerwatt.agent.protocol.outcome import Outcome, PeerProblem
from peerwatt.agent.storage.results import write_home_results
from tests.support import make_home, make_terms

MARKUP = '</script><img src=x onerror="document.title=1"><!--'


def write_home(folder, id, terms, deals, bill_alone=0.0, problems=(), **columns):
    """`deals` maps each peer to its exports and prices. The home has no supplier's bill and pays no fee."""
    contracts = {peer: Contract(*(np.full(terms.slots, part, float) for part in deal)) for peer, deal in deals.items()}
    columns["p2p_kw"] = sum(contract.export_kw for contract in contracts.values())
    schedule = Schedule(*(np.full(terms.slots, columns.get(column.name, 0), float) for column in fields(Schedule)))
    paid = -terms.slot_hours * sum(float(contract.export_kw @ contract.price) for contract in contracts.values())
    plans = Plan(schedule, 0.0, 0.0, 0.0), Plan(schedule, bill_alone, bill_alone, 0.0)
    home = make_home(id, terms.slots)
    write_home_results(folder, Outcome("m", home, terms, True, 7, 14, contracts, {}, [*problems], *plans, paid, 0, 0))


def write_street(out):
    """Two half hours. Sunny sells 2 kW at 20 and then 1 kW at 18 to Shady, and 1 kW at 26 to Tower."""
    terms, homes = make_terms(2, slot_minutes=30, timezone="Australia/Sydney"), out / "homes"
    sales = {"shady": ([2, 1], [20, 18]), "tower": ([1, 0], [26, 0])}
    write_home(
        homes / "sunny",
        "sunny",
        terms,
        sales,
        -20.0,
        pv_kw=[4, 0],
        charge_kw=[1, 0],
        discharge_kw=[0, 1],
        soc_kwh=[3, 2.5],
    )
    write_home(homes / "shady", "shady", terms, {"sunny": ([-2, -1], [20, 18])}, 45.0, load_kw=[2, 1])
    problem = PeerProblem(MARKUP, "failed", MARKUP, 1.5)
    write_home(
        homes / "tower", "tower", terms, {"sunny": ([-1, 0], [26, 0])}, 12.0, [problem], load_kw=[1, 2], grid_kw=[0, 2]
    )
    return out


def data_of(page):
    return json.loads(re.search('<script id="data" type="application/json">(.*?)</script>', page.read_text())[1])
