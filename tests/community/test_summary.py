import json

import pytest

from peerwatt.community.summary import summary_text
from tests.community.cleared import two_homes, write_cleared


@pytest.mark.parametrize(
    ("trades_kw", "line"),
    [((4.5, 0.0), "4.5 kWh\n"), ((4.0, 1.0), "5.0 kWh, of which no meter's export backs 1.0 (20%)")],
)
def test_a_sale_with_no_export_behind_it_is_pointed_out(tmp_path, trades_kw, line):
    summary = json.loads((write_cleared(two_homes(), tmp_path, [trades_kw]) / "summary.json").read_text())
    assert f"Energy traded  {line}" in summary_text(summary)
