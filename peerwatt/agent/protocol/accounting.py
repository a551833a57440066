"""From pledges and answers to a home's outcome, with a price on each peer's failure."""

from collections.abc import Mapping, Sequence

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.outcome import Outcome, PeerProblem, ProblemKind
from peerwatt.agent.protocol.records import Closed, is_withdrawal
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.trimming import Appraiser

DETAILS = {
    "absent": "was not heard when the negotiation ended",
    "failed": "fell silent before the drafts were final",
    "disagreed": "confirmed another version, so there is no contract",
    "unconfirmed": "has not answered this home's confirmation; the contract binds if it confirmed the same",
}


def account(
    roster: Roster,
    appraiser: Appraiser,
    closed: Closed,
    pledges: Sequence[Contract],
    answers: Mapping[int, bool],
    missed: Mapping[int, float | None],
) -> Outcome:
    ids = [peer.id for peer in roster.peers]
    pledged = {peer: pledge for peer, pledge in enumerate(pledges) if not pledge.is_empty}
    confirmed = {peer: pledge for peer, pledge in pledged.items() if answers.get(peer)}
    export_kw, price = np.zeros((2, len(ids), roster.terms.slots))
    for peer, contract in confirmed.items():
        export_kw[peer], price[peer] = contract.export_kw, contract.price
    plan, charges = appraiser.plan(export_kw), appraiser.charges(export_kw, price)

    # Lost contracts are put back one after another, so that their costs add up to the whole loss.
    problems, gain = [], appraiser.gain(export_kw, price, plan)
    for peer in sorted(pledged.keys() - confirmed.keys()):
        export_kw[peer], price[peer] = pledged[peer].export_kw, pledged[peer].price
        before, gain = gain, appraiser.gain(export_kw, price)
        kind: ProblemKind = "disagreed" if peer in answers else "unconfirmed"
        problems.append(PeerProblem(ids[peer], kind, DETAILS[kind], gain - before))
    # A draft that was given up takes with it all that was trimmed because of it.
    for peer, worth in reversed(list(missed.items())):
        if worth is not None:
            before, gain = gain, max(gain, worth)
            problems.append(PeerProblem(ids[peer], "failed", DETAILS["failed"], gain - before))
    absent = [peer for peer, worth in missed.items() if worth is None]
    problems += [PeerProblem(ids[peer], "absent", DETAILS["absent"], 0.0) for peer in absent]

    return Outcome(
        roster.market_id,
        appraiser.planner.home,
        roster.terms,
        closed.converged,
        closed.rounds,
        closed.offers_sent,
        {ids[peer]: contract for peer, contract in confirmed.items()},
        {ids[peer]: pledge for peer, pledge in pledged.items() if peer not in answers},
        problems,
        plan,
        appraiser.planner.alone,
        *charges,
        any(is_withdrawal(pledge) and peer not in missed for peer, pledge in enumerate(pledges)),
    )
