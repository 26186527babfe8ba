"""The least share of the cars that a table must serve. The search gets there by counting a higher penalty."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from evswap_baselines.planning.outcomes import Outcomes, play_and_bill
from evswap_baselines.planning.search.rows import Rows, Table
from evswap_baselines.planning.search.searching import Search
from evswap_baselines.planning.station.course import Course
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.model.as_built import AsBuiltTable

_FIRST_FACTOR = 1.4
"""By how much the penalty of a day that serves too few is raised at first."""
_MOST_RAISES = 30
_FURTHER_TRIES = 7


class ServiceOutOfReachError(InputError):
    """Even always charging serves too few of the cars."""


@dataclass(frozen=True)
class Service:
    """The least share to serve of all the cars, and of each calendar day's."""

    overall: float = 0.0
    daily: float = 0.0

    def __post_init__(self) -> None:
        for name, share in (("min_service", self.overall), ("min_daily_service", self.daily)):
            if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= 1:
                raise InputError(f"{name} is a share from 0 to 1, such as 0.95, not {share!r}")

    def is_given_by(self, outcomes: Outcomes) -> bool:
        """Return whether the mean shares are high enough."""
        return outcomes.served_share >= self.overall and outcomes.service_by_day.min() >= self.daily

    def days_short(self, outcomes: Outcomes, always_on: Outcomes) -> Bools:
        """Return which days must serve more: all, if the whole horizon must.

        A share must be reached by a margin, so that it holds on other episodes too, unless always charging does no
        better.
        """

        def is_short(lost: Floats, least_lost: Floats, cars: Floats, share: float) -> Bools:
            margin = 3 * lost.std(axis=-1) * np.sqrt(2 / lost.shape[-1])
            mean = lost.mean(axis=-1)
            return np.asarray((share > 0) & (mean + margin > (1 - share) * cars) & (mean > least_lost.mean(axis=-1)))

        by_day = is_short(outcomes.lost_by_day, always_on.lost_by_day, outcomes.cars_by_day, self.daily)
        return by_day | is_short(outcomes.lost, always_on.lost, outcomes.cars_by_day.sum(), self.overall)

    def check_is_possible(self, course: Course, seed: np.random.SeedSequence) -> None:
        """Raise ``ServiceOutOfReachError``, and say whether the bay is the cause, if no table can give the service."""
        if not (self.overall or self.daily):
            return
        best = always_charging(course, seed)
        if self.is_given_by(best):
            return
        no_bay = always_charging(without_the_bay(course), seed)
        if best.served_share < self.overall:
            asked = f"{100 * self.overall:g}% of the cars, as always charging serves only {best.served_share:.1%}"
            otherwise = f"it would serve {no_bay.served_share:.1%}"
        else:
            day = int(best.service_by_day.argmin())
            asked = (
                f"{100 * self.daily:g}% of the cars on every day, as always charging serves only "
                f"{best.service_by_day[day]:.1%} on {course.day_name(day)}"
            )
            otherwise = f"the worst day would serve {no_bay.service_by_day.min():.1%}"
        cause = "The bay is not the cause, or not the only one: the station needs more batteries, chargers or power"
        if self.is_given_by(no_bay):
            cause = f"The bay is the cause: with swaps that take no time, {otherwise}"
        raise ServiceOutOfReachError(f"no table can serve {asked}. {cause}")


def always_charging(course: Course, seed: np.random.SeedSequence) -> Outcomes:
    """Return what always charging does, which serves the most cars."""
    return play_and_bill(course, [course.always_on], seed)[0]


def without_the_bay(course: Course) -> Course:
    """Return the course of the same station with swaps that take no time."""
    keys = course.scenario.as_built.keys.model_copy(update={"swap_minutes": 0.0})
    scenario = course.scenario.model_copy(update={"as_built": AsBuiltTable(keys)})
    return replace(course, built=replace(course.built, scenario=scenario))


def _pieces_like(rows: Rows, days: Bools) -> Bools:
    """Return the pieces of these days, and under a tariff of all the days that share rows with them."""
    is_chosen = np.zeros(len(rows.hours), bool)
    is_chosen[rows.of_piece[days[rows.course.day]]] = True
    return is_chosen[rows.of_piece]


def with_service(
    search: Search, service: Service, rounds: int, always_on: Outcomes, play: Callable[[Table], Outcomes]
) -> Iterator[tuple[Table, Outcomes]]:
    """Yield tables that were found with higher penalties on the days that serve too few, each with what it does.

    The penalties are first raised until a rough table serves enough. Its limits are whole chargers, so it may serve far
    more than is asked. The limits are then kept, and the penalties are moved by ever smaller factors.
    """
    rows = search.rows
    course = rows.course
    usual = float(course.scenario.lost_swap_penalty)
    least_raise = max(course.price.max() * course.scenario.charger_kw * course.built.mean_hours / 4, 1e-3)
    penalty = np.full(len(course.lengths), usual)
    lower = penalty
    for _ in range(_MOST_RAISES):
        table = search.rough(penalty)
        outcomes = play(table)
        is_short = _pieces_like(rows, service.days_short(outcomes, always_on))
        if not is_short.any():
            break
        lower = penalty
        penalty = np.where(is_short, np.maximum(penalty * _FIRST_FACTOR, least_raise), penalty)
    for _ in range(2):  # a lower penalty may give lower limits that still do
        between = np.sqrt(np.maximum(lower, 1e-9) * penalty)
        trial = search.rough(between)
        if service.days_short(tried := play(trial), always_on).any():
            lower = between
        else:
            table, outcomes, penalty = trial, tried, between
    yield table, outcomes
    factor = _FIRST_FACTOR
    was_short = False
    for _ in range(_FURTHER_TRIES):
        table = search.best_first_table(penalty, table)
        table = search.improve(table, penalty, min(rounds, 1), keep_limits=True)
        outcomes = play(table)
        yield table, outcomes
        is_short = _pieces_like(rows, service.days_short(outcomes, always_on))
        if not is_short.any() and penalty.max() <= usual:
            return
        was_short |= bool(is_short.any())
        if was_short:
            factor **= 0.6
        if is_short.any():
            penalty = np.where(is_short, np.maximum(penalty * factor, least_raise), penalty)
        else:
            penalty = np.maximum(penalty / factor, usual)
