"""Random homes and offers that are full of ties, and the checks that hold a solver to the reference."""

import math
from dataclasses import asdict, replace
from datetime import time
from functools import lru_cache

import numpy as np

from peerwatt.agent.model.costs import price_scale, value_schedule
from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.model.home import FlexibleLoad, Home, PowerLimits, Storage
from peerwatt.agent.model.kinds.appliance import Appliance
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.heat_pump import HeatPump
from peerwatt.agent.model.kinds.water_heater import WaterHeater
from peerwatt.agent.model.problem import compile_home
from tests.support import make_terms

KW = 1e-7
problem_of = lru_cache(1)(compile_home)


class Case:
    def __init__(self, seed, money=1.0, storages=None, slots=None, peers=None):
        self.random, self.money = np.random.default_rng(seed), money
        self.slots = slots or self.pick(1, 2, 3, 6, 12, 24)
        self.peers = [f"p{k}" for k in range(self.pick(0, 1, 2, 5, 19) if peers is None else peers)]
        self.terms = make_terms(
            self.slots,
            slot_minutes=self.pick(15, 60),
            opening_price=20 * money,
            alpha=self.pick(0, 1) * money,
            beta=self.pick(0, 1) * money,
        )
        storages = self.pick((), *[("battery",)] * 3, ("ev",)) if storages is None else storages
        while True:
            self.home = self._with_any_devices(self._home(())) if storages == "any" else self._home(storages)
            if not shortfalls(replace(self.home, grid=PowerLimits()), self.terms):
                break

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def series(self, low, high):
        """Smooth, constant, or of two or three levels, with or without zeros."""
        levels = self.random.uniform(low, high, self.pick(1, 2, 3, 50, 50))
        levels = levels.round() if self.pick(True, False) else levels
        return self.random.choice(levels, self.slots) * (self.random.random(self.slots) >= self.pick(0, 0, 0, 0.4, 1))

    def _limits(self):
        if self.pick(True, True, False):
            return PowerLimits()
        return PowerLimits(self.pick(math.inf, 0.0, 1.0, 2.0, 3.5), self.pick(math.inf, 0.0, 0.7, 2.0))

    def _storage(self, kind):
        start, arrive = self.pick(0.0, 0.1, 0.55, 1.0), int(self.random.integers(self.slots))
        return Storage(
            capacity_kwh=self.pick(0.0, 1.0, 2.0, 4.0, 4.3, 13.5),
            charge_kw=self.pick(0.0, 0.6, 1.0, 2.0, 7.0),
            discharge_kw=self.pick(0.0, 0.6, 1.0, 2.0, 7.0),
            soc_min=self.pick(0.0, 0.1, 0.55),
            soc_max=self.pick(0.55, 1.0, 1.0, 1.0),
            soc_start=start,
            soc_end=self.pick(start, start, 0.0, 0.8, 1.0),
            charge_efficiency=self.pick(1.0, 0.95, 0.8),
            discharge_efficiency=self.pick(1.0, 0.95),
            wear_cost=self.pick(0.0, 0.0, 0.5, 3.0) * self.money,
            plugged_slots=range(arrive, int(self.random.integers(arrive, self.slots + 1))) if kind == "ev" else None,
        )

    def _home(self, storages):
        buy = self.series(self.pick(-30, 10, 10), 45)
        sell = np.minimum(buy, self.series(self.pick(-15, 3), 20))
        factors = self.pick(0.0, 0.5, 1.0), self.pick(1.0, 1.5, 3.0), self.pick(0.0, 1.0, 1.0, 1.5)
        flexible = self.pick(None, FlexibleLoad(*factors), FlexibleLoad(*factors))
        return Home(
            "a",
            load_kw=self.series(0, 3),
            pv_kw=self.series(0, 4),
            buy=buy * self.money,
            sell=sell * self.money,
            value=self.series(5, 90) * self.money * bool(flexible),
            flexible=flexible,
            connection=self._limits(),
            grid=self._limits(),
            surcharge={peer: self.pick(0.0, 0.0, 2.5) * self.money for peer in self.peers},
            committed_kw=self.pick(None, None, self.series(-3, 3)),
            **{kind: self._storage(kind) for kind in storages},
        )

    def _device(self):
        match self.pick("battery", "battery", "car", "car", "tank", "pump", "appliance"):
            case "battery":
                rules = {"charge_from": self.pick("any", "pv"), "discharge_to": self.pick("any", "any", "home")}
                return Battery(**asdict(self._storage("battery")), **rules, standby_kw=self.pick(0.0, 0.05))
            case "car":
                car = Car(**asdict(self._storage("ev")))
                later = range(car.plugged_slots.stop + 1, self.slots)
                stays = {"later_stays": (later,), "soc_arrival": 0.3} if later and self.pick(True, False) else {}
                return replace(car, min_charge_kw=self.pick(0.0, 0.5) * car.charge_kw, **stays)
            case "tank":
                return WaterHeater(power_kw=3.0, litres=200.0, litres_per_hour=self.series(0, 30), cop=self.pick(1, 3))
            case "pump":
                return HeatPump(power_kw=3.0, outdoor_c=self.series(-5, 25), start_c=self.pick(20.0, 21.0))
        return Appliance(self.pick(0.5, 2.0), self.pick(0.5, 1.0, 1.7), time(0), time(self.pick(0, 3)))

    def _with_any_devices(self, home):
        import_kw, export_kw = 3 + self.series(0, 9), self.series(0, 4)
        return replace(
            home.with_devices(self._device() for _ in range(self.pick(1, 1, 2, 3, 5))),
            connection=self.pick(home.connection, PowerLimits(), PowerLimits(import_kw, export_kw)),
            grid=self.pick(home.grid, PowerLimits(*self.random.choice([0.0, math.inf], (2, self.slots)))),
            inverter_kw=self.pick(math.inf, math.inf, 1.0, 3.0),
            peak_price=self.pick(0.0, 0.0, 5.0, 300.0) * self.money,
            peak_kw=self.pick(0.0, 2.0),
        )

    def offers(self):
        """The arguments of one solve."""
        shape = (len(self.peers), self.slots)
        linear = -(self.series(0, 40) + self.pick(0, 1, 15) * self.random.normal(size=shape)) * self.money
        penalty = self.random.choice([0.0 if self.terms.alpha else 0.5, 7.0, 60.0], shape[0]) * self.money
        lower, upper = np.full(shape, -20.0), np.full(shape, 20.0)
        drafts = self.random.normal(size=shape) * (self.random.random(shape) < 0.7)
        match self.pick("free", "free", "free", "narrow", "trimming", "pinned"):
            case "narrow":
                lower, upper = drafts - self.random.random(shape), drafts
            case "trimming":
                lower, upper = np.minimum(drafts, 0), np.maximum(drafts, 0)
            case "pinned":
                lower = upper = drafts
        return linear, penalty, lower, upper

    def nearby(self, offers):
        linear, *rest = offers
        return linear + self.pick(0, 1e-6, 0.1, 3) * self.money * self.random.normal(size=linear.shape), *rest

    def judge(self, solver, offers, slack=KW):
        """The trades, the cost per hour, and the overshoot of [grid], after checking every hard limit."""
        linear, penalty, lower, upper = offers
        trades, schedule = solver.solve(*offers), solver.schedule()
        home, terms = self.home, self.terms
        assert (lower <= trades).all() and (trades <= upper).all()
        check_schedule(home, terms, schedule, trades.sum(axis=0), slack)
        fees = np.array([terms.beta + home.surcharge.get(peer, 0.0) for peer in self.peers])
        cost = value_schedule(home, terms, schedule).cost / terms.slot_hours + (linear * trades).sum()
        cost += (terms.alpha + penalty / 2) @ (trades**2).sum(axis=1) + fees @ np.abs(trades).sum(axis=1)
        beyond = np.maximum(schedule.grid_kw - home.grid.import_kw, -schedule.grid_kw - home.grid.export_kw)
        return trades, cost, np.maximum(beyond, 0).sum()

    def compare(self, solver, reference, offers):
        trades, cost, overshoot = self.judge(solver, offers)
        reference_trades, reference_cost, reference_overshoot = self.judge(reference, offers, slack=1e-5)
        assert overshoot <= reference_overshoot + 1e-6
        if overshoot < reference_overshoot - 1e-5:
            return  # the reference puts a lower price on overshooting, and here it shows
        size = abs(reference_cost) + self.slots * max(price_scale(self.home, self.terms), self.terms.opening_price)
        # Where limits are overshot, the reference's tolerance is relative to a far larger objective.
        tolerance = 1e-5 if overshoot > KW else 1e-7
        assert abs(cost - reference_cost) <= tolerance * size
        # Clarabel stops short of a bound that only just binds. The cost is strongly convex in the trades, so what
        # the reference pays above our answer says how far it may be from it.
        curvature = 2 * self.terms.alpha + offers[1].min(initial=math.inf)
        reference_error_kw = math.sqrt(2 * max(reference_cost - cost, 0) / curvature)
        allowed_kw = max(2e-3 if overshoot > KW else 2e-4, reference_error_kw)
        np.testing.assert_allclose(trades, reference_trades, atol=allowed_kw)


