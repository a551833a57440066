"""Random awkward homes, and the check that a plan is one that devices can follow."""

from dataclasses import replace

import numpy as np

from peerwatt.agent.model.home import FlexibleLoad, PowerLimits, Storage
from peerwatt.agent.model.plan import Contract
from peerwatt.community.audit import schedule_faults
from tests.support import make_home


def lossless(capacity_kwh=10.0, charge_kw=5.0, discharge_kw=5.0, **changes):
    """Starts empty and may end empty."""
    defaults = {"soc_min": 0.0, "soc_start": 0.0, "soc_end": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    return Storage(capacity_kwh, charge_kw, discharge_kw, **defaults | changes)


def lossy(**changes):
    """Loses half on the way in and half on the way out."""
    return lossless(**{"charge_efficiency": 0.5, "discharge_efficiency": 0.5} | changes)


def random_home(random, slots, id="a", lowest_price=-10.0):
    def storage(plugged):
        start, end = random.choice([0.0, 0.05, 0.5, 1.0], 2)
        power = random.choice([1.0, 4.0]), random.choice([0.0, 1.0, 4.0, 4.0])
        efficiencies = random.choice([0.7, 0.95, 1.0], 2)
        return Storage(4.0, *power, 0.1, 1.0, start, end, *efficiencies, random.choice([0.0, 0.0, 1.0]), plugged)

    def limits():
        return PowerLimits(random.choice([1.0, 2.5, np.inf]), random.choice([0.0, 1.0, np.inf]))

    buy = random.uniform(lowest_price, 30, slots).round()
    arrive = int(random.integers(0, slots))
    return make_home(
        id,
        slots,
        load_kw=random.choice([0.0, 0.5, 1.0, 2.0], slots),
        pv_kw=random.choice([0.0, 0.0, 3.0], slots),
        buy=buy,
        sell=buy - random.choice([0.0, 5.0, 20.0], slots),
        value=random.choice([0.0, 50.0]),
        flexible=FlexibleLoad(0.5, 1.5, random.choice([0.0, 1.0, 1.4])) if random.random() < 0.5 else None,
        battery=storage(None) if random.random() < 0.8 else None,
        ev=storage(range(arrive, int(random.integers(arrive, slots + 1)))) if random.random() < 0.5 else None,
        connection=limits(),
        grid=limits(),
    )


def faults_of(home, terms, plan, net_export_kw=None):
    """Everything that the plan breaks, beyond the [grid] overshoot that it admits to."""
    admitted = PowerLimits(home.grid.import_kw + plan.grid_excess_kw, home.grid.export_kw + plan.grid_excess_kw)
    contracts = {} if net_export_kw is None else {"b": Contract(np.array(net_export_kw), np.zeros(terms.slots))}
    return schedule_faults(replace(home, grid=admitted), terms, plan.schedule, contracts)
