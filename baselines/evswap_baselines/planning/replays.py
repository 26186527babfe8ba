"""``replay``: plans on the arrivals that really came, beside what the model predicted for them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.log_checks import check_coverage, check_no_gaps
from evswap_baselines.policies.built_in import Policy, TabularPolicy
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.catalogue import station_policy
from evswap_baselines.scoring.episodes import Estimate, check_sampling, play_built_in
from evswap_baselines.scoring.scores import evaluate
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import events, reference
from evswap_gym.simulation.reference import Charge, Stage
from evswap_gym.simulation.sampling import phase_type_charges
from evswap_gym.simulation.simulator import spawn_generators
from evswap_gym.simulation.station import Station, station_of

if TYPE_CHECKING:
    from evswap_gym import Durations

_MODEL_EPISODES = 200
"""Episodes of the model, which show how far one episode strays from the prediction by chance."""
CHANCE_DEVIATIONS = 2.5
"""The standard deviations by which a replay may differ from the prediction by chance, 99 times in 100."""
_ARRIVALS_IN_ALL = 50_000
"""By default, random charging times are drawn again until about this many arrivals have been replayed."""
_MOST_SUGGESTED_PHASES = 8
_QUICK_STATES = 100_000

Charges = Callable[[Generator], Iterator[Charge]]


@dataclass(frozen=True)
class ReplayResult:
    """One plan on the real arrivals. With random charging times, its figures are means over their draws.

    Attributes:
        policy: "schedule", "price-cutoff" or "always-on".
        cost: The cost of the energy and of the lost swaps.
        lost_swaps: The cars that got no battery.
        predicted_cost: The expected cost in the scenario's model.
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
        results: One for each plan.
        arrivals: The cars that came within the horizon.
        predicted_arrivals: The cars that the scenario expects.
        episodes: How often the charging times were drawn. It is 1 for a fixed time.
        note: Where a plan differs from its prediction by more than chance, what would explain that.
        better_charging: The ``[charging]`` table that would fit the replayed times better, if there is one.
        scenario: The station.
        step_edges_hours: The start of each step, and then the horizon.
        lost_so_far: Each plan's lost swaps up to each of those times.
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


@dataclass(frozen=True, eq=False)
class _Plan:
    thresholds: Piecewise
    """The fewest depleted batteries at which it charges."""
    by_step: Policy
    """The same, as far as a policy of the env can follow it."""
    predicted_cost: float
    predicted_lost_swaps: float


