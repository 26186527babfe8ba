"""Summing the regrets of the episodes that a simulator plays, for ``RecordGap`` and its vector forms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evswap_baselines.adapters.recording import state_numbers
from evswap_baselines.mdp.states import count_states, states_of
from evswap_baselines.scoring.optima import NetworkOptima, Optima, StationOptima
from evswap_baselines.solvers.regrets import RegretTable
from evswap_gym import TooLargeError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.networks.layout import NetworkLayout
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener, Simulator
from evswap_gym.simulation.task import FAMILY_ENV

EndedEpisodes = dict[int, dict[str, float]]
"""The gaps of each env whose episode has reached the horizon."""
_KEPT_STATIONS = 256
"""Beyond the stations in play, a family's recorder keeps the tables of this many."""


def _zeros(count: int) -> Any:
    if count == 1:
        return [0.0]  # a list is faster than an array of one
    return np.zeros(count)


class GapRecorder(Listener):
    """Hears each state and rule that reaches a simulator. ``take`` hands over what it has heard."""

    def __init__(self, simulator: Simulator) -> None:
        count = simulator.num_envs
        self.simulator = simulator
        simulator.listeners.append(self)
        self._state = simulator.state
        self._has_one_scenario = simulator.task.env_id != FAMILY_ENV
        self._by_scenario: dict[Any, Optima] = {}
        self._optima: list[Any] = [None] * count
        if self._has_one_scenario:
            self._optima_of(0)  # a scenario that is too large is refused at once
        self._regrets = _zeros(count)
        self._sums = _zeros(count)
        self._ended: EndedEpisodes = {}
        self._starts: list[tuple[int, Ints] | None] = [None] * count
        # An episode that is under way is measured from where it is now.
        self._fresh = dict.fromkeys(range(count), True)
        self._fast_table: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fast_table": None}  # a copy shares the table, and finds it at its next reset

    def _optima_of(self, env: int) -> Any:
        """Return the optima of an env's present scenario, with their table of regrets."""
        layout = self.simulator.layout
        key = None if self._has_one_scenario else layout.numbers.item(env)  # type: ignore[attr-defined]
        if key not in self._by_scenario:
            optima: Optima
            if isinstance(layout, NetworkLayout):
                optima = NetworkOptima(layout.feeder)
            else:
                optima = StationOptima(layout.station_in(env), self.simulator.task.action_map.mode)
            if optima.regret_table is None:
                raise TooLargeError("this scenario is too large for its regrets to be computed, so it has no gap")
            if len(self._by_scenario) >= _KEPT_STATIONS:
                del self._by_scenario[next(iter(self._by_scenario))]
            self._by_scenario[key] = optima
        return self._by_scenario[key]

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        self._fresh.update(dict.fromkeys(envs.tolist(), custom_start))

    def _states(self, envs: Any) -> Ints:
        """Return the numbers of these envs' states, of shape (envs, stations of an env)."""
        simulator = self.simulator
        if simulator.layout.stations_per_env > 1 or not self._has_one_scenario:
            return np.asarray(self._state[events.COUNTS].reshape(simulator.num_envs, -1)[envs])
        station = simulator.layout.station_in(0)
        return state_numbers(station, simulator.layout.regimes[envs], simulator.phase_counts[envs])[:, None]

    def _begin_episodes(self) -> None:
        """Look at the envs that were reset. It waits for their first step, as a reset may be followed by a skip."""
        for env, custom_start in self._fresh.items():
            self._optima[env] = self._optima_of(env)
            self._sums[env] = 0.0
            self._starts[env] = None
            if custom_start:
                self._starts[env] = self.simulator.steps.item(env), self._states([env])[0]
        self._fresh.clear()
        self._fast_table = None
        optima = self._optima[0]
        if self._state.shape[1] == 1 and isinstance(optima.regret_table, RegretTable):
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
        states = self._states(envs)
        rules = rules.reshape(simulator.num_envs, -1)[envs]
        regrets = np.zeros(simulator.num_envs)
        if self._has_one_scenario:
            regrets[envs] = self._optima[0].regret_table.regrets(steps[envs], states, rules)
        else:
            rows = zip(envs.tolist(), steps[envs].tolist(), states[:, 0].tolist(), rules[:, 0].tolist(), strict=True)
            for env, step, state, rule in rows:
                regrets[env] = self._optima[env].regret_table.in_step(step)[state, rule]
        self._regrets[:] = self._regrets + regrets
        self._sums[:] = self._sums + regrets
        for env in np.flatnonzero(steps + 1 == simulator.last_steps).tolist():
            self._end_episode(env)

    def _before_single_step(self, table: Floats, rule: int) -> None:
        """Do the same for one env of one station, in plain Python, which is several times faster."""
        item = self._state.item
        step = item(events.STEP)
        row = len(self._state) - 1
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
            self._sums[0] += regret
            if step + 1 == len(table):
                self._end_episode(0)

    def _end_episode(self, env: int) -> None:
        optima = self._optima[env]
        start = self._starts[env]
        regret = float(self._sums[env])
        if start is None:
            gaps = optima.gaps(optima.regret_base + regret)
        else:
            gaps = optima.gaps_from(*start, regret)
        percents = {name: gap for name, gap in gaps.items() if name.endswith("_percent")}
        if isinstance(optima, NetworkOptima):  # it has a gap to the optimum only if that is known
            percents = {name: gap for name, gap in percents.items() if gap is not None or name.startswith("bound")}
        self._ended[env] = {name: math.nan if gap is None else gap for name, gap in percents.items()}

    def take(self) -> tuple[Sequence[float] | Floats, EndedEpisodes]:
        """Return each env's regret since the last call, and the gaps of the episodes that have ended since."""
        regrets = self._regrets
        ended = self._ended
        self._regrets = _zeros(len(regrets))
        self._ended = {}
        return regrets, ended
