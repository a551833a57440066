import copy
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from peerwatt.agent.delivery import stages
from peerwatt.agent.delivery.contracts import contracts_in_force
from peerwatt.agent.delivery.entries import Agenda, Book, Readings
from peerwatt.agent.delivery.notes import Tally
from peerwatt.agent.protocol.records import Answered
from peerwatt.agent.wire.notes import decode_note, encode_note
from peerwatt.agent.wire.peer import MAX_FRAME_BYTES
from peerwatt.simulation.ledger import MemoryLedger
from scripts.faults.deliveries import broken_delivery_promises
from tests.delivery.street import DAY, DEADLINE, END, START, TERMS, Street, central, random_street
from tests.support import make_home

STAR = [("a", "b"), ("a", "c")]
NAN = np.nan


def at_rest(street):
    return broken_delivery_promises(street.ledgers, at_rest=True) == []


def assert_as_central(street, contracts, metered):
    assert at_rest(street)
    for slot in range(street.terms.slots):
        found = {
            (home, peer, kind): value
            for home in street.homes
            for (peer, kind), value in street.rows(home, slot).items()
            if value[0] > 0
        }
        expected = central(street, contracts, metered, slot)
        assert found.keys() == expected.keys()
        for key, value in expected.items():
            assert found[key] == pytest.approx(value, abs=2e-5)


def test_contracts_are_scaled_to_the_meters_and_the_rest_is_shared_halfway():
    street = Street(STAR)
    street.market({("a", "b"): (3, 15), ("a", "c"): (1, 40)})
    street.run(END)
    street.read(a=-2, b=1, c=5)
    street.run(END + 60)

    # a scales by 2/4 and b by 1/3. No price above 30 - 1 suits c, and halfway is (11 + 29) / 2.
    assert street.rows("a") == {("b", "contract"): (1, 15), ("c", "contract"): (0.5, 29), ("c", "leftover"): (0.5, 20)}
    assert street.rows("c") == {("a", "contract"): (-0.5, 29), ("a", "leftover"): (-0.5, 20)}
    assert at_rest(street)


@pytest.mark.parametrize("seed", range(8))
def test_loss_doubling_reordering_and_crashes_change_nothing(seed):
    street, contracts, metered = random_street(seed, loss=0.5 * (seed > 1), crashes=0.15 * (seed > 3))
    street.run(END)
    for home, kw in metered.items():
        street.read(**{home: kw})
        street.run(street.now + 5)
    street.run(DEADLINE - 3600, watch=seed > 6)
    assert_as_central(street, contracts, metered)
    assert (street.counts["crashes"] > 0) == (seed > 3)


@pytest.mark.parametrize("seed", range(2))
def test_homes_that_vanish_across_the_deadline_end_with_the_same_records(seed):
    street, _, metered = random_street(seed, loss=0.3, crashes=0.05)
    street.run(DEADLINE - 40)
    street.read(**metered)
    for home in ("h1", "h2"):
        street.run(street.now + 1 + seed)
        street.stop(home)
    street.crashes = 0  # a restart waits anew
    street.run(DEADLINE + 3600)
    assert all(street.ledgers[home].entries(Book)[0].closed.all() for home in street.machines)
    street.start("h1")
    street.start("h2")
    street.run(DEADLINE + 4 * 3600)
    assert all(street.ledgers[home].entries(Book)[0].final.all() for home in street.homes)


def test_the_check_catches_a_home_that_frees_what_it_has_offered(monkeypatch):
    def forget(book, *_):
        book.closed |= book.unconfirmed
        book.unconfirmed[:] = False

    monkeypatch.setattr(stages, "give_up", forget)
    with pytest.raises(AssertionError, match="the peer never will"):
        lose_an_answer().run(DEADLINE + 3600)


def lose_an_answer():
    street = Street(STAR)
    street.market({("a", "b"): (3, 15)})
    street.run(END)
    street.carries = lambda sender, receiver, note: sender != "b" or max(note.stage) < 2
    street.read(a=-4, b=2, c=5)
    return street


