"""Summing the regrets of the episodes that a simulator plays, for ``RecordGap`` and its other forms."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import count_states, state_numbers, states_of
from evswap_baselines.scoring.measuring.optima import Optima, optima_of
from evswap_baselines.scoring.measuring.regret_sums import RegretSums, zeros
from evswap_baselines.solvers.regrets import RegretTable
from evswap_gym import TooLargeError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener, Simulator

_MOST_SCENARIOS_KEPT = 1000
"""In a larger family a station is hardly ever played again, so its table goes when its episode ends."""
_MOST_BYTES_KEPT = 200_000_000
_kept_optima: OrderedDict[tuple[Any, str], Any] = OrderedDict()
"""The optima of a small family's latest stations, which all the recorders of a process share."""


@dataclass(frozen=True)
class Episode:
    """An episode that has ended.

    Attributes:
        env: The index of the env that played it.
        steps: Its length.
        cost: Its cost in the bare env.
        optimum: The optimal cost from its start, or a network's bound.
        regret_base: The cost to which the regrets add: the stepped optimum, or a network's bound.
        regret: The sum of its regrets.
        has_usual_start: Whether it began where the scenario does, and on a station that ``reset`` was not told to play.
        is_complete: Whether it reached the horizon. Otherwise a reset cut it short.
        gaps: The keys that it adds to the info.
    """

    env: int
    steps: int
    cost: float
    optimum: float
    regret_base: float
    regret: float
    has_usual_start: bool
    is_complete: bool
    gaps: dict[str, float]


def _with_regrets(scenario: Any, action_mode: str) -> Optima:
    optima = optima_of(scenario, action_mode)
    if optima.regret_table is None:
        raise TooLargeError("this scenario is too large for its regrets to be computed, so it has no gap")
    return optima


def _kept_with_regrets(scenario: Any, action_mode: str) -> Optima:
    key = scenario, action_mode
    optima: Optima = _kept_optima.pop(key, None) or _with_regrets(scenario, action_mode)
    _kept_optima[key] = optima
    while sum(each.regret_table.bytes for each in _kept_optima.values()) > _MOST_BYTES_KEPT:
        _kept_optima.popitem(last=False)
    return optima


