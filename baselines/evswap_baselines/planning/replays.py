"""``replay``: policies on the arrivals that really came, beside what a model predicted for them."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from evswap_baselines.planning.log_checks import bunching
from evswap_baselines.planning.replayed_policies import Prediction, replayed_policies
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_baselines.planning.targets.table_rows import targets_on
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.episodes import Estimate, check_sampling
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation import reference
from evswap_gym.simulation.simulator import spawn_generators
from evswap_gym.simulation.station import Station, station_of

if TYPE_CHECKING:
    from evswap_gym import Durations

CHANCE_DEVIATIONS = 2.5
"""The standard deviations by which a replay may differ from the prediction by chance, 99 times in 100."""
_ARRIVALS_IN_ALL = 50_000
"""By default, random charging times are drawn again until about this many arrivals have been replayed."""
_MOST_SUGGESTED_PHASES = 8
_QUICK_STATES = 100_000
_MOST_WEEKS = 5000


@dataclass(frozen=True)
class ReplayResult:
    """One policy on the real arrivals. With random charging times, its figures are means over their draws.

    Attributes:
        policy: "schedule", "price-cutoff", "always-on" or "targets".
        cost: The cost of the energy and of the lost swaps.
        lost_swaps: The cars that got no battery.
        predicted_cost: The expected cost in the scenario's model. For "targets" that is the built station, under
            Poisson arrivals.
        predicted_lost_swaps: The expected lost swaps in that model.
        cost_half_width: Half the 95% interval of ``cost`` over the draws. It is 0 for a fixed charging time.
        predicted_cost_deviation: The standard deviation of one episode's cost in the model.
        predicted_lost_swaps_deviation: The same for its lost swaps.
        differs: Whether the cost or the lost swaps are over 2.5 such deviations from the prediction.
    """

    policy: str
    cost: float
    lost_swaps: float
    predicted_cost: float
    predicted_lost_swaps: float
    cost_half_width: float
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
        better_charging: The ``[charging]`` table that would fit the replayed times better, if there is one.
        scenario: The station.
        step_edges_hours: The start of each step, and then the horizon.
        lost_so_far: Each policy's lost swaps up to each of those times.
    """

    results: tuple[ReplayResult, ...]
    arrivals: int
    predicted_arrivals: float
    episodes: int
    note: str | None
    better_charging: dict[str, Any] | None
    scenario: Scenario = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    lost_so_far: dict[str, Floats] = field(repr=False)


