"""Playing orders on fresh episodes of the built station, and billing each. Every reported figure comes from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.planning.meter.calendar import calendar_months, cuts_of_the_meter
from evswap_baselines.planning.meter.meter import Month, MonthCharges, bill_load, months_of, net_kwh
from evswap_baselines.planning.station import kernel
from evswap_baselines.planning.station.built import BuiltStation
from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.station.episodes import Episodes
from evswap_baselines.running.threads import ALL_CORES, ThreadPool
from evswap_baselines.solvers.repeating import check_can_repeat
from evswap_gym import TooLargeError
from evswap_gym.base.arrays import Floats
from evswap_gym.base.waiting import track

MOST_EVENTS = 1_650_000
"""The cars and the pieces of one episode."""
_EVENTS_AT_ONCE = 2_000_000
_CARS_IN_ALL = 1_000_000
_FEWEST_EPISODES = 30
_MOST_EPISODES = 4000
_MOST_PIECES_IN_ALL = 20_000_000


def course_of(built: BuiltStation, repeat: bool, cuts: Sequence[Floats] = ()) -> Course:
    """Return a station's course, with pieces that also begin at ``cuts``. Refuse one that cannot be played."""
    scenario = built.scenario
    clock = scenario.clock()
    rounds = 1
    if repeat:
        cycles = {f"site.{key}": each.cycle_hours() for key, each in getattr(scenario.site, "schedules", {}).items()}
        for times in scenario.times_of_charges:
            if times.days != "all":
                cycles["a charge on weekdays or weekends"] = 168.0
            if times.hours != ("00:00-24:00",):
                cycles["a charge in certain hours"] = 24.0
        check_can_repeat(scenario, cycles)
        rounds = max(round(calendar_months(clock)[0].whole_hours / clock.horizon_hours), 1)
    course = Course(built, clock, np.concatenate([cuts_of_the_meter(scenario, clock), *cuts]), repeat, rounds)
    events = (course.expected_cars + course.round_pieces) * course.total_hours / clock.horizon_hours
    if events > MOST_EVENTS:
        raise TooLargeError(
            f"an episode would have {events:,.0f} cars and steps, and the limit is {MOST_EVENTS:,}; take a shorter "
            "horizon, or a longer step_hours"
        )
    return course


def cars_of(course: Course) -> float:
    """Return the size of one episode of the whole course, in cars."""
    return course.expected_cars * course.total_hours / course.clock.horizon_hours + course.scenario.batteries


def _about_its_pieces(course: Course) -> float:
    """Return about how many pieces it has. The cuts of a replay do not count, so that it meets a plan's episodes."""
    in_a_round = len(course.step_edges) + sum(len(table.values) for table in course.tables.values())
    return in_a_round * course.total_hours / course.clock.horizon_hours


def default_episodes(course: Course) -> int:
    """Return how many episodes give a table's figures."""
    wanted = min(_CARS_IN_ALL / cars_of(course), _MOST_PIECES_IN_ALL / _about_its_pieces(course))
    return int(np.clip(wanted, _FEWEST_EPISODES, _MOST_EPISODES))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What some orders did in each episode, over all the rounds that are measured. The last axis is the episodes'.

    Attributes:
        course: What was played.
        months: Its months.
        charges: What the meter charged in each.
        owed_cost: The cost of the charging that was still to be done at the horizon.
        lost_by_month: The cars that were lost.
        lost_by_day: The same for each calendar day of the horizon. A car counts on the day on which it came.
        served: The cars that were served.
        waited_hours: How long those waited in all.
        energy_kwh: The chargers' energy.
        cars_by_day: The mean number of cars that came.
        by_step: The means of the lost cars, the ready batteries and the power at the meter in each step of a round.
    """

    course: Course
    months: list[Month]
    charges: list[MonthCharges]
    owed_cost: Floats
    lost_by_month: Floats
    lost_by_day: Floats
    served: Floats
    waited_hours: Floats
    energy_kwh: Floats
    cars_by_day: Floats
    by_step: Floats

    @cached_property
    def lost(self) -> Floats:
        """The cars that were lost."""
        return np.asarray(self.lost_by_day.sum(axis=0))

    @cached_property
    def paid(self) -> Floats:
        """All that the meter charged, apart from the fixed charges."""
        return np.asarray(np.sum([each.total for each in self.charges], axis=0))

    @cached_property
    def costs(self) -> Floats:
        """The cost of one round: what is paid, the penalties and the charging that is owed."""
        return (self.paid + self.course.scenario.lost_swap_penalty * self.lost + self.owed_cost) / self.course.rounds

    @property
    def served_share(self) -> float:
        """The share of all the cars that was served."""
        return float(np.clip(1 - self.lost.mean() / max(self.cars_by_day.sum(), 1e-12), 0, 1))

    @property
    def service_by_day(self) -> Floats:
        """The share of each day's cars that was served."""
        return np.clip(1 - self.lost_by_day.mean(axis=1) / np.maximum(self.cars_by_day, 1e-12), 0, 1)


