"""Markets small enough to work out by hand."""

from peerwatt import Faults, Rules
from peerwatt.community.community import Community
from peerwatt.simulation.engine import Simulation
from tests.support import make_home, make_terms


def community(homes, pairs, **terms):
    return Community(make_terms(len(homes[0].buy), **terms), {home.id: home for home in homes}, sorted(pairs))


def seller_and_buyer(**terms):
    """Trading t kW saves (30 − 10)·t and costs 2·(t² + t) in fees: the best is 4.5 kW at 20, which gains 40.5."""
    return community([make_home("a", pv_kw=5), make_home("b", load_kw=5)], [("a", "b")], **terms)


def relay(**middle):
    """Through b, t kW saves 20·t and costs 4·(t² + t): the best is 2 kW, bought at 15 and sold at 25."""
    homes = [make_home("a", pv_kw=5), make_home("b", **middle), make_home("c", load_kw=5)]
    return community(homes, [("a", "b"), ("b", "c")])


def clear_with_liar(market, liar, lie, rules=None, timing=None):
    """`lie` edits everything that the liar sends. Returns the other homes' outcomes, and the virtual time taken."""

    def tamper(host, roster, output, now):
        if host.home == liar:
            lie(output)

    simulation = Simulation(market, rules or Rules(max_rounds=300), Faults(), timing=timing, on_output=tamper)
    honest = [host for host in simulation.hosts if host.home != liar]
    simulation.run(after_tick=lambda: all(other.trader.outcome_version for other in honest))
    return {other.home: other.trader.outcome() for other in honest}, simulation.now
