"""A home's MAC on each contract that it confirms. The peer keeps it, and can neither make nor alter one."""

import hmac
import json
from collections.abc import Sequence
from datetime import UTC

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.records import Answered, Pledged, Record, is_withdrawal
from peerwatt.agent.recall.notes import Held

SEAL_BYTES = 16


class Sealer:
    def __init__(self, secret: bytes) -> None:
        self._key = hmac.digest(secret, b"peerwatt recall", "sha256")

    def seal(self, peer: str, market_id: str, terms: str, contract: Contract) -> bytes:
        # Adding zero turns the −0.0 of a mirrored contract into 0.0.
        arrays = [(values + 0.0).tolist() for values in (contract.export_kw, contract.price)]
        return hmac.digest(self._key, json.dumps([peer, market_id, terms, arrays]).encode(), "sha256")[:SEAL_BYTES]

    def is_genuine(self, peer: str, held: Held) -> bool:
        contract = Contract(held.export_kw, held.price)
        return hmac.compare_digest(held.seal, self.seal(peer, held.market_id, held.terms, contract))


def sealed_terms(terms: Terms) -> str:
    """The same text at both ends, however each came by the terms."""
    table = terms.as_table() | {"start": terms.start.astimezone(UTC).isoformat()}
    table.pop("currency", None)
    return json.dumps(json.loads(json.dumps(table), parse_int=float), sort_keys=True, separators=(",", ":"))


def unsealed_terms(text: str) -> Terms:
    table = json.loads(text)
    return Terms.from_table(table | {key: int(table[key]) for key in ("slots", "slot_minutes")})


def pledges_at_stake(terms: Terms, records: Sequence[Record]) -> tuple[dict[str, Contract], dict[str, Contract]]:
    """The confirmed and the unanswered, by peer. Under sharing zeros count too: they replace earlier contracts."""
    agreed = {record.peer: record.agreed for record in records if isinstance(record, Answered)}
    pledged = {
        record.peer: record.contract
        for record in records
        if isinstance(record, Pledged)
        and (not record.contract.is_empty or (terms.sharing and not is_withdrawal(record.contract)))
    }
    return (
        {peer: contract for peer, contract in pledged.items() if agreed.get(peer)},
        {peer: contract for peer, contract in pledged.items() if peer not in agreed},
    )
