"""The market under way, as its first roster described it. It is kept on disk so that a restart tells the same."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.wire.forms import Form, RulesForm, TermsForm, TimingForm
from peerwatt.agent.wire.member import Member
from peerwatt.agent.wire.plain import from_plain, recast, to_plain
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

PIN_FILE = "pinned-market.json"
PIN_VERSION = 2


@dataclass(frozen=True)
class Times:
    """A market's place in the calendar, and that calendar."""

    opens_at: float
    gate_at: float
    window_end_at: float
    calendar: dict[str, str | int | float]


@dataclass(frozen=True)
class Snapshot:
    market_id: str
    terms: Terms
    rules: Rules
    timing: Timing
    members: dict[str, Member]
    pairs: tuple[tuple[str, str], ...]  # those with an end that can be dialled
    unreachable: tuple[tuple[str, str], ...]
    times: Times | None  # None without a calendar, and in version 1


class _SnapshotForm(Form, frozen=True):
    market_id: str
    terms: TermsForm
    rules: RulesForm
    timing: TimingForm
    members: dict[str, Member]
    pairs: tuple[tuple[str, str], ...]
    unreachable: tuple[tuple[str, str], ...]
    times: Times | None = None


def write_pin(path: Path, snapshot: Snapshot) -> None:
    form = from_plain(_SnapshotForm, to_plain(snapshot) | {"terms": snapshot.terms.as_table()})
    try:
        replace_file(path, json.dumps({"version": PIN_VERSION, "market": to_plain(form)}))
    except OSError as error:
        cure = "Make no edits during a market, or give --state a writable folder."
        log.warning("%s: not saved (%s). %s", path, error.strerror, cure)


def read_pin(path: Path) -> Snapshot | None:
    try:
        content = json.loads(path.read_bytes())
        if content["version"] > PIN_VERSION:
            raise InputError(f"{path}: written by a newer Peerwatt. Upgrade, or delete it between two markets.")
        form = from_plain(_SnapshotForm, content["market"])
        public = form.market_id, form.terms.terms(), recast(Rules, form.rules), recast(Timing, form.timing)
        return Snapshot(*public, form.members, form.pairs, form.unreachable, form.times)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        log.warning("%s is damaged, so rosters follow the folder as it is now.", path)
        return None
