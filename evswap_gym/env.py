"""The Gymnasium envs: ``EVSwap-v0``, ``EVSwapFamily-v0`` and ``EVSwapNetwork-v0``."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.ids import NETWORK_ENV, STATION_ENV
from evswap_gym.loading import ScenarioLike
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator, split_info
from evswap_gym.tasks import load_for_env, make_task


class SimulatedEnv(EnvMixin, gymnasium.Env[Floats, Any]):
    """A simulator of one env, behind Gymnasium's interface."""

    metadata = RENDER_METADATA

    def __init__(self, simulator: Simulator, render_mode: str | None = None) -> None:
        self.metadata = dict(self.metadata)  # before Gymnasium 1.4, a vector env writes to its first env's
        self.simulator = simulator
        self.render_mode = render_mode
        self.action_space = simulator.task.action_map.space()
        self.observation_space: Any = simulator.task.encoder.space()
        self._display = Display(simulator, render_mode)
        self._running = False
        self._needs_new_future = False

    @property
    def np_random(self) -> np.random.Generator:
        """The source of the episodes. Give a copy of the env a new one, and the rest of its episode is drawn anew."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        gymnasium.Env.np_random.fset(self, generator)  # type: ignore[attr-defined]
        # The draw waits for the next step, so that a reset finds the generator as it was given.
        self._needs_new_future |= self._running
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes this episode and those that follow it.
            options: Where to start. The env's class lists the keys.

        Returns:
            The first observation, and the info.

        Raises:
            InputError: An option is unknown or out of range.
        """
        super().reset(seed=seed)
        simulator = self.simulator
        only_env = np.zeros(1, np.int64)
        simulator.reset(only_env, [self.np_random], options)
        self._running = True
        self._needs_new_future = False
        self._display.restart(only_env)
        return simulator.observe()[0], split_info(simulator.info(simulator.blank_outcome()))[0]

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Hold an action for one step.

        Args:
            action: An element of ``action_space``.

        Returns:
            The observation, the reward, whether the horizon is reached, False for truncation, and the info.

        Raises:
            InputError: The action is not in the action space.
            ResetNeeded: The episode is over, or has not begun.
        """
        if not self._running:
            self._draw_new_future()
        observation, reward, finished, info = self.simulator.step_one(action)
        self._running = not finished
        if self.render_mode is not None:
            self._display.record(reward, info["energy_kwh"], info["lost_swaps"])
        return observation, reward, finished, False, info

    def _draw_new_future(self) -> None:
        if not self._needs_new_future:
            raise ResetNeeded("the episode is over or has not begun; call reset()")
        self.simulator.layout.seed(np.zeros(1, np.int64), [self.np_random])
        self._needs_new_future = False
        self._running = True

    def render(self) -> Any:
        """Return the day so far as text or pixels, or show it in a window, as ``render_mode`` says."""
        return self._display.render(0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._display.close()


class EVSwapEnv(SimulatedEnv):
    """A battery-swap station. Each arriving car takes a ready battery and leaves a depleted one, or is
    lost if none is ready. The agent decides how much to charge, as demand and prices change.

    **Actions** hold for the next ``step_hours``, and are legal in every state.

    - ``"chargers"``: ``Discrete(K + 1)``, run at most ``a`` chargers.
    - ``"threshold"``: ``Discrete(N + 1)``, run all the chargers possible while more than ``a``
      batteries are depleted.
    - ``"phases"``: ``Discrete(2**J)``, charge only the phases whose bit is set.
    - ``"power"``: ``Box(-1, 1, (1,))``, run at most ``round((a + 1) / 2 * K)`` chargers.

    **Observations** are a float32 ``Box`` in [-1, 1], named by ``observation_names``: the state, the
    time left, the time of day, and present and coming prices and demand.

    **Reward** is minus the step's cost: energy, plus the penalty for each lost swap.

    **Start**: at time 0 with ``initial_depleted`` batteries depleted. ``reset(options=...)`` takes
    ``time_hours``, ``regime``, and ``depleted`` or ``phase_counts``.
    **End**: ``terminated``, at the horizon.

    **Info**: ``time_hours``, ``depleted`` and ``phase_counts`` after the step; ``energy_kwh``,
    ``charging_cost``, ``served_swaps`` and ``lost_swaps`` during it. With regimes, the next ``regime``.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        action_mode: One of the four modes above.
        render_mode: "rgb_array", "ansi" or "human".
        **overrides: Keys of the scenario to replace, such as ``batteries=30``.

    Raises:
        InputError: The scenario or the action mode is not valid.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        task = make_task(load_for_env(STATION_ENV, scenario, overrides), action_mode)
        super().__init__(Simulator(task, num_envs=1), render_mode)