def replay(
    scenario: ScenarioLike,
    arrivals: Any,
    *,
    charge_hours: float | None = None,
    durations: "Durations | Any" = None,
    patience_minutes: float = 0.0,
    episodes: int | None = None,
    seed: int = 0,
    allow_gaps: bool = False,
    **keys: Any,
) -> Replay:
    """Play the optimal schedule and two simple rules on the arrivals that really came.

    Chargers go to the batteries with the least time left, and interrupted charging resumes.

    Args:
        scenario: A station with no regimes. The replay runs from its ``start``, by default the log's first midnight.
        arrivals: A log with a row for each arrival, as for ``read_demand``.
        charge_hours: A fixed charging time. By default the times come from the scenario's distribution.
        durations: A log to draw the charging times from: a file, or what ``read_durations`` returns.
        patience_minutes: How long a car waits if no battery is ready. Waiting cars are served in order.
        episodes: How often to draw random charging times. By default it depends on the length of the log.
        seed: Fixes those draws.
        allow_gaps: Take long silences in the log as hours in which nobody came.
        **keys: How to read the log, as for ``read_demand``.

    Returns:
        Each plan's cost and lost swaps, beside the model's predictions.

    Raises:
        InputError: The log does not cover the horizon or has a gap, or the scenario has regimes.
        TooLargeError: The station is too large to solve.
    """
    from evswap_gym.files.arrivals import read_arrivals  # loads pandas

    check_sampling(episodes, seed)
    if not 0 <= patience_minutes < math.inf:
        raise InputError(f"patience_minutes must be zero or more, not {patience_minutes!r}")
    loaded = load_one_station(scenario, "replay")
    if loaded.regimes is not None:
        raise InputError("a replay needs known prices, as the log does not say which regime held; remove [regimes]")
    log = read_arrivals(arrivals, loaded.timezone, **keys)
    if loaded.start is None:
        loaded = load_scenario(loaded, start=log.days[0])
    station = station_of(loaded)
    charges, better_charging = _charging_times(station, charge_hours, durations)
    check_coverage(log, station)
    hours = log.hours_on(station.clock, has_zone=loaded.timezone is not None)
    if not allow_gaps:
        check_no_gaps(log, hours, station)
    hours = hours[(hours >= 0) & (hours < station.horizon_hours)]
    if charge_hours is not None:
        episodes = 1
    episodes = episodes or int(np.clip(_ARRIVALS_IN_ALL // max(len(hours), 1), 3, 50))
    results = []
    lost_so_far: dict[str, Floats] = {}
    for name, plan in _plans(station).items():
        generators = track(spawn_generators(seed, episodes), f"Replaying {name}")
        played = [_play(station, plan, hours, charges(each), patience_minutes / 60) for each in generators]
        results.append(_result(name, station, plan, played, seed))
        lost_at = np.sort([time for episode in played for time in episode.lost_at_hours])
        lost_so_far[name] = np.searchsorted(lost_at, station.step_edges, "right") / episodes
    note = None
    if any(result.differs for result in results):
        note = _explanation(station, results, len(hours), better_charging, patience_minutes)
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


def _charging_times(
    station: Station, charge_hours: float | None, durations: Any
) -> tuple[Charges, dict[str, Any] | None]:
    """Return where the charging times come from, and the distribution that fits them if it is not the scenario's."""
    from evswap_gym.files.durations import Durations, read_durations
    from evswap_gym.files.logs.fit import fit_distribution

    if charge_hours is not None and durations is not None:
        raise InputError("give charge_hours or durations, not both")
    if charge_hours is None and durations is None:
        return lambda generator: phase_type_charges(station, generator), None
    if charge_hours is not None:
        if not 0 < charge_hours < math.inf:
            raise InputError(f"charge_hours must be a positive number, not {charge_hours!r}")
        times = np.array([float(charge_hours)])
    elif isinstance(durations, Durations):
        times = durations.hours
    else:
        times = read_durations(durations, max_phases=_MOST_SUGGESTED_PHASES).hours

    def charges(generator: Generator) -> Iterator[Charge]:
        return ([Stage(float(times[generator.integers(len(times))]))] for _ in itertools.count())

    solvable = range(2, _MOST_SUGGESTED_PHASES + 1)
    phases = max((each for each in solvable if math.comb(station.batteries + each, each) <= _QUICK_STATES), default=2)
    fitted = fit_distribution(float(times.mean()), float(times.var() / times.mean() ** 2), phases)
    if fitted == station.scenario.charging.model_dump(mode="json", exclude_none=True):
        return charges, None
    return charges, fitted


def _predicted(policy: Policy, thresholds: Piecewise) -> _Plan:
    score = evaluate(policy)
    return _Plan(thresholds, policy, score.expected_cost, (1 - score.served_share) * policy.station.expected_arrivals)


def _plans(station: Station) -> dict[str, _Plan]:
    optimum = optimum_of(station)
    (thresholds,) = optimum.thresholds
    middles = (station.step_edges[:-1] + station.step_edges[1:]) / 2
    work_limits.check_table(station, station.steps, 2)
    rules = np.clip(thresholds.at(middles) - 1, 0, station.batteries).astype(np.int16)
    table = np.broadcast_to(rules[:, None, None], (station.steps, 1, len(states_of(station))))
    by_step = TabularPolicy(station, "threshold", table)
    if optimum.is_a_threshold:
        plans = {"schedule": _Plan(thresholds, by_step, *optimum.totals)}
    else:  # the thresholds are only a summary of the optimum, so they have a cost of their own
        plans = {"schedule": _predicted(by_step, thresholds)}
    for name in ("price-cutoff", "always-on"):
        policy = station_policy(name, station, "threshold")
        levels = np.array([policy.everywhere(step)[0, 0] + 1.0 for step in range(station.steps)])
        plans[name] = _predicted(policy, Piecewise.from_starts(station.step_edges[:-1], levels, station.horizon_hours))
    return plans


def _play(
    station: Station, plan: _Plan, hours: Floats, charges: Iterator[Charge], patience_hours: float
) -> reference.Episode:
    def chargers(now: float, depleted: int) -> int:
        if depleted >= plan.thresholds.value_at(now):
            return station.chargers
        return 0

    changes = plan.thresholds.edges.tolist()
    return reference.simulate(
        station, chargers, hours.tolist(), charges, policy_changes=changes, patience_hours=patience_hours
    )


def _result(name: str, station: Station, plan: _Plan, played: list[reference.Episode], seed: int) -> ReplayResult:
    lost = np.array([len(episode.lost_at_hours) for episode in played])
    costs = np.array([episode.charging_cost for episode in played]) + station.penalty * lost
    model = play_built_in(plan.by_step, _MODEL_EPISODES, seed)
    cost_deviation = float(model.costs.std(ddof=1))
    lost_deviation = float(model.outcomes[:, events.LOST].std(ddof=1))
    cost_differs = abs(costs.mean() - plan.predicted_cost) > CHANCE_DEVIATIONS * cost_deviation + 1e-6 * abs(
        plan.predicted_cost
    )
    # A loss that the model all but rules out is still no evidence by itself.
    lost_differs = abs(lost.mean() - plan.predicted_lost_swaps) > CHANCE_DEVIATIONS * max(lost_deviation, 1.0)
    return ReplayResult(
        policy=name,
        cost=float(costs.mean()),
        lost_swaps=float(lost.mean()),
        predicted_cost=plan.predicted_cost,
        predicted_lost_swaps=plan.predicted_lost_swaps,
        cost_half_width=Estimate.of(costs).half_width if len(costs) > 1 else 0.0,
        predicted_cost_deviation=cost_deviation,
        predicted_lost_swaps_deviation=lost_deviation,
        differs=bool(cost_differs or lost_differs),
    )


def _explanation(
    station: Station, results: list[ReplayResult], arrivals: int, better: dict[str, Any] | None, patience_minutes: float
) -> str:
    names = ", ".join(result.policy for result in results if result.differs)
    sentences = [f"The replay differs from the prediction by more than chance for: {names}."]
    expected = station.expected_arrivals
    if better is not None:
        described = better["kind"].replace("_", "-")
        if "phases" in better:
            described += f" with {better['phases']} phases"
        sentences.append(
            f"The scenario's charging is {station.scenario.charging.kind}; {described} would fit these times better."
        )
    if abs(arrivals - expected) > CHANCE_DEVIATIONS * math.sqrt(expected):
        sentences.append(
            f"The log has {arrivals:,} arrivals where the scenario expects {expected:,.0f}; fit [demand] to it."
        )
    if patience_minutes:
        sentences.append("Cars wait in this replay, and in the model they do not.")
    if station.on_grid:
        sentences.append("Here a free charger takes the next battery at once, and on the model's grid it waits a step.")
    if len(sentences) == 1:
        sentences.append(
            "No other charging distribution would fit better, so the arrivals are more bunched or more even than "
            "the scenario's demand; try a finer profile."
        )
    return " ".join(sentences)
