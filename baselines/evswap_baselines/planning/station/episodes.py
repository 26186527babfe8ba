"""Sampled episodes of a course, and playing orders on them. Every table that is tried meets the same cars."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.station.kernel import Cars, Orders, Played, States, advance
from evswap_baselines.running.threads import ThreadPool
from evswap_gym.base.arrays import Floats

_PIECES_WORTH_A_THREAD = 4000


@dataclass(frozen=True, eq=False)
class Episodes:
    """The cars of some episodes, and their states at time 0."""

    course: Course
    cars: Cars
    first_states: States
    threads: ThreadPool

    @classmethod
    def draw(
        cls, course: Course, count: int, generator: Generator, threads: ThreadPool, logged: Floats | None = None
    ) -> "Episodes":
        """Draw the charging times, and Poisson arrivals unless the times of ``logged`` ones are given."""
        expected_so_far = course.demand.integral(course.demand.edges)
        counts = generator.poisson(expected_so_far[-1], count) if logged is None else np.full(count, len(logged))
        firsts = np.cumsum(counts + 1) - (counts + 1)
        arrivals = np.full(counts.sum() + count, np.inf)
        for first, cars in zip(firsts.tolist(), counts.tolist(), strict=True):
            if logged is None:
                places = np.sort(generator.random(cars)) * expected_so_far[-1]
                arrivals[first : first + cars] = np.interp(places, expected_so_far, course.demand.edges)
            else:
                arrivals[first : first + cars] = logged
        built = course.built
        charges = built.draw_hours(generator, len(arrivals))
        depleted = course.scenario.initial_depleted
        initial = built.draw_hours(generator, count * depleted).reshape(count, depleted)
        states = States(
            hours_left=np.zeros((count, course.scenario.batteries)),
            counts=np.column_stack([np.full(count, depleted), firsts, firsts]).astype(np.int64),
            bay=np.tile([np.inf, 0.0], (count, 1)),
        )
        states.hours_left[:, :depleted] = -np.sort(-initial, axis=1)
        return cls(course, Cars(arrivals, charges, built.patience_hours, built.swap_hours), states, threads)

    def play(self, states: States, pieces: slice, orders: Orders, with_stock: bool = False) -> Played:
        """Move the states on through some pieces, under the orders for those pieces, and return what happened."""
        shape = len(states.bay), pieces.stop - pieces.start
        ready = np.zeros(shape if with_stock else (shape[0], 0))
        played = Played(np.zeros(shape), np.zeros(shape), ready, np.zeros((shape[0], 4)))
        bounds = [0, shape[0]]
        if shape[0] * shape[1] >= _PIECES_WORTH_A_THREAD:
            bounds = self.threads.even_bounds(shape[0])
        edges = self.course.edges[pieces.start : pieces.stop + 1]
        self.threads.run_ranges(advance, bounds, self.cars, states, edges, orders, played)
        return played