class GapRecorder(Listener):
    """Hears each state and rule that reaches a simulator. ``take`` hands over what it has heard."""

    listens_to_one_env = True

    def __init__(self, simulator: Simulator) -> None:
        count = simulator.num_envs
        self.simulator = simulator
        self._has_one_scenario = simulator.task.scenario_count == 1
        # A scenario that is too large is refused at once.
        self._episodes = RegretSums(
            _with_regrets(simulator.layout.scenario_in(0), simulator.task.action_map.mode), count
        )
        self._optima: list[Optima] = self._episodes.optima
        self._regrets = zeros(count)
        self._rewards = zeros(count)
        self._steps_reached = zeros(count)
        self._ending: list[int] = []
        self._ended: list[Episode] = []
        self._first_steps: dict[int, int] = {}
        """Of each env whose episode is under way."""
        self._on_chosen_stations: set[int] = set()
        # An episode that is under way is measured from where it is now.
        self._fresh = dict.fromkeys(range(count), True)
        self._fast_table: Floats | None = None
        simulator.listeners.append(self)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fast_table": None}  # a copy shares the table, and finds it at its next reset

    @property
    def gap_names(self) -> tuple[str, ...]:
        """The keys of each episode's gaps."""
        return self._optima[0].gap_names

    def _optima_of(self, env: int) -> Optima:
        """Return the optima of an env's present scenario, with their table of regrets."""
        if self._has_one_scenario:
            return self._optima[env]
        task = self.simulator.task
        scenario = self.simulator.layout.scenario_in(env)
        if task.scenario_count > _MOST_SCENARIOS_KEPT:
            return _with_regrets(scenario, task.action_map.mode)
        return _kept_with_regrets(scenario, task.action_map.mode)

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        for env in envs.tolist():
            if env in self._first_steps:
                self._end_episode(env, is_complete=False)
            self._fresh[env] = custom_start
            self._on_chosen_stations.discard(env)
            if self.simulator.stations_were_chosen:
                self._on_chosen_stations.add(env)

    def _states(self, envs: Any) -> Ints:
        """Return the numbers of these envs' states, of shape (envs, stations of an env)."""
        simulator = self.simulator
        layout = simulator.layout
        if layout.stations_per_env > 1 or not self._has_one_scenario:
            return np.asarray(self.simulator.state[events.COUNTS].reshape(simulator.num_envs, -1)[envs])
        return state_numbers(layout.station_in(0), layout.regimes[envs], simulator.phase_counts[envs])[:, None]

    def _begin_episodes(self) -> None:
        """Look at the envs that were reset. It waits for their first step, as a reset may be followed by a skip."""
        for env, custom_start in self._fresh.items():
            step = self.simulator.steps.item(env)
            if step == self.simulator.last_steps.item(env):
                continue
            self._episodes.begin(env, self._optima_of(env), step, self._states([env])[0] if custom_start else None)
            self._first_steps[env] = step
            self._rewards[env] = 0.0
        self._fresh.clear()
        self._fast_table = None
        optima = self._optima[0]
        if self.simulator.state.shape[1] == 1 and isinstance(optima.regret_table, RegretTable):
            station = optima.stations[0]
            self._fast_table = optima.regret_table.kept
            self._rows_per_regime = station.steps + 1
            self._states_per_regime = count_states(station)
            self._has_regimes = len(station.regimes) > 1
            self._numbers_before = states_of(station).before.tolist()[::-1]

    def before_step(self, rules: Ints) -> None:
        if self._fresh:
            self._begin_episodes()
        if self._fast_table is not None:
            self._before_single_step(self._fast_table, rules.item(0))
            return
        simulator = self.simulator
        steps = simulator.steps
        envs = np.flatnonzero(steps < simulator.last_steps)
        if not len(envs):
            return
        rules = rules.reshape(simulator.num_envs, -1)[envs]
        regrets = self._episodes.add(envs, steps[envs], self._states(envs), rules, self._has_one_scenario)
        self._regrets[:] = self._regrets + regrets
        self._steps_reached[:] = steps + 1
        self._ending = np.flatnonzero(steps + 1 == simulator.last_steps).tolist()

    def _before_single_step(self, table: Floats, rule: int) -> None:
        """Do the same for one env of one station, in plain Python, which is several times faster."""
        item = self.simulator.state.item
        step = item(events.STEP)
        row = len(self.simulator.state) - 1
        state = suffix = 0
        for numbers in self._numbers_before:  # as in States.number
            row -= 1
            suffix += item(row)
            state += numbers[suffix]
        if self._has_regimes:
            state += item(events.BASE) // self._rows_per_regime * self._states_per_regime
        if step < len(table):
            regret = table.item(step, state, rule)
            self._regrets[0] += regret
            self._episodes.sums[0] += regret
            self._steps_reached[0] = step + 1
            if step + 1 == len(table):
                self._ending = [0]

    def after_step(self, outcome: Floats) -> None:
        if self._fast_table is not None:
            self._rewards[0] += outcome.item(events.REWARD)
        else:
            self._rewards[:] = self._rewards + self.simulator.sum_by_env(outcome[events.REWARD])
        if self._ending:
            for env in self._ending:
                self._end_episode(env, is_complete=True)
            self._ending = []

    def _end_episode(self, env: int, is_complete: bool) -> None:
        optimum = self._episodes.optimum_of(env)
        assert optimum.regret_base is not None
        regret = float(self._episodes.sums[env])
        gaps = {}
        if is_complete:
            found = vars(optimum.gaps(optimum.regret_base + regret))
            gaps = {name: math.nan if found[name] is None else found[name] for name in self.gap_names}
        episode = Episode(
            env=env,
            steps=int(self._steps_reached[env]) - self._first_steps.pop(env),
            cost=-float(self._rewards[env]),
            optimum=math.nan if optimum.yardstick is None else optimum.yardstick,
            regret_base=optimum.regret_base,
            regret=regret,
            has_usual_start=env not in self._episodes.other_starts and env not in self._on_chosen_stations,
            is_complete=is_complete,
            gaps=gaps,
        )
        self._ended.append(episode)

    def take(self) -> tuple[Sequence[float] | Floats, Sequence[Episode]]:
        """Return each env's regret since the last call, and the episodes that have ended since."""
        regrets = self._regrets
        self._regrets = zeros(len(regrets))
        if not self._ended:
            return regrets, ()
        ended = self._ended
        self._ended = []
        return regrets, ended
