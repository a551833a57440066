"""The one way in which a home makes its discrete choices: directions at the meter, and its devices' switches.

It negotiates the relaxed problem, rounds its response to the terms that it then sees, and goes on with the convex rest.
A few reviews round again as prices move, and keep what does better at those terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.agent.model.costs import value_schedule
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.solvers.directions import directed, meter_range_kw, meter_signs, signs, unbacked_kw
from peerwatt.agent.solvers.new_trades import NewTrades, Solvers
from peerwatt.agent.solvers.switches import has_switches, rounded
from peerwatt.arrays import Floats, Ints

RELAXED_ROUNDS = 8
REVIEWS, ROUNDS_BETWEEN_REVIEWS = 3, 4
LEAST_GAIN_KWH = 1e-5  # at the opening price; for less, a choice stays as it is

Offers = tuple[Floats, Floats, Floats, Floats]  # the arguments of a solve


@dataclass(frozen=True, eq=False)
class Choices:
    switched: HomeProblem  # the home's problem with its switches set, but with no directions
    direction: Ints  # for each slot of the market


class Options:
    """What one home may choose. `home` has the true prices."""

    def __init__(self, solvers: Solvers, home: Home) -> None:
        self.solvers, self.home = solvers, home
        problem, market = solvers.problem, slice(solvers.terms.slots)
        self.two_way = np.zeros(solvers.terms.slots, bool)
        self.relaxed = Choices(problem, np.zeros(solvers.terms.slots, np.int64))
        if solvers.terms.sharing:
            most_in, most_out = meter_range_kw(problem)
            self.two_way = (problem.tradable & (most_in > 0) & (most_out > 0))[market]
            # The supplier takes and gives no more than the meter could, which curbs reselling while a slot is open.
            limits = np.minimum(problem.grid_import_kw, most_in), np.minimum(problem.grid_export_kw, most_out)
            self.relaxed = Choices(
                replace(problem, grid_import_kw=limits[0], grid_export_kw=limits[1]),
                np.where(most_out[market] > 0, 1, -1) * (problem.tradable[market] & ~self.two_way),
            )
        self.exist = bool(self.two_way.any()) or has_switches(problem)
        self.least_gain = LEAST_GAIN_KWH * solvers.terms.opening_price

    def problem(self, choices: Choices) -> HomeProblem:
        return directed(choices.switched, self.home, choices.direction)

    def solver(self, choices: Choices, peer_ids: Sequence[str]) -> NewTrades:
        return NewTrades(self.solvers, self.problem(choices), peer_ids, choices.direction)

    def cost(self, solver: NewTrades, offers: Offers) -> float:
        """The objective of a solve, in money. Choices that cannot back their trades are worse than any others."""
        linear, penalty, *_ = offers
        terms, trades_kw, schedule = self.solvers.terms, solver.solve(*offers), solver.schedule()
        if terms.sharing and unbacked_kw(schedule) > 1e-5:
            return np.inf
        hourly = np.vdot(linear, trades_kw) + penalty / 2 @ (trades_kw**2).sum(axis=1)
        own = value_schedule(self.home, terms, schedule).cost + solver.felt_cost(trades_kw)
        return float(own + terms.slot_hours * hourly)

    def round(self, relaxed: Schedule, idle: Ints | int = -1) -> Choices:
        """The choices that suit this schedule. A meter that stands still follows the trades, or else `idle`."""
        switched, schedule = rounded(self.solvers.problem, relaxed, self.solvers.terms.opening_price)
        market = slice(self.two_way.size)
        meter, trades = meter_signs(schedule)[market], signs(schedule.p2p_kw)[market]
        direction = np.where(meter, meter, np.where(trades, trades, idle))
        return Choices(switched, np.where(self.two_way, direction, self.relaxed.direction))


class Chooser:
    """A `LocalSolver` for the negotiation, whose problem narrows as its choices are made."""

    def __init__(self, options: Options, peer_ids: Sequence[str]) -> None:
        self._options, self._peer_ids = options, peer_ids
        self._relaxed = options.solver(options.relaxed, peer_ids)
        self.reopen()

    @cached_property
    def _offers(self) -> Offers:
        """The last solve's, kept only while choices are open. Before the first, they allow no trade."""
        terms, peers = self._options.solvers.terms, len(self._peer_ids)
        nothing = np.zeros((peers, terms.slots))
        return nothing, np.full(peers, terms.opening_price, float), nothing, nothing

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        if self._turns_left:
            self._offers = linear.copy(), penalty.copy(), lower_kw.copy(), upper_kw.copy()
        return self._solver.solve(linear, penalty, lower_kw, upper_kw)

    def schedule(self) -> Schedule:
        return self._solver.schedule()

    def reopen(self) -> None:
        self._choices, self._solver = self._options.relaxed, self._relaxed
        self._turns_left, self._rounds_to_wait = (1 + REVIEWS) * self._options.exist, RELAXED_ROUNDS

    def choose(self, balanced: bool) -> bool:
        if not self._turns_left:
            return False
        self._rounds_to_wait -= 1
        before = self._solver
        if self._rounds_to_wait <= 0 or (balanced and before is self._relaxed):
            self._take_turn()
            self._turns_left, self._rounds_to_wait = self._turns_left - 1, ROUNDS_BETWEEN_REVIEWS
        return before is self._relaxed or self._solver is not before

    def commit(self) -> None:
        if self._turns_left and self._solver is self._relaxed:
            self._take_turn()
        self._turns_left = 0

    def _take_turn(self) -> None:
        options, is_first = self._options, self._solver is self._relaxed
        wanted = signs(self._relaxed.solve(*self._offers).sum(axis=0))
        choices = options.round(self._relaxed.schedule(), -1 if is_first else self._choices.direction)
        if is_first:
            self._choices, self._solver = choices, options.solver(choices, self._peer_ids)
            return
        best = self._try(choices, options.cost(self._solver, self._offers))
        # A meter that stands still can turn round at no loss.
        idle = options.two_way & (wanted != 0) & (meter_signs(self._solver.schedule())[: wanted.size] == 0)
        self._try(replace(self._choices, direction=np.where(idle, wanted, self._choices.direction)), best)

    def _try(self, choices: Choices, best: float) -> float:
        """Adopts the choices if they cost less than `best`. Returns the cost of those in force."""
        if choices.switched is self._choices.switched and (choices.direction == self._choices.direction).all():
            return best
        solver = self._options.solver(choices, self._peer_ids)
        if (cost := self._options.cost(solver, self._offers)) >= best - self._options.least_gain:
            return best
        self._choices, self._solver = choices, solver
        return cost


