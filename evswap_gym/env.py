"""``EVSwap-v0`` and ``EVSwapFamily-v0``."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.loading import ScenarioLike, load_scenario
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation.exposing import Exposing
from evswap_gym.simulation.one_station import StationSimulator
from evswap_gym.simulation.simulator import Simulator, split_info
from evswap_gym.simulation.station import station_of


class SimulatedEnv(Exposing, gymnasium.Env[Floats, Any]):
    """One copy of a simulator, as a Gymnasium env."""

    metadata = RENDER_METADATA

    def __init__(self, simulator: Simulator, render_mode: str | None = None) -> None:
        self.simulator = simulator
        self.render_mode = render_mode
        self.action_space = simulator.action_space
        self.observation_space = simulator.observation_space
        self._display = Display(simulator, render_mode)
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        simulator = self.simulator
        first = np.zeros(1, np.int64)
        simulator.reset(first, [self.np_random], options)
        self._running = True
        self._display.restart(first)
        return simulator.observe()[0], split_info(simulator.info(simulator.blank_outcome()))[0]

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("the episode is over or has not begun; call reset()")
        observation, reward, finished, info = self.simulator.step_one(action)
        self._running = not finished
        if self.render_mode is not None:
            self._display.record(reward, info["energy_kwh"], info["lost_swaps"])
        return observation, reward, finished, False, info

    def render(self) -> Any:
        return self._display.render(0)

    def close(self) -> None:
        self._display.close()


class EVSwapEnv(SimulatedEnv):
    """A battery-swap station. Each arriving car takes a ready battery and leaves a depleted one, or is
    lost if none is ready. The agent decides how much to charge, as demand and prices change.

    **Actions** are standing orders for the next ``step_hours``, and are legal in every state.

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

    **Arguments**: ``scenario`` (a built-in name, a path, a dict or a ``Scenario``), ``action_mode``,
    ``render_mode``, and any scenario key to override, such as ``batteries=30``.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        station = station_of(load_scenario(scenario, **overrides))
        super().__init__(StationSimulator(station, action_mode, copies=1), render_mode)


class EVSwapFamilyEnv(SimulatedEnv):
    """``EVSwapEnv`` with a new station at each reset, behind spaces that are the same for all.

    **Actions**: in ``"threshold"`` mode, the default, charging goes on while more batteries are depleted than
    some level near the present one. ``"chargers"`` and ``"power"`` run a share of the station's chargers.

    **Observations** describe the state, the station, and the prices and demand ahead, free of size and currency.

    **Start**: ``reset(options={"station": k})`` chooses one. ``info["station"]`` and ``scenario`` say which it is.

    **Arguments**: ``family`` ("train", "validation", "test", "shifted", a list or folder of scenarios, or one
    long scenario with ``window_hours``), ``num_stations`` to keep to the first few, ``action_mode``, ``render_mode``.
    """

    def __init__(
        self,
        family: FamilyLike = "train",
        action_mode: str = "threshold",
        render_mode: str | None = None,
        *,
        num_stations: int | None = None,
        window_hours: float | None = None,
    ) -> None:
        super().__init__(FamilySimulator(load_family(family, num_stations, window_hours), action_mode, 1), render_mode)