def replay(
    scenario: ScenarioLike,
    arrivals: Any,
    *,
    charge_hours: float | None = None,
    durations: "Durations | Any" = None,
    patience_minutes: float | None = None,
    swap_minutes: float | None = None,
    targets: Any = None,
    shift_weeks: int = 0,
    episodes: int | None = None,
    seed: int = 0,
    allow_gaps: bool = False,
    **keys: Any,
) -> Replay:
    """Play the optimal schedule, two simple rules and any table of targets on the arrivals that really came.

    Chargers go to the batteries with the least time left, and interrupted charging resumes. The options from
    ``charge_hours`` to ``swap_minutes`` override those of the scenario's ``[as_built]`` table.

    Args:
        scenario: A station with no regimes. The replay runs from its ``start``, by default the log's first midnight.
        arrivals: A log with a row for each arrival, as for ``read_demand``.
        charge_hours: A fixed charging time. By default the times come from the scenario's distribution.
        durations: A log to draw the charging times from: a file, or what ``read_durations`` returns.
        patience_minutes: How long a car waits for its swap to start. Cars are served in order. The default is 0.
        swap_minutes: How long a swap occupies the one bay. The default is 0.
        targets: A ``Plan``, or a file that ``evswap plan --csv`` wrote. It adds the last row, "targets".
        shift_weeks: Move the log by this many weeks, so that last year's cars can meet this year's prices.
        episodes: How often to draw random charging times. By default it depends on the length of the log.
        seed: Fixes those draws.
        allow_gaps: Take long silences in the log as hours in which nobody came.
        **keys: How to read the log, as for ``read_demand``.

    Returns:
        Each policy's cost and lost swaps, beside the model's predictions.

    Raises:
        InputError: The log does not cover the horizon or has a gap, the table does not cover it, or the scenario
            has regimes.
    """
    from evswap_gym.files.arrivals import read_arrivals  # loads pandas

    check_sampling(episodes, seed)
    if isinstance(shift_weeks, bool) or not isinstance(shift_weeks, Integral) or abs(shift_weeks) > _MOST_WEEKS:
        raise InputError(f"shift_weeks must be a whole number up to {_MOST_WEEKS:,} either way, not {shift_weeks!r}")
    loaded = load_one_station(scenario, "replay")
    if loaded.regimes is not None:
        raise InputError("a replay needs known prices, as the log does not say which regime held; remove [regimes]")
    built = AsBuilt.of(
        loaded,
        charge_hours=charge_hours,
        durations=durations,
        patience_minutes=patience_minutes,
        swap_minutes=swap_minutes,
    )
    log = read_arrivals(arrivals, loaded.timezone, **keys).shifted(7 * int(shift_weeks))
    if loaded.start is None:
        loaded = load_scenario(loaded, start=log.days[0])
    station = station_of(loaded)
    better_charging = _better_charging(station, built)
    table = None if targets is None else targets_on(targets, station)
    hours = log.hours_on(station.clock, loaded.timezone is not None, allow_gaps)
    if built.has_a_fixed_time:
        episodes = 1
    episodes = episodes or int(np.clip(_ARRIVALS_IN_ALL // max(len(hours), 1), 3, 50))
    results = []
    lost_so_far: dict[str, Floats] = {}
    for name, policy in replayed_policies(station, built, table, seed).items():
        generators = track(spawn_generators(seed, episodes), f"Replaying {name}")
        played = [policy.play(station, built, hours, each) for each in generators]
        results.append(_result(name, station, policy.prediction, played))
        lost_at = np.sort([time for episode in played for time in episode.lost_at_hours])
        lost_so_far[name] = np.searchsorted(lost_at, station.step_edges, "right") / episodes
    note = None
    if any(result.differs for result in results):
        note = _explanation(station, results, hours, better_charging, built)
    return Replay(
        results=tuple(results),
        arrivals=len(hours),
        predicted_arrivals=station.expected_arrivals,
        episodes=episodes,
        note=note,
        better_charging=better_charging,
        scenario=loaded,
        step_edges_hours=station.step_edges.copy(),
        lost_so_far=lost_so_far,
    )


def _better_charging(station: Station, built: AsBuilt) -> dict[str, Any] | None:
    """Return the distribution that fits the replayed charging times, if it is not the scenario's."""
    from evswap_gym.files.logs.fit import fit_distribution

    times = built.logged_hours
    if times is None:
        return None
    own_times = getattr(station.scenario.charging, "hours", None)
    if (
        own_times is not None
        and np.isin(times, own_times).all()
        and np.isclose(times.mean(), station.phases.mean_hours)
    ):
        return None
    solvable = range(2, _MOST_SUGGESTED_PHASES + 1)
    phases = max((each for each in solvable if math.comb(station.batteries + each, each) <= _QUICK_STATES), default=2)
    fitted = fit_distribution(float(times.mean()), float(times.var() / times.mean() ** 2), phases)
    if fitted == station.scenario.charging.model_dump(mode="json", exclude_none=True):
        return None
    return fitted


def _result(name: str, station: Station, predicted: Prediction, played: list[reference.Episode]) -> ReplayResult:
    lost = np.array([len(episode.lost_at_hours) for episode in played])
    costs = np.array([episode.charging_cost for episode in played]) + station.penalty * lost
    cost_by_chance = CHANCE_DEVIATIONS * predicted.cost_deviation + 1e-6 * abs(predicted.cost)
    # A loss that the model all but rules out is still no evidence by itself.
    lost_by_chance = CHANCE_DEVIATIONS * max(predicted.lost_swaps_deviation, 1.0)
    cost_differs = abs(costs.mean() - predicted.cost) > cost_by_chance
    lost_differs = abs(lost.mean() - predicted.lost_swaps) > lost_by_chance
    return ReplayResult(
        policy=name,
        cost=float(costs.mean()),
        lost_swaps=float(lost.mean()),
        predicted_cost=predicted.cost,
        predicted_lost_swaps=predicted.lost_swaps,
        cost_half_width=Estimate.of(costs).half_width if len(costs) > 1 else 0.0,
        predicted_cost_deviation=predicted.cost_deviation,
        predicted_lost_swaps_deviation=predicted.lost_swaps_deviation,
        differs=bool(cost_differs or lost_differs),
    )


def _explanation(
    station: Station, results: list[ReplayResult], hours: Floats, better: dict[str, Any] | None, built: AsBuilt
) -> str:
    names = [result.policy for result in results if result.differs]
    sentences = [f"The replay differs from the prediction by more than chance for: {', '.join(names)}."]
    expected = station.expected_arrivals
    if cause := bunching(hours, station):
        sentences.append(cause)
    if abs(len(hours) - expected) > CHANCE_DEVIATIONS * math.sqrt(expected):
        sentences.append(
            f"The log has {len(hours):,} arrivals where the scenario expects {expected:,.0f}; fit [demand] to it."
        )
    if names != ["targets"]:  # whose prediction is for the station as it is built
        sentences += _unlike_the_model(station, better, built)
    if len(sentences) == 1:
        sentences.append("The cars come at other times than the scenario's demand says; try a finer profile.")
    return " ".join(sentences)


def _unlike_the_model(station: Station, better: dict[str, Any] | None, built: AsBuilt) -> list[str]:
    sentences = []
    if better is not None:
        described = better["kind"].replace("_", "-")
        if "phases" in better:
            described += f" with {better['phases']} phases"
        sentences.append(
            f"The scenario's charging is {station.scenario.charging.kind}; {described} would fit these times better."
        )
    if built.patience_hours:
        sentences.append("Cars wait in this replay, and in the paper's model they do not.")
    if built.swap_hours:
        sentences.append("A swap occupies the bay in this replay, and in the paper's model it takes no time.")
    if station.on_grid:
        sentences.append("Here a free charger takes the next battery at once, and on the model's grid it waits a step.")
    return sentences
