"""What one end understands beyond the first release, by name."""

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.wire.envelope import Kind, Rejected, pack, unpack

SHARING, DELIVERY, RECALL = "sharing", "delivery", "recall"
UNDERSTOOD = frozenset({SHARING, DELIVERY, RECALL})
FEATURES = pack(Kind.FEATURES, sorted(UNDERSTOOD))
FEATURES_START = FEATURES[:3]
_MAX_FEATURES = 64


def needed_for(terms: Terms) -> frozenset[str]:
    """What an agent must understand to take part. A currency is only shown, so it shuts nobody out."""
    return frozenset({SHARING, DELIVERY} if terms.sharing else ())


def decode_features(data: bytes) -> frozenset[str]:
    """Those that both ends understand."""
    _, kind, *fields = unpack(data, max_array_len=_MAX_FEATURES)
    if kind != Kind.FEATURES or tuple(map(type, fields)) != (list,):
        raise Rejected("malformed")
    return frozenset(name for name in UNDERSTOOD if name in fields[0])
