"""The stretch of time that a built station plays, cut into pieces in which nothing but its own state changes.

It is the horizon. If that repeats, it is some rounds that warm the station up, a month of rounds that are measured, and
a little more, in which a search can see what the last rows do.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.planning.station.built import BuiltStation
from evswap_baselines.planning.station.kernel import Orders
from evswap_gym import Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.limits import NO_LIMIT_KW
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.schedules import Schedule

_MOST_WARM_UP_HOURS = 24 * 14


def table_of(schedule: Schedule | None, clock: Clock, otherwise: float = 0.0) -> Piecewise:
    """Return a schedule over a clock's horizon, or a constant if there is none."""
    if schedule is None:
        return Piecewise(np.array([0.0, clock.horizon_hours]), np.array([otherwise]))
    return schedule.tabulate(clock)


def own_limit_of(scenario: Scenario, clock: Clock) -> Piecewise:
    """Return the scenario's power limit in kW, which is infinite where there is none."""
    limit = table_of(scenario.power_limit, clock, np.inf)
    return Piecewise(limit.edges, np.where(limit.values < NO_LIMIT_KW, limit.values, np.inf))


def chargers_within(scenario: Scenario, limit_kw: Floats | float, other_kw: Floats | float) -> Ints:
    """Return how many chargers may run under a limit at the meter, beside the other load less the solar."""
    room = (np.asarray(limit_kw) - other_kw) / scenario.charger_kw
    return np.clip(room + 1e-9, 0, scenario.chargers).astype(np.int64)


