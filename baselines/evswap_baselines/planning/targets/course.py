"""The stretch of time that a built station plays: its horizon, or with ``repeat`` several rounds of it in a row."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from evswap_baselines.planning.targets.kernel import Cars, Pieces, States
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.simulation.station import Station

_MOST_WARM_UP_HOURS = 24 * 14


def steps_that_may_change(station: Station) -> Ints:
    """Return the steps at which a person can be asked to change the target.

    Each is the first at or after a whole hour on the clock, a change of the power limit, or a change to a price that
    then holds for an hour or more.
    """
    scenario = station.scenario
    clock = station.clock
    moments: list[Floats] = [np.zeros(1)]
    for begin, end, shift in zip(clock.edges[:-1], clock.edges[1:], clock.shifts, strict=True):
        moments.append(np.arange(np.ceil(begin + shift - SAME_TIME), end + shift) - shift)
    price = _merged(scenario.price.tabulate(clock))
    moments.append(price.edges[:-1][np.diff(price.edges) >= 1 - SAME_TIME])
    if scenario.power_limit is not None:
        moments.append(_merged(scenario.power_limit.tabulate(clock)).edges[:-1])
    steps = np.unique(np.searchsorted(station.step_edges, np.concatenate(moments) - SAME_TIME))
    return steps[steps < station.steps]


def _merged(table: Piecewise) -> Piecewise:
    return Piecewise.from_starts(table.edges[:-1], table.values, table.edges[-1])


@dataclass(frozen=True, eq=False)
class Course:
    """A built station, and the times at which its target may change. A block lasts from one of those to the next.

    Attributes:
        station: The scenario, laid out as arrays.
        built: How it is built.
        block_starts: In hours, from 0.
        repeats: Whether the horizon comes round again. Then one round is measured, after some that warm the station up.
    """

    station: Station
    built: AsBuilt
    block_starts: Floats
    repeats: bool = False

    @cached_property
    def mean_hours(self) -> float:
        """The mean charging time."""
        return self.built.mean_hours(self.station)

    @property
    def window_hours(self) -> float:
        """How long a change of one target goes on mattering, about."""
        return max(12.0, 6 * self.mean_hours)

    @cached_property
    def rounds_before(self) -> int:
        """The rounds that warm up, until the stock has turned over a few times."""
        if not self.repeats:
            return 0
        station = self.station
        turnover_hours = station.batteries * station.horizon_hours / max(station.expected_arrivals, 1e-9)
        hours = min(max(24.0, 2 * self.window_hours, 3 * turnover_hours), _MOST_WARM_UP_HOURS)
        return math.ceil(hours / station.horizon_hours - 1e-9)

    @property
    def start_hours(self) -> float:
        """When the round that is measured begins."""
        return self.rounds_before * self.station.horizon_hours

    @property
    def end_hours(self) -> float:
        """When it ends."""
        return self.start_hours + self.station.horizon_hours

    @property
    def total_hours(self) -> float:
        """The length of the course. After a round that repeats there is room to see what its last targets do."""
        return self.end_hours + self.repeats * max(24.0, 2 * self.window_hours)

    @cached_property
    def day_edges(self) -> Floats:
        """The start of each calendar day in the horizon, and then its end."""
        midnights = [
            hours for hours in self.station.clock.midnights() if SAME_TIME < hours < self.station.horizon_hours
        ]
        return np.array([0.0, *midnights, self.station.horizon_hours])

    def _unrolled(self, starts: Floats) -> tuple[Floats, Ints]:
        """Repeat the starts of some stretches over the course. Return the edges, and which stretch each is."""
        horizon = self.station.horizon_hours
        rounds = math.ceil(self.total_hours / horizon - 1e-9)
        edges = (horizon * np.arange(rounds)[:, None] + starts).ravel()
        edges = edges[edges < self.total_hours - SAME_TIME]
        return np.append(edges, self.total_hours), np.arange(len(edges)) % len(starts)

    def unroll(self, table: Piecewise) -> Piecewise:
        """Return a schedule of the horizon over the whole course."""
        edges, places = self._unrolled(table.edges[:-1])
        return Piecewise(edges, table.values[places])

    def pieces(self, penalty_by_day: Floats | None = None, cuts: Floats | None = None) -> Pieces:
        """Return the kernel's timetable. Its pieces also begin at the ``cuts``, which are times within the horizon."""
        station = self.station
        parts = [_merged(station.charger_cost).edges[:-1], _merged(station.limit).edges[:-1], self.day_edges[:-1]]
        starts = np.unique(np.concatenate([*parts, self.block_starts, [] if cuts is None else cuts]))
        starts = starts[np.diff(starts, prepend=-1.0) > SAME_TIME]
        middles = (starts + np.append(starts[1:], station.horizon_hours)) / 2
        if penalty_by_day is None:
            penalty_by_day = np.full(len(self.day_edges) - 1, float(station.penalty))
        edges, places = self._unrolled(starts)
        return Pieces(
            edges=edges,
            charger_cost=station.charger_cost.at(middles)[places].astype(float),
            allowed=station.limit.at(middles)[places].astype(np.int64),
            penalty=Piecewise(self.day_edges, penalty_by_day).at(middles)[places].astype(float),
            block=(np.searchsorted(self.block_starts, middles) - 1)[places],
        )

    @cached_property
    def demand(self) -> Piecewise:
        """The arrival rate over the course."""
        return self.unroll(_merged(self.station.demand))

    @property
    def expected_cars(self) -> float:
        """The cars of one episode of the whole course."""
        return float(self.demand.integral(self.demand.edges[-1:])[0])

    def draw_episodes(self, episodes: int, generator: Generator) -> tuple[Cars, States]:
        """Draw Poisson arrivals with their charging times, and the states at time 0."""
        counts = generator.poisson(self.expected_cars, episodes)
        firsts = np.cumsum(counts + 1) - (counts + 1)
        expected_so_far = self.demand.integral(self.demand.edges)
        arrivals = np.full(counts.sum() + episodes, np.inf)
        for first, count in zip(firsts.tolist(), counts.tolist(), strict=True):
            places = np.sort(generator.random(count)) * expected_so_far[-1]
            arrivals[first : first + count] = np.interp(places, expected_so_far, self.demand.edges)
        station = self.station
        built = self.built
        charges = built.draw_hours(station, generator, len(arrivals))
        depleted = station.scenario.initial_depleted
        initial = built.draw_hours(station, generator, episodes * depleted).reshape(episodes, depleted)
        states = States(
            hours_left=np.zeros((episodes, station.batteries)),
            counts=np.column_stack([np.full(episodes, depleted), firsts, firsts]).astype(np.int64),
            bay=np.tile([np.inf, 0.0], (episodes, 1)),
        )
        states.hours_left[:, :depleted] = -np.sort(-initial, axis=1)
        return Cars(arrivals, charges, float(built.patience_hours), float(built.swap_hours)), states

    @property
    def final_cost_per_hour(self) -> float:
        """What an hour of charging costs if it is still to be done at the horizon."""
        return self.station.scenario.final_charge_cost / self.station.phases.mean_hours

    def is_measured(self, hours: Floats) -> Bools:
        """Return whether these times lie in the round that is measured."""
        return (hours >= self.start_hours) & (hours < self.end_hours)


def piece_at(pieces: Pieces, hours: float) -> int:
    """Return the first piece that begins at this time or later. Past the course it is the number of pieces."""
    return min(int(np.searchsorted(pieces.edges, hours - 1e-7)), len(pieces.block))


def copied(states: States) -> States:
    """Return states that can move on by themselves."""
    return States(states.hours_left.copy(), states.counts.copy(), states.bay.copy())