def play_and_bill(
    course: Course,
    policies: Sequence[kernel.Orders],
    seed: np.random.SeedSequence,
    episodes: int | None = None,
    logged_arrivals: Floats | None = None,
) -> list[Outcomes]:
    """Play each policy's orders on the same episodes, with Poisson arrivals or those of a log."""
    episodes = episodes or default_episodes(course)
    cars = cars_of(course) + (0 if logged_arrivals is None else len(logged_arrivals))
    at_once = max(1, int(_EVENTS_AT_ONCE / (cars + _about_its_pieces(course))))
    sizes = np.diff([*range(0, episodes, at_once), episodes]).tolist()
    generator = np.random.default_rng(seed)
    months = months_of(course)
    batches = []
    with ThreadPool(ALL_CORES) as threads:
        for size in track(sizes, "Playing the episodes"):
            drawn = Episodes.draw(course, size, generator, threads, logged_arrivals)
            cars_by_day = _cars_by_day(drawn) / size
            batches.append([_play_batch(drawn, months, orders, cars_by_day) for orders in policies])
    return [_joined(parts, sizes) for parts in zip(*batches, strict=True)]


def _cars_by_day(drawn: Episodes) -> Floats:
    course = drawn.course
    hours = drawn.cars.arrival_hours - course.edges[course.measured.start]
    hours = hours[(hours >= 0) & (hours < course.rounds * course.clock.horizon_hours)]
    return np.histogram(hours % course.clock.horizon_hours, course.day_edges)[0].astype(float)


def _play_batch(drawn: Episodes, months: list[Month], orders: kernel.Orders, cars_by_day: Floats) -> Outcomes:
    course = drawn.course
    measured = course.measured
    states = drawn.first_states.copy()
    drawn.play(states, slice(0, measured.start), orders)
    played = drawn.play(states, measured, kernel.Orders(*(each[measured] for each in orders)), with_stock=True)
    owed_cost: Floats = np.zeros(len(played.totals))
    if not course.repeats:  # otherwise the queue and the stock carry over
        played.lost[:, -1] += played.totals[:, kernel.WAITING]
        owed_cost = course.final_cost_of_an_owed_hour() * played.totals[:, kernel.HOURS_OWED]

    def in_a_round(values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), course.rounds, -1).sum(axis=1))

    first_of_day, first_of_step = (
        np.flatnonzero(np.diff(each[course.first_round], prepend=-1)) for each in (course.day, course.step)
    )
    lost = in_a_round(played.lost)
    kwh = in_a_round(net_kwh(course, measured, played.charger_hours.mean(axis=0, keepdims=True)))[0]
    by_step = [
        np.add.reduceat(lost.mean(axis=0), first_of_step),
        in_a_round(played.ready).mean(axis=0)[first_of_step],
        np.add.reduceat(kwh, first_of_step) / np.diff(course.step_edges),
    ]
    return Outcomes(
        course=course,
        months=months,
        charges=bill_load(months, played.charger_hours),
        owed_cost=owed_cost,
        lost_by_month=np.add.reduceat(played.lost, [each.pieces.start - measured.start for each in months], axis=1).T,
        lost_by_day=np.add.reduceat(lost, first_of_day, axis=1).T,
        served=played.totals[:, kernel.SERVED],
        waited_hours=played.totals[:, kernel.WAITED_HOURS],
        energy_kwh=played.charger_hours.sum(axis=1) * course.scenario.charger_kw,
        cars_by_day=cars_by_day,
        by_step=np.array(by_step) / course.rounds,
    )


def _joined(parts: Sequence[Outcomes], sizes: list[int]) -> Outcomes:
    def side_by_side(batches: Sequence[object], names: Sequence[str]) -> dict[str, Floats]:
        return {name: np.concatenate([getattr(each, name) for each in batches], axis=-1) for name in names}

    by_month = zip(*(part.charges for part in parts), strict=True)
    by_episode = ("owed_cost", "lost_by_month", "lost_by_day", "served", "waited_hours", "energy_kwh")
    return Outcomes(
        course=parts[0].course,
        months=parts[0].months,
        charges=[MonthCharges(**side_by_side(each, list(vars(each[0])))) for each in by_month],
        cars_by_day=np.average([part.cars_by_day for part in parts], axis=0, weights=sizes),
        by_step=np.average([part.by_step for part in parts], axis=0, weights=sizes),
        **side_by_side(parts, by_episode),
    )