def test_an_unanswered_offer_stays_reserved_past_the_deadline_and_resolves_later():
    street = lose_an_answer()
    street.run(DEADLINE + 3600)
    assert street.rows("a") == {("c", "leftover"): (1, 20)}
    assert street.rows("a", confirmed=False) == {("b", "contract"): (3, 15)}
    assert street.rows("b") == {("a", "contract"): (-2, 15)}
    assert [peer.id for peer in street.machines["a"].awaited()] == ["b", "c"]

    street.carries = lambda *_: True
    street.start("b")
    street.run(DEADLINE + 3 * 3600)
    assert street.rows("a") == {("b", "contract"): (2, 15), ("c", "leftover"): (1, 20)}


@pytest.mark.parametrize("is_in_time", [True, False])
def test_a_late_peer_keeps_its_share_until_the_deadline(is_in_time):
    street = Street([*STAR, ("c", "d")])
    street.market({("a", "b"): (3, 15), ("a", "c"): (1, 15)})
    street.run(END)
    street.read(a=-4, c=6, d=-1)
    street.run(DEADLINE - 10)
    assert street.rows("a") == {("c", "contract"): (1, 15)}
    assert street.counts["notes"] < 1000

    street.run(DEADLINE - 5 if is_in_time else DEADLINE + 1)
    street.read(b=3)
    street.run(DEADLINE + 60)
    late = {("b", "contract"): (3, 15)} if is_in_time else {("c", "leftover"): (3, 20)}
    assert street.rows("a") == {("c", "contract"): (1, 15)} | late
    assert street.rows("d") == {("c", "leftover"): (1, 20)}


def test_a_gap_holds_up_its_slot_alone_and_a_correction_changes_nothing():
    street = Street([("a", "b")])
    street.market()
    street.run(END)
    street.read(a=-1, b=[2, NAN, NAN, 2])
    street.run(END + 60)
    assert [bool(street.rows("a", slot)) for slot in range(4)] == [True, False, False, True]

    street.read(b=[0.25, 0.5, NAN, 2])
    street.run(DEADLINE + 1)
    assert [street.rows("a", slot).get(("b", "leftover"), [0])[0] for slot in range(4)] == [1, 0.5, 0, 1]
    assert street.ledgers["a"].entries(Book)[0].final.all()


def test_slots_settle_as_they_end_and_not_before():
    street = Street([("a", "b")])
    street.market()
    street.run(START + DAY / 2)
    street.read(a=-1, b=2)
    street.run(street.now + 60)
    assert [bool(street.rows("a", slot)) for slot in range(4)] == [True, True, False, False]
    street.run(END + 60)
    assert at_rest(street) and street.rows("a", 3)


def test_a_later_confirmed_contract_replaces_the_earlier_but_an_absent_peers_stays():
    street = Street(STAR)
    street.market({("a", "b"): (1, 15), ("a", "c"): (1, 16)})
    later = replace(TERMS, start=TERMS.start + timedelta(hours=12))
    street.market({("a", "b"): ([0, 2, 2, 2], 17)}, later, away=["c"], name="later")
    pairs = contracts_in_force(street.ledgers["a"], TERMS)
    assert pairs["b"].export_kw.tolist() == [1, 1, 0, 2] and pairs["b"].market[2:] == ["later", "later"]
    assert pairs["c"].export_kw.tolist() == [1, 1, 1, 1]

    street.run(END)
    street.read(a=-3, b=2, c=1)
    street.run(END + 60)
    assert street.rows("a", 2) == {("b", "leftover"): (2, 20), ("c", "contract"): (1, 16)}
    assert street.rows("a", 3) == {("b", "contract"): (2, 17), ("c", "contract"): (1, 16)}


def in_doubt(*unanswered):
    street = Street(STAR)
    street.market({("a", "b"): (1, 15), ("a", "c"): (1, 16)})
    street.market({("a", "b"): (2, 17), ("a", "c"): (1, 16)}, unanswered=unanswered, name="later")
    street.run(END)
    street.read(a=-3, b=2, c=1)
    street.run(END + 600)
    return street


def test_a_peer_that_knows_the_contract_ends_the_doubt():
    assert in_doubt(("a", "b")).rows("a") == {("b", "contract"): (2, 17), ("c", "contract"): (1, 16)}


