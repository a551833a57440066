import time
from dataclasses import replace

import pytest
from click.testing import CliRunner

from peerwatt.agent.keys import generate_keys, read_keys
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.wire.member import Member
from peerwatt.agent.wire.roster import Refusal, encode_reply
from peerwatt.bootstrap import organise
from peerwatt.bootstrap.directory import PIN_FILE, Directory
from peerwatt.bootstrap.folder import read_members, read_setup, rules_toml, write_members, write_pairs
from peerwatt.bootstrap.service import WatchedFolder
from peerwatt.bootstrap.timing import timing_for
from peerwatt.cli.organise import command
from peerwatt.errors import InputError
from tests.network.street import MARKET_TOML, RING

CALENDAR = '[calendar]\nkind = "day-ahead"\ngate = "18:00"\n'
EVENING = 1780336200.0  # 17:50 UTC on 1 June 2026, when the market for 2 June is open
DAY = 86400


def write_folder(street, tables=""):
    folder = street.folder / "organiser"
    write_members(folder, street.setup.members.values())
    write_pairs(folder, street.setup.pairs)
    (folder / "market.toml").write_text(MARKET_TOML + tables)
    return folder


def peers(ticket):
    return "".join(peer.id for peer in ticket.roster.peers)


def test_a_member_is_told_of_its_own_peers_only(make_street):
    street = make_street(RING)
    agent = street.agent("a")
    with street.bootstrap():
        ticket = street.run_until(agent.ticket)
    assert (ticket.roster.home, peers(ticket), ticket.is_open) == ("a", "bd", True)
    assert not any(text.encode() in encode_reply(ticket) for text in (street.keys["c"].public, street.addresses["c"]))


def test_exactly_one_end_of_each_pair_dials_and_never_a_home_behind_nat(make_street):
    street = make_street((*RING, "ac", "bd"), behind_nat="cd")
    dials = [(name, peer.id) for name in "abcd" for peer in street.ticket(name).roster.peers if peer.address]
    assert sorted("".join(sorted(pair)) for pair in dials) == ["ab", "ac", "ad", "bc", "bd"]
    assert {dialled for _, dialled in dials} <= {"a", "b"}
    assert street.ticket("c").unreachable == ("d",)


def test_the_bootstrap_may_start_last_and_admits_and_removes_without_a_restart(make_street, caplog):
    street = make_street(RING)
    folder = write_folder(street)
    organise.remove(folder, "a")
    agent = street.agent("a", bootstrap_redial_s=0.3)
    street.run_until(lambda: agent.ticket() or "No answer from the bootstrap" in caplog.text)
    with street.bootstrap(folder) as service:
        street.run_until(lambda: service.drops.counts["unknown_key"])
        organise.admit(folder, street.setup.members["a"], None, False)
        assert peers(street.run_until(agent.ticket)) == "bcd"
        organise.remove(folder, "b")
        assert peers(street.run_until(agent.ticket)) == "cd"
        removed, refused = street.agent("b", bootstrap_redial_s=0.3), service.drops.counts["unknown_key"]
        assert street.run_until(lambda: removed.ticket() or service.drops.counts["unknown_key"] > refused) is True


def test_one_markets_rosters_agree_across_edits_and_restarts(make_street, tmp_path):
    street = make_street(RING)
    folder = write_folder(street, CALENDAR)
    directory = Directory(read_setup(folder), tmp_path)
    assert not directory.answer("a", EVENING - 3600).is_open
    organise.link(folder, "a", ["c"])
    directory.update(read_setup(folder))
    first = directory.answer("a", EVENING)
    assert (first.roster.market_id, peers(first), first.gate_at) == ("2026-06-02", "bcd", EVENING + 600)

    organise.unlink(folder, "a", ["c"])
    organise.admit(folder, Member("e", generate_keys().public), ["a"], False)
    restarted = Directory(read_setup(folder), tmp_path)
    assert restarted.answer("a", EVENING) == first
    assert peers(restarted.answer("c", EVENING)) == "abd"
    assert isinstance(restarted.answer("e", EVENING), Refusal)
    assert peers(restarted.answer("a", EVENING + DAY)) == "bde"


