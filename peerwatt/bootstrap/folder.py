"""The organiser's folder: market.toml, members.csv and peers.csv. All of it is public."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

from peerwatt.agent.model.calendar import Calendar
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.messages import MAX_COUNT
from peerwatt.agent.protocol.roster import Method, Rules, Strategy, Timing
from peerwatt.agent.readers.calendar import read_calendar
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.peers import read_pairs
from peerwatt.agent.readers.rows import read_rows, words
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.wire.member import Member, make_member
from peerwatt.errors import InputError

MARKET_FILE, MEMBERS_FILE, PAIRS_FILE, KEY_FILE = "market.toml", "members.csv", "peers.csv", "bootstrap.key"
REMOVED_FILE = "removed.csv"  # keys that were members', in the form of members.csv
Pair = tuple[str, str]


@dataclass(frozen=True)
class Setup:
    terms: Terms
    rules: Rules
    timing: Timing
    members: dict[str, Member]
    pairs: tuple[tuple[str, str], ...]
    calendar: Calendar | None = None
    removed_keys: frozenset[str] = frozenset()


def unreachable_pairs(members: dict[str, Member], pairs: Iterable[Pair]) -> list[Pair]:
    return [(a, b) for a, b in pairs if not (members[a].address or members[b].address)]


def read_setup(folder: Path) -> Setup:
    findings, market, graph = Findings(), None, None
    with findings.gathering():
        market = read_market(folder / MARKET_FILE)
    with findings.gathering():
        graph = read_graph(folder)
    with findings.gathering():
        removed = read_removed(folder)
    findings.conclude()
    assert market is not None and graph is not None
    terms, rules, timing, calendar = market
    return Setup(terms, rules, timing, graph[0], tuple(graph[1]), calendar, frozenset(removed))


def read_market(path: Path) -> tuple[Terms, Rules, Timing, Calendar | None]:
    calendar = read_calendar(path)
    terms = calendar.terms if calendar else read_terms(path)
    findings = Findings()
    market = Table(path, read_toml(path), findings)
    rules, timing = _read_rules(market.table("rules")), _read_timing(market.table("timing"))
    if calendar and "window_s" in market.table("timing"):
        findings.warnings.append(
            f"{path}: [timing] window_s is ignored, since the calendar ends the window. Use its settlement_minutes."
        )
    findings.conclude()
    try:
        check_rules(rules, terms)
    except InputError as error:
        raise InputError(*(f"{path}: [rules] {problem}" for problem in error.problems)) from None
    return terms, rules, timing, calendar


def read_graph(folder: Path) -> tuple[dict[str, Member], list[Pair]]:
    members = read_members(folder / MEMBERS_FILE)
    return members, read_pairs(folder / PAIRS_FILE, members)


def read_members(path: Path) -> dict[str, Member]:
    findings, members, owners = Findings(), dict[str, Member](), dict[str, str]()
    for number, row in _member_rows(path):
        try:
            member = make_member(row.get("id", ""), row.get("key", ""), row.get("address"))
            if member.id in members:
                raise ValueError(f"{member.id} is listed twice; keep one row")
            if owners.setdefault(member.key, member.id) != member.id:
                raise ValueError(f"{member.id} has the key of {owners[member.key]}; each home needs its own")
            members[member.id] = member
        except ValueError as error:
            findings.problems.append(f"{path}: line {number}: {error}.")
    findings.conclude()
    return dict(sorted(members.items()))


def write_members(folder: Path, members: Iterable[Member]) -> None:
    rows = sorted(f"{member.id},{member.key},{member.address or ''}\n" for member in members)
    replace_file(folder / MEMBERS_FILE, "id,key,address\n" + "".join(rows))


def read_removed(folder: Path) -> dict[str, str]:
    """Ids by key."""
    rows = _member_rows(folder / REMOVED_FILE) if (folder / REMOVED_FILE).exists() else ()
    return {row.get("key", "").lower(): row.get("id", "") for _, row in rows}


def add_removed(folder: Path, member: Member) -> None:
    removed = read_removed(folder) | {member.key: member.id}
    replace_file(folder / REMOVED_FILE, "id,key,address\n" + "".join(f"{it},{key},\n" for key, it in removed.items()))


def write_pairs(folder: Path, pairs: Iterable[Pair]) -> None:
    replace_file(folder / PAIRS_FILE, "a,b\n" + "".join(f"{a},{b}\n" for a, b in sorted(pairs)))


def rules_toml(rules: Rules, timing: Timing) -> str:
    """The two tables, to append to a market.toml."""
    return "".join(
        f"\n[{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in asdict(table).items() if value is not None)
        for name, table in (("rules", rules), ("timing", timing))
    )


def _member_rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Cells by column name, with the line number. Titles above the header and comments are passed over."""
    header: list[str] = []
    for number, cells in read_rows(path):
        names = [words(cell) for cell in cells]
        if {"id", "key", "address"} <= set(names):
            header = names
        elif header and not cells[0].startswith("#"):
            yield number, dict(zip(header, cells, strict=False))
    if not header:
        raise InputError(f"{path}: no header. Start the file with the line id,key,address.")


def _read_rules(table: Table) -> Rules:
    table.allow(*asdict(Rules()))
    chosen: dict[str, Any] = {
        "method": table.text("method", get_args(Method)) or Rules.method,
        "select": table.text("select", get_args(Strategy)) or Rules.select,
        "step": table.number("step", Rules.step, 0, 1e9, above=True),
        "tolerance": table.number("tolerance", Rules.tolerance, 0, 0.1),
    }
    for key, least in (("links", 1), ("max_rounds", 1), ("staleness_cap", 0), ("seed", 0)):
        if key in table:
            whole = table.whole(key, least, least, 2**63 - 1 if key == "seed" else MAX_COUNT)
            chosen[key] = whole if key in table.faulty else int(table.values[key])  # a float cannot hold every seed
    return Rules(**chosen)


def _read_timing(table: Table) -> Timing:
    defaults = asdict(Timing())
    table.allow(*defaults)
    timing = Timing(**{key: table.number(key, default, 0.001, 1e6) for key, default in defaults.items()})
    if timing.min_round_s > timing.max_round_s:
        table.complain("min_round_s", f"must not be above max_round_s, which is {timing.max_round_s:g}.")
    if timing.patience_s < 10 * timing.retry_s:
        table.complain("patience_s", f"must be at least ten times retry_s, which is {timing.retry_s:g}.")
    return timing
