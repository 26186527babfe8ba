"""``replay``: policies on the arrivals that really came, beside what the built station does under Poisson arrivals."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from evswap_baselines.planning.outcomes import Outcomes, course_of, play_and_bill
from evswap_baselines.planning.search.finding import PriceCutoff, Seeds
from evswap_baselines.planning.station.built import BuiltStation, load_with_options
from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.views.results import PlanFigures, figures_of
from evswap_baselines.running.sampling import check_sampling
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import Scenario, TooLargeError, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import check_whole
from evswap_gym.errors import warn
from evswap_gym.loading import ScenarioLike
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import station_of

CHANCE_DEVIATIONS = 2.5
"""The standard deviations by which a replay may differ from the prediction by chance, 99 times in 100."""
_ARRIVALS_IN_ALL = 200_000
"""By default, random charging times are drawn again until about this many arrivals have been replayed."""
_MOST_WEEKS = 5000
_FEWEST_FOR_BUNCHING = 40


@dataclass(frozen=True)
class ReplayResult(PlanFigures):
    """One policy on the real arrivals. With random charging times, its figures are means over their draws.

    It has the attributes of ``PlanFigures``, and those below.

    Attributes:
        policy: "schedule", "price-cutoff", "always-on" or "targets".
        cost_half_width: Half the 95% interval of ``cost`` over the draws. It is 0 for a fixed charging time.
        predicted_cost: The mean cost at the same station under Poisson arrivals.
        predicted_lost_swaps: The same for the lost swaps.
        predicted_cost_deviation: The standard deviation of one such episode's cost.
        predicted_lost_swaps_deviation: The same for its lost swaps.
        differs: Whether the cost or the lost swaps are over 2.5 such deviations from the prediction.
    """

    predicted_cost: float
    predicted_lost_swaps: float
    predicted_cost_deviation: float
    predicted_lost_swaps_deviation: float
    differs: bool


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of ``replay``.

    Attributes:
        results: One for each policy.
        arrivals: The cars that came within the horizon.
        predicted_arrivals: The cars that the scenario expects.
        episodes: How often the charging times were drawn. It is 1 for a fixed time.
        note: Where a policy differs from its prediction by more than chance, what would explain that.
        scenario: The station.
        step_edges_hours: The start of each step, and then the horizon.
        lost_so_far: Each policy's lost swaps among the cars that came up to each of those times.
    """

    results: tuple[ReplayResult, ...]
    arrivals: int
    predicted_arrivals: float
    episodes: int
    note: str | None
    scenario: Scenario = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    lost_so_far: dict[str, Floats] = field(repr=False)


