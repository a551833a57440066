"""From pledges and answers to a home's outcome, with a price on each peer's failure."""

from collections.abc import Mapping, Sequence

import numpy as np

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.outcome import Outcome, PeerProblem
from peerwatt.agent.protocol.records import Closed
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
    missed: Mapping[int, Contract],
) -> Outcome:
    ids = [peer.id for peer in roster.peers]
    pledged = {peer: pledge for peer, pledge in enumerate(pledges) if not pledge.is_empty}
    confirmed = {peer: pledge for peer, pledge in pledged.items() if answers.get(peer)}
    abandoned = {peer: draft for peer, draft in missed.items() if not draft.is_empty}
    export_kw, price = np.zeros((2, len(ids), roster.terms.slots))
    for peer, contract in confirmed.items():
        export_kw[peer], price[peer] = contract.export_kw, contract.price
    plan, charges = appraiser.plan(export_kw), appraiser.charges(export_kw, price)

    # Lost contracts are put back one after another, so that their costs add up to the whole loss.
    problems, gain = [], appraiser.gain(export_kw, price, plan)
    lost = {peer: pledge for peer, pledge in pledged.items() if peer not in confirmed} | abandoned
    for peer, contract in lost.items():
        export_kw[peer], price[peer] = contract.export_kw, contract.price
        before, gain = gain, appraiser.gain(export_kw, price)
        if peer in abandoned:
            problems.append(PeerProblem(ids[peer], "failed", DETAILS["failed"], gain - before))
        elif peer in answers:
            problems.append(PeerProblem(ids[peer], "disagreed", DETAILS["disagreed"], gain - before))
        else:
            problems.append(PeerProblem(ids[peer], "unconfirmed", DETAILS["unconfirmed"], gain - before))
    problems += [PeerProblem(ids[peer], "absent", DETAILS["absent"], 0.0) for peer in missed if peer not in abandoned]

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
    )