class Shrinker:
    """A `LocalSolver` for trimming drafts, which begins with the choices that they call for.

    A direction has a price of its own: a battery must cover its home's load before it sells anything. No convex solve
    sees that, so the first one also gives up, one by one, the slots that do not earn it.
    """

    def __init__(self, options: Options, peer_ids: Sequence[str], choices: Choices) -> None:
        self._options, self._peer_ids, self._choices = options, peer_ids, choices
        self._solver, self._is_first = options.solver(choices, peer_ids), True

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        if self._is_first and self._options.two_way.any():
            self._give_up_slots((linear, penalty, lower_kw, upper_kw))
        self._is_first = False
        return self._solver.solve(linear, penalty, lower_kw, upper_kw)

    def schedule(self) -> Schedule:
        return self._solver.schedule()

    def _give_up_slots(self, offers: Offers) -> None:
        options, choices, best = self._options, self._choices, self._options.cost(self._solver, offers)
        may_go = ((offers[2] <= 0) & (offers[3] >= 0)).all(axis=0)
        for slot in np.flatnonzero(options.two_way & may_go & (choices.direction != 0)):
            direction, tradable = choices.direction.copy(), choices.switched.tradable.copy()
            direction[slot] = tradable[slot] = False
            fewer = Choices(replace(choices.switched, tradable=tradable), direction)
            if (
                cost := options.cost(solver := options.solver(fewer, self._peer_ids), offers)
            ) < best - options.least_gain:
                choices, best, self._solver = fewer, cost, solver