def chargers_on_surplus(scenario: Scenario, other_kw: Floats | float) -> Ints:
    """Return the surplus of solar over load in whole chargers, rounded to the nearest."""
    return np.clip(0.5 - np.asarray(other_kw) / scenario.charger_kw, 0, scenario.chargers).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Course:
    """A built station over time. The arrays have an entry for each piece of the whole course.

    Attributes:
        built: The station.
        clock: The wall clock of its horizon.
        cuts: Further times of the horizon at which a piece must begin.
        repeats: Whether the horizon comes round again.
        rounds: How many rounds of the horizon are measured.
    """

    built: BuiltStation
    clock: Clock
    cuts: Floats
    repeats: bool
    rounds: int

    @property
    def scenario(self) -> Scenario:
        """The station's scenario."""
        return self.built.scenario

    @cached_property
    def step_edges(self) -> Floats:
        """The start of each step of the horizon, and then its end."""
        horizon = self.clock.horizon_hours
        step_hours = self.scenario.step_hours
        return np.append(np.arange(max(1, math.ceil(horizon / step_hours - 1e-9))) * step_hours, horizon)

    @cached_property
    def day_edges(self) -> Floats:
        """The start of each calendar day of the horizon, and then its end."""
        horizon = self.clock.horizon_hours
        return np.array([0.0, *(at for at in self.clock.midnights() if SAME_TIME < at < horizon), horizon])

    @cached_property
    def tables(self) -> dict[str, Piecewise]:
        """Each schedule over the horizon."""
        scenario = self.scenario
        of_the_site = {key: getattr(scenario.site, key, None) for key in ("load", "solar", "export_price")}
        schedules = {"price": scenario.price, "demand": scenario.demand, **of_the_site}
        tables = {key: table_of(schedule, self.clock) for key, schedule in schedules.items()}
        return tables | {"power_limit": own_limit_of(scenario, self.clock)}

    @cached_property
    def expected_cars(self) -> float:
        """The cars that are expected in one round."""
        return float(self.tables["demand"].integral(self.step_edges[-1:])[0])

    @property
    def memory_hours(self) -> float:
        """How long a change of one target goes on mattering, about."""
        return max(12.0, 6 * self.built.mean_hours)

    @cached_property
    def _rounds_before(self) -> int:
        """The rounds that warm up, until the stock has turned over a few times."""
        if not self.repeats:
            return 0
        horizon = self.clock.horizon_hours
        turnover_hours = self.scenario.batteries * horizon / max(self.expected_cars, 1e-9)
        return math.ceil(min(max(2 * self.memory_hours, 3 * turnover_hours), _MOST_WARM_UP_HOURS) / horizon - 1e-9)

    @property
    def total_hours(self) -> float:
        """The length of the course."""
        hours = (self._rounds_before + self.rounds) * self.clock.horizon_hours
        return hours + 2 * self.memory_hours if self.repeats else hours

    def _unrolled(self, starts: Floats) -> tuple[Floats, Ints]:
        """Repeat the starts of some stretches over the course. Return the edges, and which stretch each is."""
        horizon = self.clock.horizon_hours
        edges = (horizon * np.arange(math.ceil(self.total_hours / horizon - 1e-9))[:, None] + starts).ravel()
        edges = edges[edges < self.total_hours - SAME_TIME]
        return np.append(edges, self.total_hours), np.arange(len(edges)) % len(starts)

    @cached_property
    def _starts(self) -> Floats:
        """The start of each piece of one round."""
        changes = [table.edges for key, table in self.tables.items() if key != "demand"]
        starts = np.unique(np.concatenate([self.step_edges, self.day_edges, self.cuts, *changes]))
        return starts[np.diff(starts, prepend=-1.0) > SAME_TIME][:-1]

    @property
    def round_pieces(self) -> int:
        """The number of pieces in one round."""
        return len(self._starts)

    @cached_property
    def edges(self) -> Floats:
        """The start of each piece, and then the end of the course."""
        return self._unrolled(self._starts)[0]

    @cached_property
    def lengths(self) -> Floats:
        """The length of each piece in hours."""
        return np.diff(self.edges)

    @cached_property
    def middles(self) -> Floats:
        """The time of the horizon that each piece stands for."""
        middles = (self._starts + np.append(self._starts[1:], self.clock.horizon_hours)) / 2
        return middles[self._unrolled(self._starts)[1]]

    @cached_property
    def measured(self) -> slice:
        """The pieces that count."""
        return slice(self._rounds_before * len(self._starts), (self._rounds_before + self.rounds) * len(self._starts))

    @cached_property
    def first_round(self) -> slice:
        """The pieces of the first round that counts."""
        return slice(self.measured.start, self.measured.start + len(self._starts))

    @cached_property
    def step(self) -> Ints:
        """The step of the horizon that each piece lies in."""
        return np.searchsorted(self.step_edges, self.middles) - 1

    @cached_property
    def day(self) -> Ints:
        """The calendar day of the horizon that each piece lies in."""
        return np.searchsorted(self.day_edges, self.middles) - 1

    @cached_property
    def price(self) -> Floats:
        """What a kWh that is bought costs, before any tiers."""
        return self.tables["price"].at(self.middles)

    @cached_property
    def export_price(self) -> Floats:
        """What a kWh that is sold earns."""
        return self.tables["export_price"].at(self.middles)

    @cached_property
    def other_kw(self) -> Floats:
        """The other load on the meter, less the solar."""
        return self.tables["load"].at(self.middles) - self.tables["solar"].at(self.middles)

    @cached_property
    def own_limit_kw(self) -> Floats:
        """The scenario's power limit."""
        return self.tables["power_limit"].at(self.middles)

    @cached_property
    def surplus(self) -> Ints:
        """The chargers that the surplus of solar over load can run."""
        return chargers_on_surplus(self.scenario, self.other_kw)

    @cached_property
    def demand(self) -> Piecewise:
        """The arrival rate over the course."""
        table = self.tables["demand"]
        edges, places = self._unrolled(table.edges[:-1])
        return Piecewise(edges, table.values[places])

    def usual_cost_of_an_owed_hour(self) -> float:
        """Return what an hour of charging that is still to be done costs at the horizon's mean price."""
        price = self.tables["price"]
        at_the_mean = np.average(price.values, weights=np.diff(price.edges)) * self.scenario.charger_kw
        return float(np.clip(at_the_mean, 0, self.scenario.lost_swap_penalty / self.built.mean_hours))

    def final_cost_of_an_owed_hour(self) -> float:
        """Return what such an hour costs at the horizon."""
        if "final_charge_cost" in self.scenario.model_fields_set:
            return self.scenario.final_charge_cost / self.built.model_mean_hours
        return self.usual_cost_of_an_owed_hour()

    def day_name(self, day: int) -> str:
        """Return a calendar day of the horizon as a person would name it."""
        return self.clock.label(self.day_edges[day]).rpartition(" ")[0]

    def piece_at(self, hours: float) -> int:
        """Return the first piece that begins at this time of the course or later, or past the end their number."""
        return min(int(np.searchsorted(self.edges, hours - 1e-7)), len(self.lengths))

    @property
    def always_on(self) -> Orders:
        """The orders that keep every battery ready or charging, within the scenario's own limit."""
        return self.orders(self.scenario.batteries)

    def orders(
        self,
        targets: Ints | int,
        limits_kw: Floats | float = np.inf,
        use_surplus: Bools | bool = False,
        thresholds: Ints | int = 0,
        pieces: slice = slice(None),
    ) -> Orders:
        """Return the kernel's orders for some pieces. Each argument is one value, or has one for each of them."""
        most = chargers_within(self.scenario, np.minimum(limits_kw, self.own_limit_kw[pieces]), self.other_kw[pieces])
        least = np.where(use_surplus, self.surplus[pieces], 0)
        return Orders(np.full(len(most), targets, np.int64), least, most, np.full(len(most), thresholds, np.int64))