def replay(
    scenario: ScenarioLike,
    arrivals: Any,
    *,
    charge_hours: float | None = None,
    durations: Any = None,
    patience_minutes: float | None = None,
    swap_minutes: float | None = None,
    start: Any = None,
    days: int | None = None,
    keep_limits: bool = False,
    targets: Any = None,
    shift_weeks: int = 0,
    episodes: int | None = None,
    seed: int = 0,
    allow_gaps: bool = False,
    **keys: Any,
) -> Replay:
    """Play the paper's optimal schedule, two simple rules and any table on the cars that really came, and bill each.

    Args:
        scenario: A station with no regimes. The replay runs from its ``start``, by default the log's first midnight.
        arrivals: A log with a row for each arrival, as for ``read_demand``.
        charge_hours: As for ``plan``, and so are the next six options.
        durations: A log to draw the charging times from.
        patience_minutes: How long a car waits for its swap to start.
        swap_minutes: How long a swap occupies the bay.
        start: Replaces the scenario's start.
        days: Replaces its horizon by so many calendar days.
        keep_limits: Leave out the peak charges.
        targets: A ``Plan``, or a file that ``evswap plan --csv`` wrote. It adds the last row, "targets".
        shift_weeks: Move the log by this many weeks, so that last year's cars can meet this year's prices.
        episodes: How often to draw random charging times. By default it depends on the length of the log.
        seed: Fixes those draws, and the predictions.
        allow_gaps: Take long silences in the log as hours in which nobody came.
        **keys: How to read the log, as for ``read_demand``.

    Returns:
        Each policy's figures, beside the predictions.

    Raises:
        InputError: The log does not cover the horizon or has a gap, the table does not cover it, or the scenario
            has regimes.
    """
    from evswap_baselines.planning.views.table_files import read_table  # loads pandas
    from evswap_gym.files.arrivals import read_arrivals

    check_sampling(episodes, seed)
    check_whole("shift_weeks", shift_weeks, -_MOST_WEEKS, _MOST_WEEKS)
    loaded = load_with_options(
        scenario, "replay", start, days, keep_limits, charge_hours, durations, patience_minutes, swap_minutes
    )
    log = read_arrivals(arrivals, loaded.timezone, **keys).shifted(7 * int(shift_weeks))
    if loaded.start is None:
        loaded = load_scenario(loaded, start=log.days[0])
    built = BuiltStation.of(loaded)
    table = None if targets is None else read_table(targets, loaded)
    hours = log.hours_on(loaded.clock(), loaded.timezone is not None, allow_gaps)
    course_of(built, repeat=False)  # a course that is too large is refused before the solver runs
    thresholds = _thresholds(loaded)
    course = course_of(built, repeat=False, cuts=[each.edges for each in (thresholds, table and table.rows) if each])
    seeds = Seeds.of(seed)
    policies = {}
    if thresholds is not None:
        policies["schedule"] = course.orders(loaded.batteries, thresholds=thresholds.at(course.middles).astype(int))
    policies["price-cutoff"] = PriceCutoff(course, seeds).orders
    policies["always-on"] = course.always_on
    if table is not None:
        policies["targets"] = table.orders(course)
    if built.has_a_fixed_time:
        episodes = 1
    episodes = episodes or int(np.clip(_ARRIVALS_IN_ALL // max(len(hours), 1), 3, 50))
    replayed = play_and_bill(course, list(policies.values()), seeds.search, episodes, hours)
    predicted = play_and_bill(course, list(policies.values()), seeds.report)
    results = tuple(map(_result, policies, replayed, predicted))
    return Replay(
        results=results,
        arrivals=len(hours),
        predicted_arrivals=course.expected_cars,
        episodes=episodes,
        note=_explanation(course, results, hours),
        scenario=loaded,
        step_edges_hours=course.step_edges.copy(),
        lost_so_far={
            name: np.append(0.0, each.by_step[0].cumsum()) for name, each in zip(policies, replayed, strict=True)
        },
    )


def _thresholds(scenario: Scenario) -> Piecewise | None:
    """Return the thresholds that ``solve`` prints, or None for a station that is too large to solve."""
    try:
        (thresholds,) = optimum_of(station_of(scenario)).thresholds
    except TooLargeError as error:
        warn(f"the row 'schedule' is left out: {str(error).partition(';')[0]}")
        return None
    return thresholds


def _result(name: str, replayed: Outcomes, predicted: Outcomes) -> ReplayResult:
    figures = figures_of(name, replayed)
    cost, cost_deviation = float(predicted.costs.mean()), float(predicted.costs.std(ddof=1))
    lost, lost_deviation = float(predicted.lost.mean()), float(predicted.lost.std(ddof=1))
    cost_differs = abs(figures.cost - cost) > CHANCE_DEVIATIONS * cost_deviation + 1e-6 * abs(cost)
    # A loss that the model all but rules out is still no evidence by itself.
    lost_differs = abs(figures.lost_swaps - lost) > CHANCE_DEVIATIONS * max(lost_deviation, 1.0)
    return ReplayResult(
        **asdict(figures),
        predicted_cost=cost,
        predicted_lost_swaps=lost,
        predicted_cost_deviation=cost_deviation,
        predicted_lost_swaps_deviation=lost_deviation,
        differs=cost_differs or lost_differs,
    )


def _explanation(course: Course, results: tuple[ReplayResult, ...], hours: Floats) -> str | None:
    names = [result.policy for result in results if result.differs]
    if not names:
        return None
    causes = []
    expected = course.expected_cars
    if cause := bunching(hours, course):
        causes.append(cause)
    if abs(len(hours) - expected) > CHANCE_DEVIATIONS * math.sqrt(expected):
        causes.append(
            f"The log has {len(hours):,} arrivals where the scenario expects {expected:,.0f}; fit [demand] to it."
        )
    cause = " ".join(causes) or "The cars come at other times than the scenario's demand says; try a finer profile."
    return f"The replay differs from the prediction by more than chance for: {', '.join(names)}. {cause}"


def bunching(hours: Floats, course: Course) -> str | None:
    """Return a sentence if the cars come in bunches, or more evenly, than Poisson arrivals could by chance.

    The counts of neighbouring stretches with equal expected demand are compared, so a demand profile that is only a
    little off does not pass for bunching.
    """
    total = course.expected_cars
    if not total or len(hours) < _FEWEST_FOR_BUNCHING:
        return None
    # A stretch has about as many cars as come in one charging time, which is what the stock must absorb.
    cars_in_a_stretch = max(len(hours) / course.total_hours * course.built.mean_hours / 2, 2.0)
    pairs = max(int(len(hours) / cars_in_a_stretch / 2), 1)
    counts = np.histogram(course.demand.integral(hours), 2 * pairs, (0, total))[0].reshape(pairs, 2)
    counts = counts[counts.sum(axis=1) > 0]
    dispersion = float(np.mean(np.diff(counts, axis=1)[:, 0] ** 2 / counts.sum(axis=1)))
    if abs(dispersion - 1) < 3 * np.sqrt(2 / len(counts)):
        return None
    if dispersion > 1:
        return (
            f"The cars come in bunches: their counts vary {dispersion:.1f} times as much as Poisson arrivals, which "
            "every prediction assumes, so more are lost."
        )
    return "The cars come more evenly than Poisson arrivals, which every prediction assumes, so fewer are lost."