def test_a_pair_in_doubt_waits_for_its_answer():
    street = in_doubt(("a", "b"), ("b", "a"))
    assert street.rows("a") == street.rows("b") == {}
    street.ledgers["b"].add_records("later", [Answered("a", True)])
    street.notice("b")
    street.run(END + 1200)
    assert street.rows("b") == {("a", "contract"): (-2, 17)}


def test_a_doubt_that_lasts_costs_the_other_peers_nothing():
    street = in_doubt(("a", "b"), ("b", "a"))
    street.run(DEADLINE + 60)
    assert street.rows("a") == {("c", "contract"): (1, 16)}


@pytest.mark.parametrize("has_traded_before", [True, False])
def test_a_home_that_was_away_is_settled_when_it_returns(has_traded_before):
    street = Street([("a", "b")])
    if has_traded_before:
        street.market(terms=replace(TERMS, start=TERMS.start - timedelta(days=1)))
    street.stop("b")
    street.market(away=["b"])
    street.run(END + DAY)
    street.read(a=-1)
    street.run(street.now + 60)

    street.start("b")
    street.market(terms=replace(TERMS, start=TERMS.start + timedelta(days=3)))
    street.ledgers["b"].add_entries([Readings(START, 360, *np.outer([2.0, 40, 10], np.ones(4)))])
    street.notice("b")
    street.run(street.now + 3600)
    assert street.rows("b") == {("a", "leftover"): (-1, 25)}


def test_a_contract_outlives_a_later_block_but_leftovers_do_not():
    street = Street([("a", "b")], {"a": {"blocked": frozenset("b")}})
    street.market({("a", "b"): ([1, 0, 0, 0], 15)})
    street.run(END)
    street.read(a=-3, b=3)
    street.run(END + 60)
    assert [street.rows("b", slot) for slot in (0, 1)] == [{("a", "contract"): (-1, 15)}, {}]


def test_a_home_restored_from_a_backup_does_not_sell_its_energy_again():
    street = Street(STAR)
    street.market({("a", "b"): (2, 15)})
    backup = copy.deepcopy(street.ledgers["a"])
    street.run(END)
    street.read(a=-2, b=2)
    street.run(END + 60)
    assert street.rows("b") == {("a", "contract"): (-2, 15)}

    street.ledgers["a"], street.check = backup, lambda: None
    street.start("a")
    street.read(a=-2)
    street.run(END + 120)
    street.start("a")
    street.read(c=2)
    street.run(END + 180)
    assert street.rows("c") == {} and backup.entries(Book)[0].forgotten.all()


def test_a_peer_hears_no_amount_unless_the_pair_can_gain():
    street, heard = Street(STAR), []
    street.carries = lambda sender, receiver, note: (sender, receiver) != ("a", "b") or not heard.append(note)
    street.market()
    street.run(END)
    street.read(a=-3, b=-2, c=1)
    street.run(END + 60)
    assert heard and all(set(note.rest_kw) <= {0, 1} and not note.offer_kw.any() for note in heard)


@pytest.mark.parametrize(
    "lie",
    [
        {"offer_kw": np.full(4, -1e6)},
        {"offer_kw": np.full(4, NAN)},
        {"limit": np.full(4, 1e9)},
        {"contract_price": np.zeros(4)},
        {"rest_kw": np.full(4, -np.inf)},
        {"rest_kw": np.zeros(3)},
        {"stage": b"\xff" * 4},
        {"at": NAN},
        {"at": 1.0},
    ],
    ids=lambda lie: next(iter(lie)),
)
def test_a_wrong_tally_cannot_take_a_home_past_its_meter_or_its_limit(lie, monkeypatch):
    street = Street(STAR)
    street.market({("a", "b"): (1, 15), ("a", "c"): (1, 16)})
    hear = street.machines["a"].hear
    monkeypatch.setattr(
        street.machines["a"],
        "hear",
        lambda peer, note, now: hear(peer, replace(note, **lie) if peer == "b" else note, now),
    )
    street.check = lambda: None  # b's own book has no part in the lie
    street.run(DEADLINE - 60)
    street.read(a=-3, b=2, c=1)
    street.run(DEADLINE + 1800)
    rows = street.rows("a")
    assert rows["c", "contract"] == (1, 16)
    assert sum(kw for kw, _ in rows.values()) <= 3 and min(price for _, price in rows.values()) >= 11


