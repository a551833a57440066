"""`verify` passes the optimum, and names each way in which results can be wrong."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from peerwatt.agent.model.home import FlexibleLoad, PowerLimits
from peerwatt.agent.solvers.planner import Planner
from peerwatt.cli.verify import command
from peerwatt.community.audit import schedule_faults
from peerwatt.community.load import load_community
from peerwatt.community.optimum import central_optimum
from peerwatt.community.save import save_community
from peerwatt.community.verify import verify
from peerwatt.errors import InputError
from tests.community.cleared import edit, two_homes, write_cleared
from tests.model.homes import lossless
from tests.support import make_home, make_terms, peerwatt, referee, reference

both_methods = pytest.mark.parametrize("method", ["central", "duality"])


@both_methods
def test_the_optimum_passes_and_the_method_is_told(tmp_path, method):
    verdict = verify(two_homes(), write_cleared(two_homes(), tmp_path), method=method)
    assert verdict.faults == []
    assert (verdict.gain, verdict.least_gain) == approx((40.5, 20.25))
    assert (verdict.possible_gain, verdict.share) == approx((40.5, 1), rel=1e-3)
    assert ("duality bound" in verdict.text()) == (method == "duality")


@both_methods
@pytest.mark.parametrize(("alpha", "trade_kw", "share"), [(1.0, 3.0, 36 / 40.5), (0.0, 4.0, 0.8), (1.0, 0.0, 0.0)])
def test_too_little_trade_fails_by_its_share(tmp_path, method, alpha, trade_kw, share):
    community = two_homes(alpha=alpha)
    out = write_cleared(community, tmp_path, [[trade_kw, 0]])
    verdict = verify(community, out, min_share=share + 0.001, method=method)
    assert verdict.share - 1e-6 <= share <= verdict.share_at_most + 1e-6
    assert ["gains from trade, under" in fault for fault in verdict.faults] == [True]
    assert verify(community, out, min_share=share - 0.001, method=method).passed


def test_a_loser_fails_unless_allowed(tmp_path):
    out = write_cleared(two_homes(), tmp_path, prices=15.0)
    assert verify(two_homes(), out).faults == ["a: 2.25 worse off than alone"]
    assert verify(two_homes(), out, allow_losers=True).passed


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("trades.csv", ",20.0", ",20.000000000000004", "a: its contract with b differs from b's copy"),
        ("trades.csv", "a,2026", "z,2026", "b: trades with z, which is not its peer"),
        ("trades.csv", "a,2026-06-01T00:00:00+00:00,-4.5,20.0\n", "", "a: holds a contract with b, which does not"),
        ("schedule.csv", ",-4.5", ",-4.4", "b: p2p_kw differs from the sum of its trades by 0.1 kW"),
        ("result.json", '"bill": 159.75', '"bill": 150', "b: result.json bills 150, but its rows come to 159.75"),
    ],
)
def test_an_edited_result_is_caught(tmp_path, file, old, new, fault):
    edit(write_cleared(two_homes(), tmp_path) / "homes" / "b" / file, old, new)
    assert any(found.startswith(fault) for found in verify(two_homes(), tmp_path).faults)


def test_the_trade_limit_and_blocked_peers_are_enforced(tmp_path):
    community, out = two_homes(), write_cleared(two_homes(), tmp_path)
    assert verify(two_homes(max_trade_kw=4.0), out).faults == ["a: trades 4.5 kW with b, above max_trade_kw = 4"]
    community.homes["b"] = replace(community.homes["b"], blocked=frozenset("a"))
    assert "a: trades with b, which is not its peer or is blocked" in verify(community, out).faults


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"pv_kw": [9, 0]}, "pv_kw is outside 0 and the forecast by 7 kW at 2026-06-01T00:00:00+00:00"),
        ({"load_kw": [4, 1]}, "load_kw is outside the [load] factors by 2 kW"),
        ({"load_kw": [0.5, 0.5]}, "misses [load] min_total_factor by 1 kW"),
        ({"charge_kw": [6, 0]}, "[battery] charging is outside its limits by 1 kW"),
        ({"discharge_kw": [-1, 0]}, "[battery] discharging is outside its limits by 1 kW"),
        ({"charge_kw": [1, 0], "discharge_kw": [1, 0]}, "[battery] charging and discharging overlap by 1 kW"),
        ({"soc_kwh": [9, 9]}, "[battery] state of charge departs from its flows"),
        ({"soc_kwh": [11, 0]}, "[battery] state of charge is outside its limits by 1 kWh"),
        ({"ev_charge_kw": [2, 0]}, "[ev] charging is outside its limits by 2 kW"),
        ({"ev_soc_kwh": [0, 0.5]}, "[ev] soc_end is missed by 0.5 kWh"),
        ({"grid_kw": [3, 3]}, "the power balance is off"),
        ({"grid_kw": [5, 0]}, "[grid] import_kw is exceeded by 1 kW"),
        ({"grid_kw": [-3, 0]}, "[grid] export_kw is exceeded by 1 kW"),
        ({"load_kw": [50, 1]}, "[connection] import_kw is exceeded"),
        ({"pv_kw": [50, 0]}, "[connection] export_kw is exceeded"),
    ],
)
def test_each_rule_of_a_schedule_is_checked(changes, fault):
    devices = {"battery": lossless(), "ev": lossless(soc_end=0.1, plugged_slots=range(1, 2))}
    limits = {"grid": PowerLimits(4, 2), "connection": PowerLimits(9, 9)}
    home = make_home(slots=2, load_kw=1, pv_kw=[2, 0], value=40, flexible=FlexibleLoad(0.5, 2), **devices, **limits)
    schedule = Planner(home, make_terms(2), []).alone.schedule
    assert schedule_faults(home, make_terms(2), schedule, {}) == []
    broken = replace(schedule, **{column: np.array(values, dtype=float) for column, values in changes.items()})
    assert any(fault in found for found in schedule_faults(home, make_terms(2), broken, {}))


def test_absent_homes_are_left_out(tmp_path):
    community = two_homes()
    out = write_cleared(community, tmp_path)
    assert "a: holds a contract with b, which is absent" in verify(community, out, ["b"]).faults
    community.homes["c"] = make_home("c", slots=2, load_kw=9)
    community.pairs.append(("a", "c"))
    with pytest.raises(InputError, match=r"no schedule\.csv for c\..*--absent"):
        verify(community, out)
    assert verify(community, out, ["c"]).passed
    with pytest.raises(InputError, match="no home z"):
        verify(community, out, ["z"])


@pytest.mark.parametrize("tariff", [{"buy": [30, -1], "sell": -5}, {"sell": [10, 40]}])
def test_the_share_is_not_judged_where_the_convex_optimum_is_unfair(tmp_path, tariff):
    community = two_homes()
    community.homes["b"] = make_home("b", slots=2, load_kw=[5, 1], **tariff)
    verdict = verify(community, write_cleared(community, tmp_path, [[1, 0]]))
    assert (verdict.passed, verdict.gains_judged) == (True, False)
    assert "not judged" in verdict.text()


def test_the_command_and_its_exit_status(tmp_path):
    folder, out = tmp_path / "community", write_cleared(two_homes(), tmp_path / "out", [[3, 0]])
    save_community(two_homes(), folder)

    def run(*options):
        return CliRunner().invoke(command, [str(folder), str(out), *options])

    failed, passed, percent = run(), run("--min-share", "0.8", "--json"), run("--min-share", "99.9")
    assert (failed.exit_code, passed.exit_code, percent.exit_code) == (1, 0, 2)
    assert "captured 88.889% of the gains from trade" in failed.output
    assert json.loads(passed.stdout)["share"] == approx(36 / 40.5)
    assert "write 0.999" in percent.output
    shutil.rmtree(out / "homes" / "b")
    assert "no schedule.csv for b" in peerwatt("verify", folder, out, status=2).stderr


@pytest.mark.long
def test_verify_and_the_referee_agree_on_the_optimum_of_an_awkward_community(tmp_path):
    folder = reference("cases/awkward")
    community = load_community(folder)
    optimum = central_optimum(community)
    verdict = verify(community, write_cleared(community, tmp_path, optimum.trades_kw, optimum.prices))
    assert verdict.faults == []
    assert verdict.share == approx(1, abs=1e-6)
    assert verdict.possible_gain == approx(referee(folder, tmp_path)["possible_gain"], abs=1e-3)
