"""Home a sells to b and c, loses its store, and asks them. Every note goes through its bytes."""

import math
import random
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from peerwatt.agent.exchange import NotUnderstood
from peerwatt.agent.ledger import Pinned
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.records import Answered, Pledged
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.recall import keeping
from peerwatt.agent.recall.entries import KeptSeal, Recalled
from peerwatt.agent.recall.machine import Recall
from peerwatt.agent.recall.notes import Answer, Ask, Seals
from peerwatt.agent.storage.store import Store
from peerwatt.agent.wire.notes import decode_note, encode_note
from peerwatt.agent.wire.peer import MAX_FRAME_BYTES, market_tag
from peerwatt.limits import MAX_SLOTS
from tests.support import make_home, make_terms

PEERS = {"a": "bc", "b": "a", "c": "a"}


class Homes:
    def __init__(self, folder):
        self.folder, self.terms = folder, make_terms(2)
        self.now = self.terms.start.timestamp() - 600
        self.stores, self.recalls, self.off, self.released, self.sent = {}, {}, set(), set(), []
        self.on_the_way = lambda sender, note: note
        for name in PEERS:
            self.start(name)

    def start(self, name, backup=None):
        if name in self.stores:
            self.stores[name].close()
        if backup:
            shutil.copy(backup, self.stores[name].path)
        self.stores[name] = Store(self.folder / name)
        self.recalls[name] = Recall(self.stores[name], name.encode())

    def backup(self):
        return shutil.copy(self.stores["a"].path, self.folder / "backup")

    def roster(self, name, hour):
        terms = replace(self.terms, start=self.terms.start + timedelta(hours=hour))
        peers = tuple(Peer(peer, 1.0, index) for index, peer in enumerate(PEERS[name]))
        return Roster(f"m{hour}", name, terms, Rules(), Timing(), peers, 2, 2)

    def trade(self, hour, kw=1 / 3, among="abc"):
        sold = kw * (np.arange(self.terms.slots) == 0)
        for name in among:
            store, contract = self.stores[name], Contract(sold if name == "a" else -sold, 20.0 * (sold > 0))
            store.pin(Pinned(self.roster(name, hour), make_home(name, self.terms.slots), 0.0, 0.0, 0.0))
            for peer in set(PEERS[name]) & set(among):
                store.add_records(f"m{hour}", [Pledged(peer, contract), Answered(peer, True)])
            store.set_result(f"m{hour}", {})
            self.recalls[name].notice(self.now)
        self.run(60)

    def rejoin(self, hour, backup=None):
        """How long a waits before it may trade."""
        self.start("a", backup)
        recall, began_at = self.recalls["a"], self.now
        recall.ask(self.roster("a", hour), self.now)
        assert recall.ready_at > self.now
        while self.now < recall.ready_at:
            self.run(0.1)
        return self.now - began_at

    def run(self, seconds):
        until = self.now + seconds
        while True:
            name = min(PEERS.keys() - self.off, key=lambda name: (self.recalls[name].wake_at, name))
            self.now = min(max(self.now, self.recalls[name].wake_at), until)
            if self.now == until:
                return
            post = self.recalls[name].advance(self.now)
            for restored in post.restored:
                restored.write(self.stores[name])
            self.stores[name].add_entries(post.entries)
            for peer, note in post.notes:
                if peer in self.released - self.off:
                    self.recalls[name].hear(peer, NotUnderstood(note), self.now)
                elif peer not in self.off and (note := self.on_the_way(name, note)):
                    data = encode_note(note)
                    assert len(data) <= MAX_FRAME_BYTES
                    self.sent.append(note)
                    self.recalls[peer].hear(name, decode_note(data), self.now)

    def sold(self):
        store = self.stores["a"]
        return {
            (entry.market_id, peer): (contract.export_kw.tolist(), contract.price.tolist())
            for entry in store.markets()
            for peer, contract in store.contracts(entry.market_id)[0].items()
        }

    def doubts(self):
        return " ".join(self.recalls["a"].doubts(self.now))


@pytest.fixture
def homes(tmp_path):
    made = Homes(tmp_path)
    made.trade(0)
    yield made
    for store in made.stores.values():
        store.close()


def test_a_plain_restart_is_not_held_up_and_is_sent_no_contract(homes):
    assert homes.rejoin(1) < 0.3
    homes.run(1)
    assert [note.held for note in homes.sent if isinstance(note, Answer)] == [(), ()]
    assert not homes.doubts() and all(recall.wake_at == math.inf for recall in homes.recalls.values())


