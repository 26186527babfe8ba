"""The policies of a replay, each with what a model predicts for it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.targets.course import Course
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_baselines.planning.targets.outcomes import play_table
from evswap_baselines.policies.built_in import OnOffPolicy, Policy, TabularPolicy, at_most
from evswap_baselines.scoring.catalogue import best_cutoff
from evswap_baselines.scoring.episodes import play_built_in
from evswap_baselines.scoring.scores import evaluate
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import DataWarning, TooLargeError
from evswap_gym.base.arrays import Floats
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import events, reference
from evswap_gym.simulation.rack import Charge, Stage
from evswap_gym.simulation.sampling import phase_type_charges
from evswap_gym.simulation.station import Station

_MODEL_EPISODES = 200
"""Episodes of the model, which show how far one episode strays from the prediction by chance."""


@dataclass(frozen=True)
class Prediction:
    """The means of one episode, and their standard deviations."""

    cost: float
    lost_swaps: float
    cost_deviation: float
    lost_swaps_deviation: float


@dataclass(frozen=True, eq=False)
class Replayed:
    """A table of targets, or else of the fewest depleted batteries at which to charge."""

    table: Piecewise
    are_targets: bool
    prediction: Prediction

    def play(self, station: Station, built: AsBuilt, arrival_hours: Floats, generator: Generator) -> reference.Episode:
        """Play it on these cars, in the reference simulator."""

        def chargers(now: float, depleted: int) -> int:
            if depleted >= self.table.value_at(now):
                return station.chargers
            return 0

        return reference.simulate(
            station,
            self.table if self.are_targets else chargers,
            arrival_hours.tolist(),
            self._charges(station, built, generator),
            policy_changes=self.table.edges.tolist(),
            patience_hours=built.patience_hours,
            swap_hours=built.swap_hours,
        )

    def _charges(self, station: Station, built: AsBuilt, generator: Generator) -> Iterator[Charge]:
        if built.logged_hours is not None:
            while True:
                yield [Stage(float(built.logged_hours[generator.integers(len(built.logged_hours))]))]
        for charge in phase_type_charges(station, generator):
            # A station that follows targets knows how long each charge will take.
            yield [Stage(sum(stage.hours for stage in charge))] if self.are_targets else charge


def _in_the_model(
    policy: Policy, thresholds: Piecewise, seed: int, totals: tuple[float, float] | None = None
) -> Replayed:
    """``policy`` follows the thresholds as far as a policy of the env can. ``totals`` are its cost and lost swaps."""
    if totals is None:
        score = evaluate(policy)
        totals = score.expected_cost, (1 - score.served_share) * policy.station.expected_arrivals
    played = play_built_in(policy, _MODEL_EPISODES, seed)
    deviations = float(played.costs.std(ddof=1)), float(played.outcomes[:, events.LOST].std(ddof=1))
    return Replayed(thresholds, False, Prediction(*totals, *deviations))


def _schedule(station: Station, seed: int) -> Replayed:
    optimum = optimum_of(station)
    (thresholds,) = optimum.thresholds
    middles = (station.step_edges[:-1] + station.step_edges[1:]) / 2
    work_limits.check_table(station, station.steps, 2)
    rules = np.clip(thresholds.at(middles) - 1, 0, station.batteries).astype(np.int16)
    table = np.broadcast_to(rules[:, None, None], (station.steps, 1, len(states_of(station))))
    # With several phases the thresholds are only a summary of the optimum, so they have a cost of their own.
    totals = optimum.totals if optimum.is_a_threshold else None
    return _in_the_model(TabularPolicy(station, "threshold", table), thresholds, seed, totals)


def _all_or_nothing(station: Station, cutoff: float, seed: int) -> Replayed:
    is_on = at_most(station, cutoff)
    levels = np.where(is_on[:, 0], 1.0, station.batteries + 1.0)
    thresholds = Piecewise.from_starts(station.step_edges[:-1], levels, station.horizon_hours)
    return _in_the_model(OnOffPolicy(station, "threshold", is_on), thresholds, seed)


def replayed_policies(station: Station, built: AsBuilt, targets: Piecewise | None, seed: int) -> dict[str, Replayed]:
    """Return the rows of a replay. A station that is too large to solve has no schedule."""
    policies = {}
    try:
        policies["schedule"] = _schedule(station, seed)
    except TooLargeError as error:
        warnings.warn(f"the row 'schedule' is left out: {str(error).partition(';')[0]}", DataWarning, stacklevel=3)
    policies["price-cutoff"] = _all_or_nothing(station, best_cutoff(station), seed)
    policies["always-on"] = _all_or_nothing(station, np.inf, seed)
    if targets is not None:
        course = Course(station, built, targets.edges[:-1])
        played = play_table(course, targets.values.astype(np.int64), np.random.SeedSequence(seed))
        figures = played.costs.mean(), played.lost.mean(), played.costs.std(ddof=1), played.lost.std(ddof=1)
        policies["targets"] = Replayed(targets, True, Prediction(*map(float, figures)))
    return policies