def test_a_day_with_a_clock_change_has_all_its_slots():
    terms = replace(
        TERMS, start=datetime(2026, 10, 24, 22, tzinfo=UTC), slots=25, slot_minutes=60, timezone="Europe/Paris"
    )
    street, contracts, metered = random_street(3, terms=terms)
    street.run(terms.start.timestamp() + 25 * 3600)
    street.read(**metered)
    street.run(street.now + 60)
    assert_as_central(street, contracts, metered)


def test_a_peer_whose_day_has_other_slots_holds_up_nobody():
    street = Street(STAR)
    street.market(away="c")
    street.homes["c"] = make_home("c", 8)
    street.market(terms=replace(TERMS, slots=8, slot_minutes=180), away="ab", name="edited")
    street.check = lambda: None  # it compares books slot by slot
    street.run(END)
    street.read(a=-2, b=1)
    street.run(END + 60)
    assert street.rows("a") == {("b", "leftover"): (1, 20)}


def test_a_bootstrap_whose_clock_was_a_year_ahead_stops_no_later_day():
    street = Street([("a", "b")])
    street.market()
    street.run(END)
    street.read(a=-1, b=1)
    street.run(END + 60)
    for home, machine in street.machines.items():
        street.ledgers[home].add_entries(machine.advance(END + 365 * DAY).entries)
    street.now = END - 60
    street.market(terms=replace(TERMS, start=TERMS.start + timedelta(days=1)))
    street.run(END + DAY)
    street.read(END, a=-2, b=2)
    street.run(street.now + 60)
    assert [street.rows("a", slot) for slot in (0, 4)] == [{("b", "leftover"): (kw, 20)} for kw in (1, 2)]
    assert [book.version > 1 for book in street.ledgers["a"].entries(Book, START, END + DAY)] == [True, True]


def test_nothing_is_delivered_on_an_estimated_price():
    street = Street([("a", "b")])
    street.homes["b"] = replace(street.homes["b"], estimated_from=2)
    street.market()
    street.run(END)
    street.read(a=-1, b=1)
    street.run(END + 60)
    assert [bool(street.rows("b", slot)) for slot in range(4)] == [True, True, False, False]
    street.ledgers["b"].add_entries([Readings(START, 360, np.ones(4), np.full(4, 16.0), np.zeros(4), np.zeros(4))])
    street.notice("b")
    street.run(END + 120)
    assert street.rows("b", 3) == {("a", "leftover"): (-1, 13)}


def test_firm_markets_are_left_alone():
    street = Street([("a", "b")], terms=replace(TERMS, sharing=None))
    street.market({("a", "b"): (1, 15)})
    street.read(a=-1, b=1)
    street.run(DEADLINE)
    assert street.counts["writes"] == street.counts["notes"] == 0


def test_a_restart_reads_no_finished_day():
    class Counting(MemoryLedger):
        read = 0

        def entries(self, *arguments):
            self.read += len(found := super().entries(*arguments))
            return found

        def markets(self, *arguments, **options):
            self.read += len(found := super().markets(*arguments, **options))
            return found

    street, reads = Street([("a", "b")], ledger=Counting), []
    for day in range(9):
        street.ledgers["a"].read = 0
        street.start("a")
        street.market(terms=replace(TERMS, start=TERMS.start + timedelta(days=day)))
        street.machines["a"].advance(street.now)
        reads.append(street.ledgers["a"].read - day)  # the street's own check reads every book
        street.run(END + day * DAY)
        street.read(START + day * DAY, a=-1, b=1)
        street.run(street.now + 60)
    assert reads[-1] == reads[5]
    assert street.ledgers["a"].entries(Agenda)[0].unfinished == () and at_rest(street)


def test_the_longest_day_of_minutes_fits_one_frame():
    slots = 25 * 60
    frame = encode_note(Tally(START, 10**6, True, bytes(slots), bytes(slots), *np.ones((5, slots))))
    assert len(frame) <= MAX_FRAME_BYTES and decode_note(frame).is_sound()
