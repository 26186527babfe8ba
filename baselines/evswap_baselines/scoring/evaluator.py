"""The evaluator: one agent's cost on one scenario, exact where that can be had, and otherwise by regret."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.adapters.adapter import PolicyAdapter
from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.adapters.resolving import resolve_tasks
from evswap_baselines.adapters.tables import PolicyTable
from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.forward import Totals, evaluate_decisions
from evswap_baselines.networks.policies import NetworkPolicy
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.scoring.catalogue import make_policy
from evswap_baselines.scoring.episodes import Estimate, check_sampling, run_episodes
from evswap_baselines.scoring.optima import StationOptima, optima_of
from evswap_baselines.scoring.results import Score
from evswap_gym import InputError, Network, Scenario
from evswap_gym.errors import error_context
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.task import Task

_NATIVE_EPISODES = 2000
_SERIAL_EPISODES = 256
"""The default episodes, for an agent that takes batches from the bare env, and for any other."""
_NETWORK_STATION_STEPS = 10_000_000
"""A large network has fewer episodes by default, as each has many stations."""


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


class Evaluator:
    """Scores one agent on one station or network."""

    def __init__(self, info: AgentInfo, scenario: Scenario | Network, task: Task, settings: Settings) -> None:
        mode = task.action_map.mode
        if isinstance(info.agent, str):
            info = AgentInfo(info.name, make_policy(info.agent, scenario, mode, seed=settings.seed))
            info.takes_batches = True
        self.info = info
        self.scenario = scenario
        self.action_mode = mode
        self.optima = optima_of(scenario, mode, settings.exact)
        self._force_exact = settings.exact
        with error_context(info.name):
            self.adapter = PolicyAdapter(info, task, settings.deterministic)

    @cached_property
    def table(self) -> PolicyTable:
        """The agent's decisions in every state of a single station."""
        return PolicyTable(self.adapter, self.optima.stations[0])

    @cached_property
    def why_not_exact(self) -> str | None:
        """Why the agent must be simulated, or None if it can be scored exactly."""
        if not isinstance(self.optima, StationOptima):
            agent = self.info.agent
            is_built_in = isinstance(agent, NetworkPolicy) and agent.scenario == self.scenario
            if is_built_in and agent.is_exact and not self.adapter.stack.names:
                return None
            return "the stations of a network affect each other"
        station = self.optima.station
        if self._force_exact:
            work_limits.stepped_work(station, Dispatch.of(station, self.action_mode), force_exact=True)
        elif self.optima.why_too_slow:
            return self.optima.why_too_slow
        return self.table.why_not

    @property
    def default_episodes(self) -> int:
        """The episodes to simulate, unless the user gives a number."""
        episodes = _NATIVE_EPISODES
        if self.adapter.stack.names or not self.adapter.takes_batches:
            episodes = _SERIAL_EPISODES
        stations = self.optima.stations
        if len(stations) > 1:
            episodes = min(episodes, max(16, _NETWORK_STATION_STEPS // (len(stations) * stations[0].steps)))
        return episodes

    def exact_totals(self) -> Totals:
        """Return the expected totals of an agent that can be scored exactly."""
        if isinstance(self.optima, StationOptima):
            return evaluate_decisions(self.optima.station, self.action_mode, self.table.decisions())
        totals: Totals = self.info.agent.exact_totals()
        return totals

    def score_of(self, totals: Totals, half_width: float = 0.0) -> Score:
        """Set these totals beside the optima."""
        optima = self.optima
        arrivals = sum(station.expected_arrivals for station in optima.stations)
        served_share = 1.0
        if arrivals:
            served_share = float(np.clip(1 - totals.lost_swaps / arrivals, 0, 1))
        return Score(
            policy=self.info.name,
            action_mode=self.action_mode,
            method="simulated" if self.why_not_exact else "exact",
            expected_cost=totals.cost,
            charging_cost=totals.charging_cost,
            lost_demand_cost=totals.cost - totals.charging_cost,
            energy_kwh=totals.energy_kwh,
            served_share=served_share,
            optimal_cost=optima.optimal_cost,
            stepped_optimum=optima.stepped_optimum,
            note=" ".join(self._notes()) or None,
            half_width=half_width,
            env_id=self.adapter.task.env_id,
            lower_bound=optima.lower_bound,
            **optima.gaps(totals.cost),  # type: ignore[arg-type]
        )

    def _notes(self) -> list[str]:
        notes = []
        if self.why_not_exact and self.optima.regret_table is not None:
            notes.append(f"Simulated and scored by regret, because {self.why_not_exact}.")
        elif self.why_not_exact:
            notes.append(f"Simulated, because {self.why_not_exact}.")
        notes += self.optima.notes()
        if isinstance(self.info.agent, Policy) and self.info.agent.note:
            notes.append(self.info.agent.note)
        if self.info.warning:
            notes.append(f"This may not be the agent as trained: {self.info.warning}.")
        return notes


def evaluators_for(
    agents: list[AgentInfo], scenario: Scenario | Network, settings: Settings, in_suite: bool = False
) -> list[Evaluator]:
    """Return an evaluator for each agent on this scenario."""
    with seeded_streams(settings.seed):  # a user's wrapper may draw when it is made
        tasks = resolve_tasks(agents, scenario, settings.action_mode, settings.env_id, in_suite)
    return [Evaluator(info, scenario, task, settings) for info, task in zip(agents, tasks, strict=True)]


def score_all(evaluators: list[Evaluator], settings: Settings, label: str | None = None) -> list[Score]:
    """Score each agent. If any is simulated, all play the same episodes, so that their differences are paired."""
    episodes = settings.episodes
    with seeded_streams(settings.seed):
        for evaluator in evaluators:
            with error_context(evaluator.info.name):
                if evaluator.why_not_exact and settings.exact:
                    raise InputError(f"cannot be scored exactly: {evaluator.why_not_exact}")
        if episodes is None and any(evaluator.why_not_exact for evaluator in evaluators):
            episodes = settings.fallback_episodes or min(evaluator.default_episodes for evaluator in evaluators)
        scores = []
        first_costs = None
        for evaluator in evaluators:
            with error_context(evaluator.info.name):
                score, costs = _score_one(evaluator, episodes, settings.seed)
            if first_costs is None:
                first_costs = costs
            else:
                score = replace(score, paired_difference=Estimate.of(costs - first_costs))
            scores.append(replace(score, scenario=label))
    return scores


def _score_one(evaluator: Evaluator, episodes: int | None, seed: int) -> tuple[Score, Any]:
    """Return the score, and the cost of each episode if any were played."""
    if episodes is None:
        return evaluator.score_of(evaluator.exact_totals()), None
    is_simulated = evaluator.why_not_exact is not None
    sample = run_episodes(evaluator.adapter, evaluator.optima, episodes, seed, with_regrets=is_simulated)
    if is_simulated:
        score = evaluator.score_of(sample.totals(), Estimate.of(sample.regret_cost).half_width)
    else:
        score = evaluator.score_of(evaluator.exact_totals())
    return replace(score, simulated_cost=Estimate.of(sample.cost)), sample.cost
