"""Who pays whom and who got whose energy, as far as both ends of a pair say the same."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from peerwatt.community.month.statements import Delivery, Reading, Statement, Sums

ROUNDING_KW = 1e-6
_ROUNDING = 1e-9  # of sums that were added in another order


class Payment(NamedTuple):
    payer: str
    payee: str
    amount: float  # net of what flows the other way
    bought_kwh: float
    sold_kwh: float


class Allocation(NamedTuple):
    time: datetime
    minutes: int
    producer: str
    consumer: str
    kwh: float
    share: float  # of the producer's metered export in that slot


@dataclass
class Closing:
    payments: list[Payment] = field(default_factory=list)
    fees: dict[str, float] = field(default_factory=dict)  # owed to the organiser
    allocations: list[Allocation] = field(default_factory=list)
    corrections: list[tuple[str, Reading]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def close(statements: Mapping[str, Statement], members: Collection[str]) -> Closing:
    closing, fees = Closing(), defaultdict[str, list[float]](list)
    rows = {home: _confirmed_by_peer(statement) for home, statement in statements.items()}
    owed = {home: statement.owed for home, statement in statements.items()}
    pairs = sorted({(min(home, peer), max(home, peer)) for home in statements for peer in (*owed[home], *rows[home])})
    for home in sorted({*members, *(end for pair in pairs for end in pair)} - statements.keys()):
        peers = ", ".join(a if b == home else b for a, b in pairs if home in (a, b))
        closing.problems.append(
            f"{home} has sent no statement." + (peers and f" Its trades with {peers} are left out.")
        )
    unbacked = {home: _unbacked(statement) for home, statement in statements.items()}
    for home, statement in statements.items():
        closing.problems += _open_business(home, statement)
        closing.corrections += [(home, reading) for reading in statement.readings if reading.corrected_kw is not None]
        if unbacked[home]:
            closing.problems.append(f"{home} states more than its own readings allow {slots_from(unbacked[home])}.")
    exports = {home: _exports_kw(statement) for home, statement in statements.items()}
    for a, b in (pair for pair in pairs if set(pair) <= statements.keys()):
        ours, theirs = owed[a].get(b, Sums(b)), owed[b].get(a, Sums(a))
        if difference := _row_difference(a, b, rows[a][b], rows[b][a]) or _sum_difference(ours, theirs):
            closing.problems.append(f"{a} and {b} disagree, and their trades are left out: {difference}.")
            continue
        if not _is_same(ours.fees, theirs.fees):
            # A firm contract's fee rests on the earlier ones that its home knew of, which may honestly differ.
            is_shared = statements[a].sharing and statements[b].sharing
            (closing.problems if is_shared else closing.remarks).append(
                f"{a} and {b} state different fees on their trades: {ours.fees:.10g} and {theirs.fees:.10g}."
            )
        net = ours.received - ours.paid
        payer = theirs if net > 0 else ours
        closing.payments.append(Payment(*((b, a) if net > 0 else (a, b)), abs(net), payer.bought_kwh, payer.sold_kwh))
        fees[a].append(ours.fees)
        fees[b].append(theirs.fees)
        for producer, consumer in ((a, b), (b, a)):
            closing.allocations += _allocations(producer, consumer, rows[producer][consumer], exports[producer])
    closing.fees = {home: math.fsum(amounts) for home, amounts in sorted(fees.items())}
    closing.payments.sort()
    closing.allocations.sort()
    return closing


def slots_from(times: Sequence[datetime]) -> str:
    return f"in {len(times):,} slot(s), first at {min(times).isoformat()}"


def _confirmed_by_peer(statement: Statement) -> defaultdict[str, list[Delivery]]:
    rows = defaultdict(list)
    for row in statement.deliveries:
        if row.confirmed:
            rows[row.peer].append(row)
    return rows


def _exports_kw(statement: Statement) -> dict[datetime, float]:
    return {reading.time: -(reading.metered_kw or 0.0) for reading in statement.readings}


def _unbacked(statement: Statement) -> list[datetime]:
    exports_kw, flows_kw = _exports_kw(statement), defaultdict[tuple[datetime, int], float](float)
    for row in statement.deliveries:
        if row.confirmed:
            flows_kw[row.time, 1 if row.export_kw > 0 else -1] += abs(row.export_kw)
    return [time for (time, sign), kw in flows_kw.items() if kw > max(sign * exports_kw.get(time, 0), 0) + ROUNDING_KW]


def _open_business(home: str, statement: Statement) -> Iterator[str]:
    if unsettled := [reading.time for reading in statement.readings if not reading.final]:
        yield (
            f"{home} has not finished settling {slots_from(unsettled)}. Ask for its statement again once all its"
            " peers have their readings, or after the deadline."
        )
    if forgotten := [reading.time for reading in statement.readings if reading.forgotten]:
        yield f"{home} has lost deliveries from its store {slots_from(forgotten)}. Its peers' statements have them."
    for contract in () if statement.sharing else statement.contracts:
        if not contract.confirmed:
            yield (
                f"{home} is still waiting for {contract.peer} to confirm their contract in {contract.market}."
                " Ask for both statements again once both agents have been running."
            )


def _row_difference(a: str, b: str, ours: Sequence[Delivery], theirs: Sequence[Delivery]) -> str | None:
    ends: list[defaultdict[tuple[datetime, str], list[tuple[float, float, int]]]] = []
    for rows, sign in ((ours, 1), (theirs, -1)):
        ends.append(defaultdict(list))
        for row in rows:
            ends[-1][row.time, row.kind].append((sign * row.export_kw, row.price, row.minutes))
    differing = sorted(key for key in {*ends[0], *ends[1]} if sorted(ends[0][key]) != sorted(ends[1][key]))
    if not differing:
        return None
    said = [
        " and ".join(f"{kw!r} kW at {price!r} for {minutes} minutes" for kw, price, minutes in end[differing[0]])
        for end in ends
    ]
    return (
        f"{slots_from(list({time for time, _ in differing}))}, where the {differing[0][1]} from {a} to {b} is"
        f" {said[0] or 'nothing'} by {a}'s statement and {said[1] or 'nothing'} by {b}'s"
    )


def _sum_difference(ours: Sums, theirs: Sums) -> str | None:
    a, b = theirs.peer, ours.peer
    for what, one, other in (
        (f"the kWh from {a} to {b} are", ours.sold_kwh, theirs.bought_kwh),
        (f"the kWh from {b} to {a} are", ours.bought_kwh, theirs.sold_kwh),
        (f"{b} owes {a}", ours.received, theirs.paid),
        (f"{a} owes {b}", ours.paid, theirs.received),
    ):
        if not _is_same(one, other):
            return f"{what} {one:.10g} by {a}'s statement and {other:.10g} by {b}'s"
    return None


def _is_same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_ROUNDING, abs_tol=_ROUNDING)


def _allocations(
    producer: str, consumer: str, rows: Sequence[Delivery], exports_kw: Mapping[datetime, float]
) -> Iterator[Allocation]:
    sold_kw = defaultdict[tuple[datetime, int], float](float)
    for row in rows:
        if row.export_kw > 0:
            sold_kw[row.time, row.minutes] += row.export_kw
    for (time, minutes), kw in sold_kw.items():
        yield Allocation(time, minutes, producer, consumer, kw * minutes / 60, kw / max(exports_kw.get(time, 0), kw))
