import re
import time
from dataclasses import replace
from functools import partial

import pytest
from click.testing import CliRunner

from peerwatt.agent.keys import generate_keys, read_keys
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.roster_client import RosterClient
from peerwatt.agent.wire.member import Member
from peerwatt.agent.wire.roster import Refusal, encode_reply
from peerwatt.bootstrap import organise
from peerwatt.bootstrap.directory import Directory
from peerwatt.bootstrap.folder import read_members, read_setup, rules_toml, write_members, write_pairs
from peerwatt.bootstrap.pin import PIN_FILE
from peerwatt.bootstrap.service import WatchedFolder
from peerwatt.bootstrap.timing import round_cost_s, timing_for
from peerwatt.cli.organise import command
from peerwatt.errors import InputError
from tests.network.street import MARKET_TOML, RING
from tests.support import wait_until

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


def organise_in(folder, name, *arguments):
    return CliRunner().invoke(command, [name, str(folder), *arguments], catch_exceptions=False).output


@pytest.fixture
def client_of():
    """A home's end of the roster exchange, and a function that lets it work until something holds."""
    loop, clients = Loop(), []

    def make(keys, contact):
        clients.append(RosterClient(loop, keys, contact, 0.3, Drops()))
        return clients[-1]

    def step():
        loop.poll(0.01)
        for client in clients:
            if time.monotonic() >= client.tend_at:
                client.tend(time.monotonic())

    yield make, lambda condition: wait_until(lambda: step() or condition())
    loop.close()


def test_a_member_is_told_of_its_own_peers_only(make_street, client_of):
    street, (make_client, run_until) = make_street(RING), client_of
    client = make_client(street.keys["a"], street.contact)
    with street.bootstrap():
        ticket = run_until(client.ticket)
    assert "sharing" in client.features
    assert (ticket.roster.home, peers(ticket), ticket.is_open) == ("a", "bd", True)
    assert not any(text.encode() in encode_reply(ticket) for text in (street.keys["c"].public, street.addresses["c"]))


def test_exactly_one_end_of_each_pair_dials_and_never_a_home_behind_nat(make_street):
    street = make_street((*RING, "ac", "bd"), behind_nat="cd")
    dials = [(name, peer.id) for name in "abcd" for peer in street.ticket(name).roster.peers if peer.address]
    assert sorted("".join(sorted(pair)) for pair in dials) == ["ab", "ac", "ad", "bc", "bd"]
    assert {dialled for _, dialled in dials} <= {"a", "b"}
    assert street.ticket("c").unreachable == ("d",)


def test_the_bootstrap_may_start_last_and_admits_and_removes_without_a_restart(make_street, client_of, caplog):
    street, (make_client, run_until) = make_street(RING), client_of
    folder, keys = write_folder(street), generate_keys()
    organise.remove(folder, "a")
    client = make_client(keys, street.contact)
    run_until(lambda: client.ticket() or "No answer from the bootstrap" in caplog.text)
    with street.bootstrap(folder) as service:
        run_until(lambda: service.drops.counts["unknown_key"])
        organise.admit(folder, Member("a", keys.public), None, False)
        assert peers(run_until(client.ticket)) == "bcd"
        organise.remove(folder, "b")
        assert peers(run_until(client.ticket)) == "cd"


def test_a_removed_member_is_told_apart_from_a_wrong_key_and_the_list_shows_who_asked(make_street, client_of):
    street, (make_client, run_until) = make_street(RING), client_of
    folder = write_folder(street)

    def complaint(keys, contact=street.contact):
        client = make_client(keys, contact)
        assert client.ticket() is None
        return run_until(lambda: "no answer yet" not in client.waiting_for and client.waiting_for)

    organise.remove(folder, "a")
    with street.bootstrap(folder, folder):
        run_until(make_client(street.keys["c"], street.contact).ticket)
    write_pairs(folder, [("c", "d")])
    write_members(folder, [street.setup.members[name] for name in "cd"])
    with street.bootstrap(folder, folder):
        assert "has removed it" in complaint(street.keys["a"]) and "has removed it" in complaint(street.keys["b"])
        assert "not been admitted yet" in complaint(generate_keys())
        assert "contact is wrong" in complaint(street.keys["c"], replace(street.contact, key=generate_keys().public))
    assert re.search(r"c  key .* last asked 20\d\d-.*\n  d  key .* never asked", organise_in(folder, "list"))


