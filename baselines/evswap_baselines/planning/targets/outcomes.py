"""What a table of targets does on fresh episodes of the built station."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evswap_baselines.planning.targets import kernel
from evswap_baselines.planning.targets.course import Course, piece_at
from evswap_gym.base.arrays import Floats, Ints

OFF = -(10**9)
"""A target at which nothing charges, not even for a car that waits."""
_CARS_AT_ONCE = 2_000_000
_CARS_IN_ALL = 1_000_000
_FEWEST_EPISODES = 30
_MOST_EPISODES = 4000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The totals of each episode, over the round that is measured. A car counts on the day on which it arrives."""

    costs: Floats
    energy_kwh: Floats
    served: Floats
    waited_hours: Floats
    lost_by_day: Floats
    """Of shape (episodes, days)."""
    mean_ready: Floats
    """The mean number of ready batteries at the start of each step, if it was asked for."""

    @property
    def lost(self) -> Floats:
        """The cars that were lost in each episode."""
        lost: Floats = self.lost_by_day.sum(axis=1)
        return lost


def default_episodes(course: Course) -> int:
    """Return how many episodes give a table's figures."""
    size = course.expected_cars + course.station.batteries
    return int(np.clip(_CARS_IN_ALL / size, _FEWEST_EPISODES, _MOST_EPISODES))


def expected_by_day(course: Course) -> Floats:
    """Return the cars that are expected on each calendar day."""
    return np.diff(course.station.demand.integral(course.day_edges))


def service_by_day(course: Course, lost_by_day: Floats) -> Floats:
    """Return the share of each day's expected cars that is served, if so many are lost on average."""
    return np.clip(1 - lost_by_day / np.maximum(expected_by_day(course), 1e-12), 0, 1)


def play_table(
    course: Course, targets: Ints, seed: np.random.SeedSequence, episodes: int | None = None, with_stock: bool = False
) -> Outcomes:
    """Play a target for each block. One seed gives every table the same cars."""
    episodes = episodes or default_episodes(course)
    at_once = max(1, int(_CARS_AT_ONCE / (course.expected_cars + course.station.batteries)))
    generator = np.random.default_rng(seed)
    sizes = np.diff([*range(0, episodes, at_once), episodes]).tolist()
    parts = [_play_batch(course, targets, size, generator, with_stock) for size in sizes]
    *by_episode, mean_ready = zip(*(vars(part).values() for part in parts), strict=True)
    return Outcomes(*map(np.concatenate, by_episode), np.average(mean_ready, axis=0, weights=sizes))  # type: ignore[call-arg]


def _play_batch(
    course: Course, targets: Ints, episodes: int, generator: np.random.Generator, with_stock: bool
) -> Outcomes:
    station = course.station
    step_starts = station.step_edges[:-1] if with_stock else np.zeros(1)
    pieces = course.pieces(cuts=step_starts)
    cars, states = course.draw_episodes(episodes, generator)
    firsts = states.counts[:, kernel.NEXT_ARRIVAL].copy()
    swap_starts = np.full(len(cars.arrival_hours), np.nan)

    def advance(first_hours: float, end_hours: float) -> Floats:
        span = piece_at(pieces, first_hours), piece_at(pieces, end_hours)
        return kernel.advance(cars, states, pieces, targets, *span, True, swap_starts)

    advance(0.0, course.start_hours)
    edges = np.append(course.start_hours + step_starts, course.end_hours)
    sums = np.zeros((episodes, 5))
    mean_ready = []
    for first_hours, end_hours in pairwise(edges):
        in_bay = states.bay[:, kernel.BAY_FREE_AT] < np.inf
        mean_ready.append(station.batteries - np.mean(states.counts[:, kernel.DEPLETED] + in_bay))
        totals = advance(first_hours, end_hours)
        sums += totals
    charging_costs = sums[:, kernel.CHARGING_COST]
    if course.repeats:
        advance(course.end_hours, course.total_hours)  # the cars in the queue carry over
    else:
        charging_costs = charging_costs + course.final_cost_per_hour * totals[:, kernel.HOURS_OWED]

    measured = np.flatnonzero(course.is_measured(cars.arrival_hours))
    episode_of = np.searchsorted(firsts, measured, "right") - 1
    waits = swap_starts[measured] - cars.arrival_hours[measured]
    is_lost = np.isnan(waits)
    days = len(course.day_edges) - 1
    day_of = np.searchsorted(course.day_edges[1:-1], cars.arrival_hours[measured] - course.start_hours, "right")
    lost_by_day = np.bincount(episode_of * days + day_of, is_lost, episodes * days).reshape(episodes, days)
    return Outcomes(
        costs=charging_costs + station.penalty * lost_by_day.sum(axis=1),
        energy_kwh=sums[:, kernel.CHARGER_HOURS] * station.scenario.charger_kw,
        served=np.bincount(episode_of, ~is_lost, episodes).astype(float),
        waited_hours=np.bincount(episode_of, np.nan_to_num(waits), episodes).astype(float),
        lost_by_day=lost_by_day.astype(float),
        mean_ready=np.array(mean_ready),
    )
