"""`verify` on devices.csv, on backing, and where homes make discrete choices."""

from dataclasses import replace

import pytest

from peerwatt import Appliance, InputError
from peerwatt.agent.model.terms import Sharing
from peerwatt.community.verify import verify
from tests.community.cleared import edit, two_homes, write_cleared
from tests.model.homes import lossless


@pytest.fixture
def community():
    community = two_homes()
    community.homes["b"] = replace(
        community.homes["b"],
        other_devices=(Appliance(2, 1, name="dryer"),),
        buy=[30, 31] * community.homes["b"].buy / 30,
    )
    return community


def test_a_device_that_departs_from_its_schedule_is_a_fault(community, tmp_path):
    assert verify(community, write_cleared(community, tmp_path)).passed
    edit(tmp_path / "homes/b/devices.csv", "dryer,2.0", "dryer,1.0")
    load, run = verify(community, tmp_path).faults
    assert "b: load_kw differs" in load and "b: [appliance] dryer: power departs from one unbroken run" in run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dryer,2.0", "washer,2.0", "line 2: the home has no device 'washer'"),
        ("T01:00:00+00:00", "T00:00:00+00:00", "line 3: an earlier row has this device and slot too"),
        ("2026-06-01T01:00:00+00:00,dryer,0.0,2.0\n", "", "there is no row for dryer"),
    ],
)
def test_a_damaged_devices_file_is_named(community, tmp_path, old, new, message):
    edit(write_cleared(community, tmp_path) / "homes/b/devices.csv", old, new)
    with pytest.raises(InputError, match=message):
        verify(community, tmp_path)


def test_a_home_with_one_battery_needs_no_devices_file(tmp_path):
    community = two_homes()
    community.homes["b"] = replace(community.homes["b"], battery=lossless(wear_cost=1.0, name="cellar"))
    (write_cleared(community, tmp_path) / "homes/b/devices.csv").unlink()
    assert verify(community, tmp_path).passed


def test_under_sharing_the_yardstick_is_named_and_judges_only_on_request(tmp_path):
    community = two_homes(sharing=Sharing(), alpha=0.0)
    verdict = verify(community, write_cleared(community, tmp_path))
    assert verdict.passed and verdict.share == pytest.approx(0.9, abs=1e-4)
    assert "rounded from the relaxed optimum" in verdict.as_dict()["yardstick"] and "meters back them" in verdict.text()
    assert "90.000% of the gains" in verify(community, tmp_path, min_share=0.95).faults[0]


def test_a_firm_markets_resale_fails_under_sharing(tmp_path):
    write_cleared(two_homes(alpha=0.0), tmp_path, trades_kw=((5.0, 0.5),))
    (fault,) = verify(two_homes(sharing=Sharing(), alpha=0.0), tmp_path).faults
    assert fault.startswith("a: its sales exceed its metered export by 0.5 kW at 2026-06-01T01")