def test_a_newer_pin_is_refused_and_a_damaged_one_stops_no_market(make_street, tmp_path, caplog):
    setup = make_street().setup
    (tmp_path / PIN_FILE).write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer"):
        Directory(setup, tmp_path)
    (tmp_path / PIN_FILE).write_text("")
    assert peers(Directory(setup, tmp_path).answer("a", EVENING)) == "b"
    assert "damaged" in caplog.text


def test_a_bad_edit_is_reported_once_and_the_last_good_version_stays(make_street, caplog):
    folder = write_folder(make_street(RING))
    watched = WatchedFolder(folder)
    (folder / "peers.csv").write_text("a,b\na,nobody\n")
    assert watched.edited() is watched.edited() is None
    assert caplog.text.count("nobody") == 1 and len(watched.setup.pairs) == 4
    write_pairs(folder, [("a", "b")])
    assert watched.edited().pairs == (("a", "b"),)


def test_deadlines_start_short_where_rounds_cannot_end_early():
    for timing in (timing_for(50, 250, 24, loss=0.5), timing_for(50, 250, 24, links=4)):
        assert timing.min_round_s < timing.round_s < timing_for(50, 250, 24).round_s / 4


def test_rules_and_timing_come_from_market_toml(make_street):
    rules, timing = Rules("node", "random", 3, seed=2**63 - 1, staleness_cap=0), timing_for(1000, 40927, 24)
    setup = read_setup(write_folder(make_street(), rules_toml(rules, timing)))
    assert (setup.rules, setup.timing) == (rules, timing)
    assert timing.patience_s > Timing.patience_s


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ("[rules]\nlink = 4", "Did you mean 'links'"),
        ("[rules]\nlinks = 0", "at least 1"),
        ("[rules]\nlinks = 'four'", "must be a number"),
        ("[rules]\nmethod = 'edge'\nlinks = 2", "oracle"),
        ("[timing]\npatience_s = 1", "ten times"),
    ],
)
def test_bad_tables_are_named(make_street, tables, complaint):
    with pytest.raises(InputError, match=f"market.toml.*{complaint}"):
        read_setup(write_folder(make_street(), tables))


def test_members_as_a_spreadsheet_saves_them(tmp_path):
    path, key = tmp_path / "members.csv", "ab" * 32
    path.write_text(f'Our street\r\nAddress;ID;Key;Note\r\n;"zoë";{key.upper()};new\r\n;;;\r\n', "utf-16")
    assert read_members(path) == {"zoë": Member("zoë", key)}
    path.write_text(f"id,key,address\na,{key},\nb,{key},\n../c,{key},\n")
    with pytest.raises(InputError, match=r"line 3: b has the key of a.*\n.*line 4: the id"):
        read_members(path)


def test_the_organisers_commands(tmp_path):
    def run(name, *arguments):
        return CliRunner().invoke(command, [name, str(tmp_path), *arguments], catch_exceptions=False).output

    started = run("init", "--address", "localhost:7400", "--timezone", "Europe/Berlin")
    keys = read_keys(tmp_path / "bootstrap.key")
    assert f"{keys.public}@localhost:7400" in started and keys.secret.hex() not in started
    oak, elm, ash = (Member(name, generate_keys().public) for name in ("oak", "elm", "ash"))
    run("admit", replace(oak, address="localhost:7401").line())
    run("admit", elm.line())
    assert "ash and elm" in run("admit", ash.line())
    run("unlink", "ash", "elm", "oak")
    run("link", "oak", "ash")
    run("remove", "elm")
    assert "2 member(s), 1 pair(s)" in run("list")
    for arguments, complaint in [
        (("admit", replace(elm, id="oak").line()), "--new-key"),
        (("admit", replace(oak, id="fir").line()), "already has this key"),
        (("link", "oak", "ashe"), "Did you mean 'ash'"),
        (("link", "oak", "oak"), "itself"),
    ]:
        with pytest.raises(InputError, match=complaint):
            run(*arguments)
    assert run("init", "--address", "localhost:7400") == started
    assert peers(Directory(read_setup(tmp_path), None).answer("oak", time.time())) == "ash"
