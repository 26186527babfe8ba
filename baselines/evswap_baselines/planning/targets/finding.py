"""Finding a table: the two stages, the guard against a worse result, and the least daily service."""

from dataclasses import dataclass, replace

import numpy as np

from evswap_baselines.planning.targets.course import Course
from evswap_baselines.planning.targets.first_guess import first_guess
from evswap_baselines.planning.targets.outcomes import OFF, Outcomes, default_episodes, play_table, service_by_day
from evswap_baselines.planning.targets.search import Search
from evswap_baselines.running.progress import bar
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints

_ROUNDS = 3
_PENALTY_SCALES = (1.0, 1.15, 1.5)
"""The first stage tends to expect too few lost cars, so it is also solved with higher penalties."""
_PENALTY_FACTOR = 1.3
"""By how much the penalty of a day that serves too few is raised, each time."""
_MOST_RAISES = 40
_MOST_FURTHER_ROUNDS = 8
_CUTOFFS_AT_ONCE = 9


@dataclass(frozen=True)
class Seeds:
    """The episodes that move the targets, those that choose among tables, and those that are reported."""

    search: np.random.SeedSequence
    choice: np.random.SeedSequence
    report: np.random.SeedSequence

    @classmethod
    def of(cls, seed: int) -> "Seeds":
        """Return three streams that share nothing."""
        return cls(*np.random.SeedSequence(seed).spawn(3))


def always_on(course: Course) -> Ints:
    """Return the table that keeps every battery ready or charging."""
    return np.full(len(course.block_starts), course.station.batteries, np.int64)


def _usual_penalties(course: Course) -> Floats:
    return np.full(len(course.day_edges) - 1, float(course.station.penalty))


def _cheapest(course: Course, tables: list[Ints], seeds: Seeds, episodes: int | None = None) -> Ints:
    return min(tables, key=lambda table: play_table(course, table, seeds.choice, episodes).costs.mean())


def rough_table(course: Course, seeds: Seeds) -> Ints:
    """Return the first stage's best table, unless always charging is better."""
    tables = [first_guess(course, scale * _usual_penalties(course)) for scale in _PENALTY_SCALES]
    return _cheapest(course, [*tables, always_on(course)], seeds, default_episodes(course) // 4)


def price_cutoff(course: Course, seeds: Seeds) -> tuple[Course, Ints]:
    """Return the rule that charges all or nothing, up to the best single price for the built station.

    It may change at any step, so it comes with a course of its own.
    """
    station = course.station
    prices = station.step_charger_cost[:, 0]
    by_step = replace(course, block_starts=station.step_edges[:-1])
    cutoffs = np.append(-np.inf, np.unique(prices))
    costs: dict[int, float] = {}

    def table(place: int) -> Ints:
        return np.where(prices <= cutoffs[place], station.batteries, OFF)

    low, high = 0, len(cutoffs) - 1
    while True:  # a spread of the prices is tried, and narrowed around the best
        tried = np.unique(np.linspace(low, high, _CUTOFFS_AT_ONCE).round().astype(int)).tolist()
        for place in set(tried) - set(costs):
            costs[place] = play_table(by_step, table(place), seeds.choice, default_episodes(course) // 4).costs.mean()
        if len(tried) > high - low:
            return by_step, table(min(costs, key=costs.__getitem__))
        best = tried.index(min(tried, key=costs.__getitem__))
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]


def _rounds(search: Search, targets: Ints, penalties: Floats, rounds: int, label: str) -> list[Ints]:
    """Return the table after each round, until one changes nothing."""
    tables = [targets]
    with bar(label) as update:

        def report(share: float) -> None:
            update((len(tables) - 1 + share) / rounds)

        for _ in range(rounds):
            tables.append(search.improve(tables[-1], penalties, report))
            if np.array_equal(tables[-1], tables[-2]):
                break
    return tables


def find_table(course: Course, seeds: Seeds, min_daily_service: float = 0.0) -> Ints:
    """Return a target for each block. It costs no more than always charging, on the episodes that choose it."""
    search = Search(course, seeds.search)
    floor = _ServiceFloor(course, seeds, min_daily_service) if min_daily_service else None
    tables = _rounds(search, rough_table(course, seeds), _usual_penalties(course), _ROUNDS, "Searching for targets")
    best = _cheapest(course, [tables[-1], tables[0], always_on(course)], seeds)
    if floor is None or not floor.days_short(best).any():
        return best
    return floor.raise_penalties(search)


class _ServiceFloor:
    """The least share of each day's expected cars that must be served.

    Raises:
        InputError: Always charging does not serve that share.
    """

    def __init__(self, course: Course, seeds: Seeds, share: float) -> None:
        self._course = course
        self._seeds = seeds
        self._share = share
        best = self._play(course, always_on(course))
        service = service_by_day(course, best.lost_by_day.mean(axis=0))
        if service.min() < share:
            raise InputError(self._why_impossible(service))
        self._best_possible = service

    def _play(self, course: Course, targets: Ints) -> Outcomes:
        return play_table(course, targets, self._seeds.choice)

    def _why_impossible(self, service: Floats) -> str:
        course = self._course
        day = int(service.argmin())
        no_bay = replace(course, built=replace(course.built, swap_hours=0.0))
        without_bay = service_by_day(no_bay, self._play(no_bay, always_on(no_bay)).lost_by_day.mean(axis=0)).min()
        if without_bay >= self._share:
            cause = f"The bay is the cause: with swaps that take no time, the worst day would serve {without_bay:.1%}"
        else:
            cause = "The bay is not the cause, or not the only one: the station needs more batteries, chargers or power"
        return (
            f"no table can serve {100 * self._share:g}% of the cars on every day, as always charging serves only "
            f"{service[day]:.1%} on {day_name(course, day)}. {cause}"
        )

    def days_short(self, targets: Ints) -> np.ndarray:
        """Return which days do not reach the share by a margin, which makes it hold on other episodes too."""
        lost = self._play(self._course, targets).lost_by_day
        margin = 3 * lost.std(axis=0) * np.sqrt(2 / len(lost))
        is_sure = service_by_day(self._course, lost.mean(axis=0) + margin) >= self._share
        return ~is_sure & (service_by_day(self._course, lost.mean(axis=0)) < self._best_possible)

    def _raised(self, penalties: Floats, is_short: np.ndarray) -> Floats:
        least = self._course.station.battery_value / 4
        return np.where(is_short, np.maximum(penalties * _PENALTY_FACTOR, least), penalties)

    def raise_penalties(self, search: Search) -> Ints:
        """Return the cheapest table found that serves enough, by raising the penalty of each day that does not."""
        course = self._course
        penalties = _usual_penalties(course)
        enough = [always_on(course)]
        for _ in range(_MOST_RAISES):  # the first stage is quick, and finds about how high
            targets = first_guess(course, penalties)
            is_short = self.days_short(targets)
            if not is_short.any():
                enough.append(targets)
                break
            penalties = self._raised(penalties, is_short)
        penalties = np.maximum(penalties / _PENALTY_FACTOR**2, _usual_penalties(course))
        for _ in range(_MOST_FURTHER_ROUNDS):
            targets = _rounds(search, targets, penalties, 1, "Raising the daily service")[-1]
            is_short = self.days_short(targets)
            if not is_short.any():
                enough.append(targets)
                break
            penalties = self._raised(penalties, is_short)
        return _cheapest(course, enough, self._seeds)


def day_name(course: Course, day: int) -> str:
    """Return a calendar day of the horizon as a person would name it."""
    return course.station.clock.label(course.day_edges[day]).rpartition(" ")[0]
