"""Sharing and a currency, and that a community without them looks as it always did."""

from dataclasses import replace
from pathlib import Path

import pytest

from peerwatt import load_community, save_community
from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.readers.market import read_terms
from peerwatt.errors import InputError

COMMUNITY = Path(__file__).with_name("version1") / "community"


def terms_with(folder, top="", bottom=""):
    (folder / "market.toml").write_text(f"{top}\n{(COMMUNITY / 'market.toml').read_text()}\n{bottom}")
    return read_terms(folder / "market.toml")


def test_sharing_is_optional_and_may_be_empty(tmp_path):
    assert terms_with(tmp_path).sharing is None
    assert not {"sharing", "currency"} & terms_with(tmp_path).as_table().keys()
    assert terms_with(tmp_path, bottom="[sharing]").sharing == Sharing(40)
    terms = terms_with(tmp_path, 'currency = "€"', "[sharing]\ndeadline_days = 7")
    assert (terms.sharing, terms.currency) == (Sharing(7), "€")
    assert Terms.from_table(terms.as_table()) == terms
    save_community(replace(load_community(COMMUNITY), terms=terms), tmp_path / "saved")
    assert load_community(tmp_path / "saved").terms == terms


@pytest.mark.parametrize(
    ("top", "bottom", "words"),
    [
        ("sharing = true", "", r"Write \[sharing\] on a line"),
        ("", "[sharing]\ndeadline = 3", "deadline_days"),
        ("", "[sharing]\ndeadline_days = 0", "must be above 0"),
        ('currency = "=SUM(A1)"', "", "Name the unit"),
        ("currency = 1", "", "double quotes"),
    ],
)
def test_mistakes_are_named(tmp_path, top, bottom, words):
    with pytest.raises(InputError, match=words):
        terms_with(tmp_path, top, bottom)
