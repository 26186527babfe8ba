"""Finding a table: the search, the guard against a worse result than a simple rule's, and the least service."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.planning.outcomes import Outcomes, default_episodes, play_and_bill
from evswap_baselines.planning.search.rows import Rows, Table
from evswap_baselines.planning.search.searching import ROUNDS, Search
from evswap_baselines.planning.search.service import Service, with_service
from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.station.kernel import Orders
from evswap_baselines.running.sampling import cheapest_place
from evswap_baselines.running.threads import ALL_CORES, ThreadPool

_CUTOFFS_AT_ONCE = 9


@dataclass(frozen=True)
class Seeds:
    """The episodes that guide the search, those that choose among tables, and those that are reported."""

    search: np.random.SeedSequence
    choice: np.random.SeedSequence
    report: np.random.SeedSequence

    @classmethod
    def of(cls, seed: int) -> "Seeds":
        """Return three streams that share nothing."""
        return cls(*np.random.SeedSequence(seed).spawn(3))


@dataclass(frozen=True, eq=False)
class PriceCutoff:
    """The rule that charges all or nothing in each step, up to the best single price for the built station."""

    course: Course
    seeds: Seeds

    def _orders_up_to(self, price: float) -> Orders:
        batteries = self.course.scenario.batteries
        is_off = self._step_prices[self.course.step] > price
        return self.course.orders(batteries, thresholds=np.where(is_off, batteries + 1, 0))

    @cached_property
    def _step_prices(self) -> np.ndarray:
        edges = self.course.step_edges
        return self.course.tables["price"].means(edges[:-1], edges[1:])

    @cached_property
    def price(self) -> float:
        """That price. A spread of the prices is tried, and narrowed around the best."""
        prices = np.append(-np.inf, np.unique(self._step_prices))
        episodes = default_episodes(self.course) // 4

        def costs_at(places: list[int]) -> list[float]:
            played = play_and_bill(self.course, [*map(self._orders_up_to, prices[places])], self.seeds.choice, episodes)
            return [each.costs.mean() for each in played]

        return float(prices[cheapest_place(costs_at, len(prices) - 1, _CUTOFFS_AT_ONCE)])

    @property
    def orders(self) -> Orders:
        """The rule's orders."""
        return self._orders_up_to(self.price)


def find_table(rows: Rows, seeds: Seeds, service: Service, cutoff: PriceCutoff | None) -> Table:
    """Return the cheapest table that is found among those that give the service.

    With no ``cutoff`` to beat, the search is a rough one: it chooses the limits, and does not move the rows.

    Raises:
        InputError: Always charging does not give the service.
    """
    course = rows.course
    rounds = ROUNDS if cutoff else 0

    def outcomes_of(tables: list[Table]) -> list[Outcomes]:
        episodes = default_episodes(course) // (1 if cutoff else 2)
        return play_and_bill(course, [rows.orders(table) for table in tables], seeds.choice, episodes)

    service.check_is_possible(course, seeds.choice)
    with ThreadPool(ALL_CORES) as threads:
        search = Search(rows, seeds.search, threads)
        penalty = np.full(len(course.lengths), float(course.scenario.lost_swap_penalty))
        simple = [rows.always_on(), rows.off_above(-np.inf), *([rows.off_above(cutoff.price)] if cutoff else [])]
        tables = [*simple, search.rough(penalty)]
        played = outcomes_of(tables)
        if cutoff and not service.days_short(played[-1], played[0]).any():
            tables.append(search.improve(tables[-1], penalty, rounds))
            played += outcomes_of(tables[-1:])
        if service.days_short(played[-1], played[0]).any():
            for table, outcomes in with_service(
                search, service, rounds, played[0], lambda each: outcomes_of([each])[0]
            ):
                tables.append(table)
                played.append(outcomes)
    enough = [place for place, each in enumerate(played) if not service.days_short(each, played[0]).any()]
    best = min(enough, key=lambda place: played[place].costs.mean())
    best_simple = min((place for place in enough if place < len(simple)), key=lambda place: played[place].costs.mean())
    # A table must beat the simple rules by more than chance, so that it does so on other episodes too.
    savings = played[best_simple].costs - played[best].costs
    return tables[best if savings.mean() > 3 * savings.std() / np.sqrt(len(savings)) else best_simple]
