"""The evaluator: one agent's cost on one scenario, exact where that can be had, and otherwise by regret."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from evswap_baselines.mdp.forward import Decisions, Totals, evaluate_decisions
from evswap_baselines.running.sampling import Estimate, check_sampling, half_width
from evswap_baselines.scoring.agent.guest import Guest
from evswap_baselines.scoring.agent.resolving import built_in_name
from evswap_baselines.scoring.measuring.estimates import Sample, allowance_for_rare_mistakes
from evswap_baselines.scoring.measuring.optima import Optimum, optima_of
from evswap_baselines.scoring.playing.paths import BATCHES, PLAIN_LOOP, TABLE, Findings, Paths
from evswap_baselines.scoring.playing.plain_loop import Player
from evswap_baselines.scoring.playing.recording import Episodes
from evswap_baselines.scoring.playing.table_path import FoundTable, find_table
from evswap_baselines.scoring.playing.tables import RuleTable
from evswap_baselines.scoring.result.results import Score
from evswap_baselines.solvers.value_tables import served_share
from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError, error_context
from evswap_gym.ids import StandardTask, parse_env_id
from evswap_gym.simulation import events

_EPISODES_IN_ONE_SIMULATOR = 2000
_EPISODES_ONE_BY_ONE = 256
"""The default episodes, for an agent that takes batches from the bare env, and for any other."""
_NETWORK_STATION_STEPS = 10_000_000
"""A large network has fewer episodes by default, as each has many stations."""
_DECISIONS_FOR_A_TIE = 20_000
"""In a cross-check, rounding may break a near tie the other way than in the table, about this rarely at most."""


@dataclass(frozen=True)
class Settings:
    """The arguments of ``evaluate`` that say how to score. That function describes them."""

    action_mode: str | None = None
    env_id: str | None = None
    deterministic: bool = True
    episodes: int | None = None
    seed: int = 0
    exact: bool = False
    fallback_episodes: int | None = None
    """Replaces the default number of episodes, where any are needed."""

    def __post_init__(self) -> None:
        check_sampling(self.episodes, self.seed)

    @property
    def kind(self) -> str | None:
        """The kind of env that ``env_id`` names."""
        return None if self.env_id is None else parse_env_id(self.env_id)[0]

    @property
    def standard_task(self) -> StandardTask | None:
        """The standard task that ``env_id`` names."""
        return None if self.env_id is None else parse_env_id(self.env_id)[1]

    @property
    def mode(self) -> str | None:
        """The action mode that is asked for, by itself or by a standard task."""
        if self.standard_task is None:
            return self.action_mode
        return self.standard_task.checked_mode(self.action_mode)


class Evaluator:
    """Scores one agent on one station or network.

    Args:
        player: The agent and its scenario.
        settings: How to score.
        findings: What earlier checks have shown of the agent.
        is_checked: Whether to check the agent here, even if it has passed elsewhere.
    """

    def __init__(self, player: Player, settings: Settings, findings: Findings, is_checked: bool) -> None:
        self.player = player
        self.info = player.info
        self.scenario = player.place.scenario
        self.action_mode = player.action_mode
        self.optima = optima_of(self.scenario, self.action_mode, settings.exact)
        guest = Guest(self.info.held, settings.seed)
        self.playing = guest.playing
        self.paths = Paths(player, self.optima.stations, settings.seed, guest, findings, is_checked)

    @property
    def _knows_its_totals(self) -> bool:
        """Whether it is a built-in policy of a network that can compute its own exact cost."""
        return self.paths.need_no_check and getattr(self.info.agent, "is_exact", False)

    @cached_property
    def _table_or_cause(self) -> FoundTable | str:
        if self._knows_its_totals or (self.paths.need_no_check and not self.optima.why_no_table):
            return FoundTable(self.info.agent, TABLE, in_batches=True)  # a built-in policy is its own table
        return self.optima.why_no_table or find_table(self.paths)

    @property
    def why_not_exact(self) -> str | None:
        """Why the agent must be simulated, or None if it can be scored exactly."""
        return self._table_or_cause if isinstance(self._table_or_cause, str) else None

    @property
    def found(self) -> FoundTable:
        """The table of an agent that is scored exactly. Ask it within ``playing``."""
        assert not isinstance(self._table_or_cause, str)
        return self._table_or_cause

    @property
    def why_not_from_observations(self) -> str | None:
        """Why an exactly scored agent is not simply a function of the bare env's observation, or None if it is."""
        if self.info.wrappers.are_opaque:
            return f"it plays through {self.info.wrappers}; apply that inside its predict"
        if not self.paths.need_no_check and not isinstance(self.found.table, RuleTable):
            return "it samples its actions"
        return None

    def exact_totals(self, watch: Callable[[int, Floats, Decisions], None] | None = None) -> Totals:
        """Return the expected totals of an agent that is scored exactly. ``evaluate_decisions`` describes ``watch``."""
        if self._knows_its_totals:
            return self.info.agent.exact_totals()
        (station,) = self.optima.stations
        decisions: Any = map(self.found.table.everywhere, range(station.steps))
        with self.playing():
            return evaluate_decisions(station, self.action_mode, decisions, watch)

    @property
    def default_episodes(self) -> int:
        """The episodes to simulate, unless the user gives a number."""
        episodes = _EPISODES_IN_ONE_SIMULATOR
        if self.info.wrappers.names or not self.paths.takes_batches:
            episodes = _EPISODES_ONE_BY_ONE
        stations = self.optima.stations
        if len(stations) > 1:
            episodes = min(episodes, max(16, _NETWORK_STATION_STEPS // (len(stations) * stations[0].steps)))
        return episodes

    def sample(self, episodes: int) -> Sample:
        """Play the score's episodes. One seed gives every policy the same arrivals, so differences are paired."""
        with_regrets = self.why_not_exact is not None and self.optima.regret_table is not None
        parts = self.paths.play(episodes, with_regrets, lambda played: Sample.of(played, self.optima, with_regrets))
        return Sample.join(parts)

    def cross_check(self, episodes: int, expected_cost: float) -> Sample:
        """Play the episodes of an exactly scored agent. If they contradict its score, it is no longer exact."""
        if self.paths.need_no_check:
            return self.sample(episodes)
        table = self.found.table
        departures = set()

        def look_at(played: Episodes) -> Sample:
            if isinstance(table, RuleTable):
                departures.update(table.departures(played))
            return Sample.of(played, self.optima, with_regrets=False)

        sample = Sample.join(self.paths.play(episodes, True, look_at))
        most_departures = 2 + episodes * self.optima.stations[0].steps / _DECISIONS_FOR_A_TIE
        if len(departures) > most_departures or sample.contradicts(expected_cost, self.optima):
            self._table_or_cause = "the episodes of the cross-check contradict the policy's table"
            self.paths.findings.why_no_table = self._table_or_cause
            self.paths.findings.note_hidden_memory()
        return sample

    def exact_score(self, totals: Totals | None = None) -> Score:
        """Return the score of an agent that can be scored exactly, from its totals if they are at hand."""
        return self._score(totals or self.exact_totals(), self.optima.from_start, "exact", self.found.path, [])

    def simulated_score(self, sample: Sample) -> Score:
        """Return the score that these episodes estimate."""
        misleading = sample.why_regrets_mislead(self.optima)
        if sample.regret_cost is None or misleading:
            estimates = sample.cost
            notes = [f"Simulated, because {self.why_not_exact}."]
        else:
            estimates = sample.regret_cost
            notes = [f"Simulated and scored by regret, because {self.why_not_exact}."]
        if misleading:
            notes.append(f"The cost is the plain mean, and may lie below the optimum, because {misleading}.")
        optimum = self.optima.from_start
        seen = half_width(estimates)
        unseen = allowance_for_rare_mistakes(self.optima, estimates, self.paths.findings.may_lapse)
        if self.paths.findings.may_lapse and unseen > seen:
            scale = optimum.scale_of(optimum.yardstick)
            spread = f"± {100 * seen / scale:.2g}%, or ± {seen:.3g} in money" if scale else f"± {seen:.3g} in money"
            notes.append(
                "Most of the interval allows for rare episodes that go wholly wrong, and more episodes narrow it; "
                f"the spread of those played gives {spread}."
            )
        if sample.other_starts:
            starts = [start or Optimum(None, None) for start in sample.other_starts]
            optimum = Optimum.mean_of(starts + [optimum] * (len(estimates) - len(starts)))
            notes.append("Its wrappers start episodes elsewhere, so the optimum is the one from those starts.")
        path = BATCHES if self.paths.takes_batches else PLAIN_LOOP
        score = self._score(sample.totals(estimates), optimum, "simulated", path, notes)
        if sample.other_starts and (arrivals := sample.mean_of(events.SERVED) + sample.mean_of(events.LOST)):
            score = replace(score, served_share=sample.mean_of(events.SERVED) / arrivals)
        return replace(score, half_width=math.hypot(seen, unseen))

    def _score(self, totals: Totals, optimum: Optimum, method: str, path: str, notes: list[str]) -> Score:
        arrivals = sum(station.expected_arrivals for station in self.optima.stations)
        return Score(
            policy=self.info.name,
            action_mode=self.action_mode,
            method=method,
            expected_cost=totals.cost,
            charging_cost=totals.charging_cost,
            lost_demand_cost=totals.cost - totals.charging_cost,
            energy_kwh=totals.energy_kwh,
            served_share=served_share(arrivals, totals.lost_swaps),
            optimal_cost=optimum.optimal_cost,
            stepped_optimum=optimum.stepped_optimum,
            note=" ".join(filter(None, [*notes, *self.optima.notes(), *self._notes_on_the_agent()])) or None,
            env_id=self.player.env_id,
            lower_bound=optimum.lower_bound,
            path=path,
            **vars(optimum.gaps(totals.cost)),
        )

    def _notes_on_the_agent(self) -> Iterator[str | None]:
        info = self.info
        if info.is_built_in:
            yield info.agent.note
        if info.known_scenarios and self.scenario not in info.known_scenarios:
            own = built_in_name(info.known_scenarios[0])
            made_for = "another scenario" if own == "custom" else repr(own)
            yield f"It was made for {made_for}, and not for the scenario that it is scored on."
            if info.is_built_in:
                yield "It reads the time and the stock as shares of its own horizon and batteries."
        if info.warning:
            yield f"This may not be the agent as trained: {info.warning}."


def score_all(evaluators: list[Evaluator], settings: Settings, label: str | None = None) -> list[Score]:
    """Score each agent. If any is simulated, all play the same episodes, so that their differences are paired."""
    episodes = settings.episodes
    for evaluator in evaluators:
        with error_context(evaluator.info.name):
            _check_exactness(evaluator, settings.exact)
    if episodes is None and any(evaluator.why_not_exact for evaluator in evaluators):
        episodes = settings.fallback_episodes or min(evaluator.default_episodes for evaluator in evaluators)
    scores = []
    first_costs = None
    for evaluator in evaluators:
        with error_context(evaluator.info.name):
            score, costs = _score_one(evaluator, episodes, settings.exact)
        if first_costs is None:
            first_costs = costs
        else:
            score = replace(score, paired_difference=Estimate.of(costs - first_costs))
        scores.append(replace(score, scenario=label))
    return scores


def _check_exactness(evaluator: Evaluator, must_be_exact: bool) -> None:
    if evaluator.why_not_exact and must_be_exact:
        raise InputError(f"cannot be scored exactly: {evaluator.why_not_exact}")


def _score_one(evaluator: Evaluator, episodes: int | None, must_be_exact: bool) -> tuple[Score, Any]:
    """Return the score, and the cost of each episode if any were played."""
    if not evaluator.why_not_exact:
        score = evaluator.exact_score()
        if episodes is None:
            return score, None
        sample = evaluator.cross_check(episodes, score.expected_cost)
        _check_exactness(evaluator, must_be_exact)
    if evaluator.why_not_exact:
        assert episodes is not None
        sample = evaluator.sample(episodes)
        score = evaluator.simulated_score(sample)
    return replace(score, simulated_cost=Estimate.of(sample.cost)), sample.cost
