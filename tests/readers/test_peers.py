"""No pair in peers.csv is lost or added unseen."""

import pytest

from peerwatt.agent.readers.peers import read_pairs
from tests.readers.files import refusal, write

HOMES = ["h1", "h2", "h3"]


def test_a_first_pair_in_capitals_is_no_header(tmp_path, caplog):
    assert read_pairs(write(tmp_path / "peers.csv", "H1,H2\nH2,H3\n"), HOMES) == [("h1", "h2"), ("h2", "h3")]
    assert not caplog.text


@pytest.mark.parametrize(
    "text", ["a,b\nh1,h2\nH2;H3", "a,b\nh1,h2\nH2 - H3", "a,b,\nh1,h2,\nh3,h1,h2", "a,b,c\nh1,h2,\nh3,h1,h2"]
)
def test_a_mistyped_row_is_refused(tmp_path, text):
    assert "line 3" in refusal(read_pairs, write(tmp_path / "peers.csv", text), HOMES)


def test_other_columns_are_passed_over_unless_they_deny_the_pair(tmp_path, caplog):
    path = write(tmp_path / "peers.csv", "a,b,asked by,active\nh1,h2,h1,yes\nh2,h3,h3,No\n")
    assert read_pairs(path, HOMES) == [("h1", "h2"), ("h2", "h3")]
    assert len(caplog.messages) == 1 and "line 3 says 'No'" in caplog.text