ROLLING = '[calendar]\nkind = "rolling"\nevery_minutes = {}\n'


@pytest.mark.parametrize("edited", [ROLLING.format(15), CALENDAR.replace("18", "19"), ""])
@pytest.mark.parametrize("first", [ROLLING.format(60), CALENDAR])
def test_an_edited_calendar_waits_for_the_next_market(make_street, tmp_path, first, edited):
    folder = write_folder(make_street(), first)
    before = Directory(read_setup(folder), tmp_path).answer("a", EVENING)
    (folder / "market.toml").write_text(MARKET_TOML.replace("slot_minutes = 60", "slot_minutes = 15") + edited)
    restarted = Directory(read_setup(folder), tmp_path)
    assert before.is_open and restarted.answer("a", EVENING) == before
    after = restarted.answer("a", before.window_end_at)
    assert after.roster.market_id != before.roster.market_id and after.roster.terms.slot_minutes == 15
    assert after.calendar == (read_setup(folder).calendar.table if edited else None)


def test_under_a_calendar_the_window_is_the_calendars_alone(make_street, caplog):
    folder = write_folder(make_street(), f"{CALENDAR}[timing]\nwindow_s = 5")
    ticket = Directory(read_setup(folder), None).answer("a", EVENING)
    assert ticket.opens_at + ticket.roster.timing.window_s == ticket.window_end_at == EVENING + 1500
    assert "window_s is ignored" in caplog.text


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
    (tmp_path / PIN_FILE).write_text('{"version": 99}')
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


def test_where_every_offer_comes_no_deadline_is_near_and_the_first_outlasts_the_joining(monkeypatch):
    monkeypatch.setattr("peerwatt.bootstrap.timing.usable_cores", lambda: 2)
    timing, round_s = timing_for(1000, 40927, 24), round_cost_s(1000, 40927, 24, "auto", None)
    assert timing.min_round_s >= 4 * round_s > 10
    assert 200 < timing.round_s <= timing.max_round_s < timing.patience_s / 4
    assert timing_for(1000, 40927, 24, waits=True).round_s == timing.min_round_s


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
    run = partial(organise_in, tmp_path)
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


def test_init_sets_up_sharing_and_a_currency_in_a_new_or_a_running_community(tmp_path):
    organise_in(tmp_path / "old", "init", "--address", "localhost:7400")
    assert read_setup(tmp_path / "old").terms.sharing is None
    for name in ("old", "old", "new"):
        organise_in(tmp_path / name, "init", "--address", "localhost:7400", "--sharing", "--currency", "€")
        terms = read_setup(tmp_path / name).terms
        assert (terms.sharing, terms.currency) == (Sharing(), "€")


def test_the_organiser_hears_at_once_who_will_not_trade(tmp_path):
    def admit(name, address=None, *options):
        return organise_in(tmp_path, "admit", Member(name, generate_keys().public, address).line(), *options)

    organise_in(tmp_path, "init", "--address", "market.example.org:7400")
    assert "Warning" not in admit("oak")
    assert re.search("elm can reach no peer.*\n.*init --address", admit("elm"))
    assert "ash will not trade, having no peer" in admit("ash", "ash.example.org:7401", "--peers", "")
    assert "elm, oak can reach no peer" in organise_in(tmp_path, "list")
    assert "same LAN or VPN can dial fir (192.168.1.5:7401)" in admit("fir", "192.168.1.5:7401")
    assert "Warning" not in admit("yew", "yew.example.org:7401")