def check_schedule(home, terms, schedule, net_export_kw, slack=KW):
    def within(low, x, high):
        return (low - slack <= x).all() and (x <= high + slack).all()

    problem, pv = problem_of(home, terms), schedule.pv_kw
    assert within(problem.least_load_kw, schedule.base_load_kw, problem.most_load_kw)
    assert schedule.base_load_kw.sum() >= problem.least_total_load - slack
    assert within(0, pv, home.pv_kw)
    metered, inverted, unstored = schedule.base_load_kw - pv, pv, pv
    for unit in problem.reservoirs:
        course = schedule.devices[unit.name]
        assert within(unit.least_charge_kw, course.charge_kw, unit.charge_kw)
        assert within(0, course.discharge_kw, unit.discharge_kw)
        assert within(unit.floor_kwh, unit.stored_kwh(course.charge_kw, course.discharge_kw), unit.ceiling_kwh)
        metered = metered + course.power_kw
        inverted = inverted - course.power_kw * (unit.column == "battery")
        unstored = unstored - course.charge_kw * unit.pv_only
    assert within(-home.inverter_kw, inverted, home.inverter_kw) and within(0, unstored, pv)
    assert within(-problem.export_kw, metered, problem.import_kw)
    p2p = net_export_kw + (0 if home.committed_kw is None else home.committed_kw)
    assert within(p2p, schedule.p2p_kw, p2p) and within(metered + p2p, schedule.grid_kw, metered + p2p)
