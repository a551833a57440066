"""The notes of exchanges: [version, kind, name, map of the note's fields].

Only the types are checked here. Each exchange checks the values and the shapes of what it hears.
"""

from peerwatt.agent.delivery.notes import NOTES as DELIVERY_NOTES
from peerwatt.agent.exchange import Note
from peerwatt.agent.recall.notes import NOTES as RECALL_NOTES
from peerwatt.agent.wire.envelope import Kind, Rejected, pack, unpack
from peerwatt.agent.wire.features import DELIVERY, RECALL
from peerwatt.agent.wire.plain import from_plain, to_plain

# A note's name on the wire is its feature's and its class's. A new class needs a new feature.
_BY_FEATURE: dict[str, tuple[type[Note], ...]] = {DELIVERY: DELIVERY_NOTES, RECALL: RECALL_NOTES}
_FEATURES = {kind: feature for feature, kinds in _BY_FEATURE.items() for kind in kinds}
_NAMES = {kind: f"{feature}.{kind.__name__}" for kind, feature in _FEATURES.items()}
_KINDS = {name: kind for kind, name in _NAMES.items()}
_MAX_ITEMS, _MAX_FIELDS = 1024, 64

NOTE_START = pack(Kind.NOTE, "", {})[:3]


def feature_of(note: Note) -> str:
    return _FEATURES[type(note)]


def encode_note(note: Note) -> bytes:
    return pack(Kind.NOTE, _NAMES[type(note)], to_plain(note))


def decode_note(data: bytes) -> Note:
    _, kind, *fields = unpack(data, max_array_len=_MAX_ITEMS, max_map_len=_MAX_FIELDS)
    if kind != Kind.NOTE or tuple(map(type, fields)) != (str, dict):
        raise Rejected("malformed")
    if fields[0] not in _KINDS:
        raise Rejected("version")
    try:
        return from_plain(_KINDS[fields[0]], fields[1])
    except ValueError:
        raise Rejected("malformed") from None