@pytest.mark.parametrize("loss", [0, 0.5])
def test_a_restored_home_has_every_contract_back_before_it_trades(homes, loss):
    chance = random.Random(1).random
    homes.on_the_way = lambda sender, note: note if chance() >= loss else None
    backup = homes.backup()
    homes.trade(1, 2.0)
    homes.trade(2)
    before = homes.sold()
    homes.start("b")
    homes.rejoin(3, backup)
    assert (homes.sold(), homes.doubts(), len(before)) == (before, "", 6)
    assert homes.stores["a"].market_with_tag(market_tag(homes.roster("b", 1))) == "m1"
    assert [entry.market_id for entry in homes.stores["a"].open_markets()] == ["m0"]
    assert [entry.key for entry in homes.stores["a"].entries(Recalled)] == ["m1", "m2"]


def test_long_markets_come_back_page_by_page(homes):
    homes.terms, backup = make_terms(MAX_SLOTS), homes.backup()
    for hour in (1, 2, 3):
        homes.trade(hour)
    before = homes.sold()
    homes.rejoin(4, backup)
    assert homes.sold() == before


def test_under_sharing_a_contract_of_zeros_comes_back_too(homes):
    homes.terms, backup = make_terms(2, sharing=Sharing(3)), homes.backup()
    homes.trade(1, 0.0)
    homes.rejoin(2, backup)
    assert Answered("b", True) in homes.stores["a"].records("m1")
    assert homes.stores["a"].pinned("m1").roster.terms == homes.roster("a", 1).terms


@pytest.mark.parametrize(
    "lie",
    [
        lambda held, _: replace(held, export_kw=2 * held.export_kw),
        lambda held, _: replace(held, price=held.price / 2),
        lambda held, _: replace(held, export_kw=held.export_kw[None]),
        lambda held, _: replace(held, market_id="m7"),
        lambda held, _: replace(held, terms=held.terms.replace("T01", "T05")),
        lambda held, _: replace(held, seal=b""),
        lambda held, others: replace(held, seal=others),
    ],
)
def test_a_lying_peer_invents_nothing_and_is_named(homes, lie):
    backup = homes.backup()
    homes.trade(1)
    others = homes.stores["c"].entries(KeptSeal)[-1].seal
    homes.on_the_way = lambda sender, note: (
        replace(note, held=tuple(lie(held, others) for held in note.held))
        if sender == "b" and isinstance(note, Answer)
        else note
    )
    homes.rejoin(2, backup)
    assert homes.sold().keys() == {("m0", "b"), ("m0", "c"), ("m1", "c")}
    assert homes.doubts().startswith("b holds contracts that this home's store lacks")


def test_an_absent_peer_is_flagged_and_fills_the_gap_after_later_markets_and_restarts(homes):
    backup = homes.backup()
    homes.trade(1)
    homes.off = {"c"}
    assert homes.rejoin(2, backup) == pytest.approx(Timing.patience_s / 3, abs=0.2)
    assert "No word yet from c " in homes.doubts()
    homes.trade(5, among="ab")
    homes.rejoin(6)
    homes.run(3600)
    homes.off = set()
    homes.recalls["c"].ask(homes.roster("c", 6), homes.now)
    homes.run(1)
    assert ("m1", "c") in homes.sold() and not homes.doubts()


def test_a_released_peer_is_neither_awaited_nor_doubted_until_it_has_upgraded(homes):
    homes.released = {"c"}
    assert homes.rejoin(1) < 0.3
    homes.off = {"c"}
    assert homes.rejoin(1) < 0.3
    homes.run(60)
    assert not homes.doubts()
    homes.off = homes.released = set()
    homes.run(900)
    homes.off = {"c"}
    assert homes.rejoin(1) > 5
    assert "No word yet from c " in homes.doubts()


def test_one_question_lists_a_bounded_part_of_a_long_store(homes, monkeypatch):
    monkeypatch.setattr(keeping, "_PAGE_MARKETS", 2)
    backup = homes.backup()
    for hour in range(1, 9):
        homes.trade(hour)
    before, store, listed = homes.sold(), homes.stores["b"], []
    markets = store.markets
    store.markets = lambda *span, **last: listed.append(markets(*span, **last)) or listed[-1]
    homes.rejoin(9, backup)
    assert homes.sold() == before
    assert max(map(len, listed)) == 5


def test_a_peer_can_neither_fill_the_store_nor_break_the_answering(homes):
    before = homes.stores["a"].entries(KeptSeal)
    homes.recalls["a"].hear("b", Seals((("m9", bytes(16)), ("m0", bytes(9000)))), homes.now)
    for since, until in ((math.nan, math.nan), (-math.inf, 1e300), (math.inf, -1e300)):
        homes.recalls["a"].hear("b", Ask(0.0, since, until, ()), homes.now)
        homes.run(1)
    assert homes.stores["a"].entries(KeptSeal) == before
    assert [len(note.held) for note in homes.sent if isinstance(note, Answer)] == [0, 1, 0]
