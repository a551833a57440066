"""Methods that wait for their partners give the same contracts however fast each home is."""

import numpy as np
import pytest

from peerwatt import Faults, Rules, simulate
from peerwatt.agent.model.home import PowerLimits
from tests.protocol.markets import community
from tests.support import make_home

PAIRS = ["ab", "ac", "bc", "bd", "ce", "de", "ef"]


def street():
    """Tight limits on the grid make homes trim their drafts, some of them several times."""
    dice = np.random.default_rng(0)
    homes = [
        make_home(
            name,
            slots=3,
            load_kw=dice.uniform(0, 2, 3) * (name in "bdf"),
            pv_kw=dice.uniform(0, 6, 3) * (name in "ad"),
            buy=dice.uniform(20, 40, 3),
            sell=dice.uniform(2, 12, 3),
            grid=PowerLimits(0.0, 0.0) if name in "ce" else PowerLimits(),
        )
        for name in "abcdef"
    ]
    return community(homes, map(tuple, PAIRS))


def contracts(results):
    return {
        (home, peer): (contract.export_kw.tolist(), contract.price.tolist())
        for home, outcome in results.homes.items()
        for peer, contract in outcome.contracts.items()
    }


@pytest.mark.parametrize("ending", [{"max_rounds": 25}, {"step": 1.5, "tolerance": 0.04}], ids=["gate", "balance"])
@pytest.mark.parametrize(("method", "links"), [("standard", None), ("edge", 5)])
@pytest.mark.long
def test_a_slow_home_changes_no_contract(method, links, ending):
    rules = Rules(method, "round-robin", links, **ending)
    expected = contracts(simulate(street(), rules))
    assert len(expected) >= 8
    for home in "abcdef":
        assert contracts(simulate(street(), rules, Faults(slow_s={home: 0.5}))) == expected, home
