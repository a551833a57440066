"""The promises of docs/faults.md under seeded faults. `python -m scripts.faults --replay SEED` shows a failure."""

from collections import Counter

import pytest

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.confirmation import Confirmation
from peerwatt.agent.protocol.trader import Trader
from peerwatt.agent.protocol.trimming import Trimmer
from scripts.faults.life_promises import LifeTrial
from scripts.faults.lives import life
from scripts.faults.promises import Trial
from scripts.faults.scenario import scenario


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 80), marks=pytest.mark.long)], ids=str)
def test_every_promise_holds(seeds):
    seen = Counter()
    for seed in seeds:
        trial = Trial(scenario(seed))
        assert not trial.broken, f"seed {seed}"
        seen += trial.seen
    assert all(seen[event] for event in ("optimum checked", "absent", "failed"))


@pytest.mark.long
def test_every_promise_holds_from_market_to_market():
    seen = Counter()
    for seed in range(1, 13):
        trial = LifeTrial(life(seed))
        assert not trial.broken, f"seed {seed} of --lives"
        seen += trial.seen
    assert all(seen[event] for event in ("at the cap", "delivered", "alone", "recovered", "back after the window"))


def test_a_seed_replays():
    first, second = (Trial(scenario(7)).outcomes.values() for _ in range(2))
    assert [(home.rounds, home.cost) for home in first] == [(home.rounds, home.cost) for home in second]


def forget_records(monkeypatch):
    def forgetful(*arguments, **options):
        return Trader(*arguments, **options | {"records": ()})

    monkeypatch.setattr("peerwatt.agent.service.market.Trader", forgetful)


def never_trim(monkeypatch):
    monkeypatch.setattr(Trimmer, "trim", lambda self, draft_kw, price, pledged: draft_kw)


def agree_to_any_pledge(monkeypatch):
    hear = Confirmation.hear_pledge

    def credulous(self, peer, pledge):
        with monkeypatch.context() as patch:
            patch.setattr(Contract, "mirrors", lambda self, other: True)
            hear(self, peer, pledge)

    monkeypatch.setattr(Confirmation, "hear_pledge", credulous)


@pytest.mark.parametrize(
    ("sabotage", "kind", "promise"),
    [
        pytest.param(agree_to_any_pledge, "settlement crash", "1", marks=pytest.mark.long),
        (forget_records, "settlement crash", "2"),
        (never_trim, "early gate", "3"),
    ],
)
def test_a_broken_protocol_is_caught(monkeypatch, sabotage, kind, promise):
    sabotage(monkeypatch)
    trials = (Trial(chosen) for chosen in map(scenario, range(2000)) if chosen.kind == kind)
    assert any(broken.startswith(promise) for trial in trials for broken in trial.broken)