class EVSwapFamilyEnv(SimulatedEnv):
    """``EVSwapEnv`` with a new station at each reset, behind spaces that are the same for all.

    **Actions**: in ``"threshold"`` mode, the default, charging goes on while more batteries are depleted than
    some level near the present one. ``"chargers"`` and ``"power"`` run a share of the station's chargers.

    **Observations** describe the state, the station, and the prices and demand ahead, free of size and currency.

    **Start**: ``reset(options={"station": k})`` chooses one. ``info["station"]`` and ``scenario`` say which it is.

    Args:
        family: "train", "validation", "test" or "shifted", or a list or folder of scenarios. With ``window_hours``
            it is one long scenario.
        action_mode: "threshold", "chargers" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        num_stations: How many of the family's stations to draw from. By default it draws from all.
        window_hours: The length of the stations that a long scenario is cut into.
        start_station: The number of the first station to draw from. Ranges that do not overlap share no station.

    Raises:
        InputError: The family is unknown, or has a station that this env cannot describe.
    """

    def __init__(
        self,
        family: FamilyLike = "train",
        action_mode: str = "threshold",
        render_mode: str | None = None,
        *,
        num_stations: int | None = None,
        window_hours: float | None = None,
        start_station: int = 0,
    ) -> None:
        task = make_task(load_family(family, num_stations, window_hours, start_station), action_mode)
        super().__init__(Simulator(task, num_envs=1), render_mode)


class EVSwapNetworkEnv(SimulatedEnv):
    """Several stations behind one limit on their power. Each gains by taking power from the others.

    **Actions** request a number of chargers for each station, and are legal in every state.

    - ``"chargers"``: ``MultiDiscrete``, with K + 1 choices for a station of K chargers.
    - ``"power"``: ``Box(-1, 1, (M,))``, where entry a requests ``round((a + 1) / 2 * K)`` chargers.

    Requests that fit the limit are granted. Otherwise all are scaled down to it and rounded down. Then, in order of
    largest remainder, each station gets one more charger if that fits. A station runs at most the chargers that it is
    granted, and they count against the limit for the whole step, used or not.

    **Observations** are a float32 ``Box`` in [-1, 1], named by ``observation_names``: entries that all stations
    share, and then the same entries for each station in turn.

    **Reward** is minus the total cost of the step.

    **Start**: ``reset(options=...)`` takes ``time_hours``, and ``depleted`` as one number or one for each station.
    **End**: ``terminated``, at the horizon.

    **Info**: ``time_hours`` and the step's ``limit_kw``. With an entry for each station: ``granted_chargers``,
    ``depleted``, ``energy_kwh``, ``charging_cost``, ``served_swaps`` and ``lost_swaps``.

    Args:
        scenario: A built-in network's name, a path, a dict or a ``Network``.
        action_mode: "chargers" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        **overrides: Keys to replace, as for ``load_scenario``.

    Raises:
        InputError: The scenario is not a valid network, or the action mode is not one of the two.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "network-10",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        task = make_task(load_for_env(NETWORK_ENV, scenario, overrides), action_mode)
        super().__init__(Simulator(task, num_envs=1), render_mode)
