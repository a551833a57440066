"""market.toml and peers.csv."""

from datetime import UTC, datetime

import pytest

from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.peers import read_pairs
from peerwatt.limits import MAX_PAIRS, MAX_PEERS
from tests.readers.files import refusal, write

MARKET = """start = 2026-10-25T00:00:00+02:00
slots = 25
slot_minutes = 60
timezone = "Europe/Berlin"
opening_price = 16
[fee]
alpha = 0
beta = 0.5
"""
HOMES = ["h1", "h2", "h3"]


@pytest.mark.parametrize(
    "start", ["2026-10-25T00:00:00+02:00", "2026-10-25T00:00:00", "2026-10-25", '"2026-10-24 22:00Z"']
)
def test_terms(tmp_path, start):
    text = "version = 1\n" + MARKET.replace("2026-10-25T00:00:00+02:00", start) + "[calendar]\nx = 1\n[rules]\n[timing]"
    terms = read_terms(write(tmp_path / "market.toml", text.encode("utf-16")))
    assert (terms.start, terms.slots, terms.max_trade_kw) == (datetime(2026, 10, 24, 22, tzinfo=UTC), 25, 20)
    assert terms.slot_stamps()[-1] == "2026-10-25T23:00:00+01:00"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 16", "= 0", "sets the market's scale"),
        ("= 16", "= -3.5", "sets the market's scale"),
        ("slots = 25", "slots = 1000000000", "at most 2,016"),
        ("slots = 25", "slots = 2.5", "whole number"),
        ("slots = 25", "slost = 25", "Did you mean 'slots'?"),
        ("Europe/Berlin", "../etc", "no IANA time zone"),
        ('"Europe/Berlin"', "Europe/Berlin", "double quotes"),
        ("2026-10-25T00:00:00+02:00", "25.10.2026", "2026-06-15T07:30:00+02:00"),
        ("2026-10-25T00:00:00+02:00", "00:00:00", "needs its date"),
        ("2026-10-25T", "9999-12-31T", "years"),
        ("alpha = 0", "alpha = -1", "[fee] alpha = -1 must be at least 0"),
        ("[fee]", "version = 7\n[fee]", "newer"),
    ],
)
def test_bad_terms(tmp_path, old, new, message):
    error = refusal(read_terms, write(tmp_path / "market.toml", MARKET.replace(old, new)))
    assert message in error and "market.toml" in error and "\n" not in error


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nh2,h1\nh2,h3\n",
        "A;B\r\nh1;h2\r\n;\r\nH3;h2",
        "a\tb\nh1\th2\nh2\th3\n".encode("utf-16"),
        'Our street, 2026\n\nnote,B,a,\n"near, far", h1 , h2,\n,h2,h3,\nTotal,2,,\n# agreed in May\n',
        "sep=;\na;b\nh1;h2\nh2;h3\nExported by hand\n",
        "h1,h2\nh2,h3\n",
        '"a,b"\n"h1,h2"\n"h2,h3"\n',
    ],
)
def test_pairs_however_they_were_saved(tmp_path, caplog, text):
    assert read_pairs(write(tmp_path / "peers.csv", text), HOMES) == [("h1", "h2"), ("h2", "h3")]
    assert not caplog.text


@pytest.mark.parametrize(("homes", "page"), [(["Müller", "Zoë"], "cp850"), (["Иван", "Ольга"], "cp1251")])
def test_the_homes_ids_reveal_the_code_page(tmp_path, homes, page):
    assert read_pairs(write(tmp_path / "peers.csv", f"a,b\n{','.join(homes)}".encode(page)), homes) == [tuple(homes)]


def test_a_header_alone_is_no_pairs_even_for_homes_named_like_it(tmp_path):
    assert read_pairs(write(tmp_path / "peers.csv", "a,b\n"), ["a", "b"]) == []
    assert read_pairs(write(tmp_path / "peers.csv", "a,b\na,b\n"), ["a", "b"]) == [("a", "b")]


def test_a_pair_given_twice_counts_once(tmp_path, caplog):
    assert read_pairs(write(tmp_path / "peers.csv", "a,b\nh1,h2\nh2,h1\n"), HOMES) == [("h1", "h2")]
    assert "line 3 repeats the pair h2,h1 of line 2" in caplog.text


def test_every_bad_pair_is_named_by_line(tmp_path):
    problems = refusal(read_pairs, write(tmp_path / "peers.csv", "a,b\nh1,h33\nh2,h2\nh1,h2,h3\nh1 h3\n"), HOMES).split(
        "\n"
    )
    expected = (
        "line 2 names the unknown home 'h33'. Did you mean 'h3'?",
        "line 3 pairs h2 with itself",
        "line 4",
        "line 5",
    )
    assert all(part in problem for part, problem in zip(expected, problems, strict=True))
    assert "no header" in refusal(read_pairs, write(tmp_path / "peers.csv", ""), HOMES)


def test_too_many_peers(tmp_path):
    homes = [f"h{number}" for number in range(MAX_PEERS + 2)]
    path = write(tmp_path / "peers.csv", "a,b\n" + "".join(f"h0,{home}\n" for home in homes[1:]))
    assert "h0 has 1,001 peers" in refusal(read_pairs, path, homes)


def test_too_many_lines_are_refused_before_they_are_parsed(tmp_path):
    path = write(tmp_path / "peers.csv", "a,b\n" + "h1,h2\n" * (MAX_PAIRS + 1))
    assert "above the limit" in refusal(read_pairs, path, HOMES)


def test_another_header_is_accepted_but_not_unseen(tmp_path, caplog):
    assert read_pairs(write(tmp_path / "peers.csv", "from,to\nh1,h2\n"), HOMES) == [("h1", "h2")]
    assert "'from,to', is taken for the header" in caplog.text
