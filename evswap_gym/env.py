"""``EVSwap-v0``."""

from operator import index
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.loading import ScenarioLike, load_scenario
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, split_info

_PHASE_COUNTS = np.s_[events.COUNTS : -1, 0]


class EVSwapEnv(gymnasium.Env[Floats, Any]):
    """A battery-swap station. Each arriving car takes a ready battery and leaves a depleted one, or is
    lost if none is ready. The agent decides how much to charge, as demand and prices change.

    **Actions** are standing orders for the next ``step_hours``, and are legal in every state.

    - ``"chargers"``: ``Discrete(K + 1)``, run at most ``a`` chargers.
    - ``"threshold"``: ``Discrete(N + 1)``, run all the chargers possible while more than ``a``
      batteries are depleted.
    - ``"phases"``: ``Discrete(2**J)``, charge only the phases whose bit is set.

    **Observations** are a float32 ``Box`` in [-1, 1], named by ``observation_names``: the state, the
    time left, the time of day, and present and coming prices and demand.

    **Reward** is minus the step's cost: energy, plus the penalty for each lost swap.

    **Start**: at time 0 with ``initial_depleted`` batteries depleted. ``reset(options=...)`` takes
    ``time_hours``, and ``depleted`` or ``phase_counts``. **End**: ``terminated``, at the horizon.

    **Info**: ``time_hours``, ``depleted`` and ``phase_counts`` after the step; ``energy_kwh``,
    ``charging_cost``, ``served_swaps`` and ``lost_swaps`` during it.

    **Arguments**: ``scenario`` (a built-in name, a path, a dict or a ``Scenario``), ``action_mode``,
    ``render_mode``, and any scenario key to override, such as ``batteries=30``.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.action_mode = action_mode
        self.render_mode = render_mode
        self.simulator = simulator = Simulator(self.scenario, action_mode, copies=1)
        self.action_space = simulator.dispatch.space()
        self.observation_space = simulator.observer.space()
        self.observation_names = simulator.observer.names
        self._display = Display(simulator, render_mode)
        self._actions, self._batteries = len(simulator.dispatch), self.scenario.batteries
        self._step_edges = simulator.station.step_edges
        self._observations, self.outcome = simulator.blank_observations(), simulator.blank_outcome()
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        simulator, first = self.simulator, np.zeros(1, np.int64)
        simulator.reset(first, [self.np_random], options)
        self._running = True
        self._display.restart(first)
        return simulator.observe()[0], split_info(simulator.info(simulator.blank_outcome()))[0]

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        # Simulator.step and Simulator.info do the same for arrays, at four times the cost of this.
        if not self._running:
            raise ResetNeeded("the episode is over or has not begun; call reset()")
        simulator = self.simulator
        try:
            order = index(action)
        except TypeError:
            if np.size(action) != 1:
                raise InputError(f"step takes one action, not {action!r}") from None
            order = simulator.dispatch.checked(action).item()
        if not 0 <= order < self._actions:
            raise simulator.dispatch.refusal(action)
        finished, step, ready, served, lost, reward, energy_kwh, charging_cost = events.advance_one(
            order, self._observations, self.outcome, simulator.state, simulator.memory
        )
        self._running = not finished
        if self.render_mode is not None:
            self._display.record(self.outcome)
        info = {
            "time_hours": self._step_edges.item(step),
            "depleted": self._batteries - ready,
            "phase_counts": simulator.state[_PHASE_COUNTS].copy(),
            "energy_kwh": energy_kwh,
            "charging_cost": charging_cost,
            "served_swaps": served,
            "lost_swaps": lost,
        }
        return self._observations[0].copy(), reward, finished > 0, False, info

    def render(self) -> Any:
        return self._display.render(0)

    def close(self) -> None:
        self._display.close()
