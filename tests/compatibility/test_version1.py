"""What version 1 of each format wrote must open in every later release. Never write version1/ again: add a folder."""

import json
import shutil
from datetime import date
from pathlib import Path

import pytest

from peerwatt import load_community
from peerwatt.agent.delivery.saving import day_savings
from peerwatt.agent.keys import read_keys
from peerwatt.agent.protocol.messages import Offers
from peerwatt.agent.storage.store import Store
from peerwatt.agent.wire import peer, roster
from peerwatt.bootstrap.pin import read_pin
from peerwatt.community.verify import verify
from peerwatt.report import write_report
from scripts.fuzz_wire import decode_from_peer

MARKET = "2026-06-01T0000Z"


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("version1"), tmp_path / "saved"))


def test_a_community_and_its_results(saved):
    verdict = verify(load_community(saved / "community"), saved / "results")
    assert (verdict.faults, verdict.possible_gain) == ([], pytest.approx(56))
    assert "56.00" in write_report(saved / "results").read_text()


def test_a_store(saved):
    with Store(saved / "results/stores/a") as store:
        pinned, (confirmed, unconfirmed) = store.pinned(MARKET), store.contracts(MARKET)
        assert pinned.home.battery == load_community(saved / "community").homes["a"].battery
        assert (confirmed["b"].export_kw.tolist(), unconfirmed) == ([2, 2], {})
        assert store.result(MARKET).items() >= json.loads((saved / "results/homes/a/result.json").read_text()).items()
        # The tag must stay too, or this home could not answer a peer that asks about the market.
        assert store.market_with_tag(peer.market_tag(pinned.roster)) == MARKET


def test_a_store_s_markets_have_a_planned_saving_per_day(saved):
    with Store(saved / "results/stores/a", read_only=True) as store:
        (day,) = day_savings(store, date(2026, 6, 1), date(2026, 6, 1))
        assert day.planned == day.saving == pytest.approx(store.result(MARKET)["saving"]) and day.saving > 1


def test_a_bootstraps_pinned_market(saved):
    pinned = read_pin(saved / "pinned-market.json")
    assert (pinned.market_id, pinned.pairs, pinned.members["b"].address) == (MARKET, (("a", "b"),), "localhost:7402")


def test_a_key(tmp_path):
    """The pair is Alice's, from RFC 7748."""
    (tmp_path / "key").touch(0o600)
    (tmp_path / "key").write_text("secret-v1 77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a\n")
    assert read_keys(tmp_path / "key").public == "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"


def test_every_kind_of_frame_is_read_and_written_unchanged(saved):
    """An older agent refuses fields that it does not know, so a newer one must not add any."""
    *to_peers, ticket, refusal, request = map(bytes.fromhex, (saved / "frames.txt").read_text().split())
    tag = bytes(peer.TAG_BYTES)
    for frame in to_peers:
        heard = decode_from_peer(frame)
        assert frame == (
            next(peer.encode_offers(tag, heard))[1] if isinstance(heard, Offers) else peer.encode(tag, heard)
        )
    for frame in (ticket, refusal):
        assert frame == roster.encode_reply(roster.decode_reply(frame))
    assert request == roster.ROSTER_REQUEST
