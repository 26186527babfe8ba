"""What ``gym.make_vec`` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.loading import ScenarioLike, load_scenario
from evswap_gym.model.scenario import Scenario
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.exposing import Exposing
from evswap_gym.simulation.one_station import StationSimulator
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.simulation.station import station_of


class SimulatedVectorEnv(Exposing, VectorEnv[Floats, Any, Any]):
    """All the copies of a simulator, as a Gymnasium vector env."""

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        simulator: Simulator,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        if max_episode_steps is not None and not (
            isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0
        ):
            raise InputError(f"max_episode_steps must be a whole number from 1, not {max_episode_steps!r}")
        self.simulator = simulator
        self.render_mode = render_mode
        self.max_episode_steps = max_episode_steps
        self.num_envs = num_envs = simulator.copies
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = simulator.action_space
        self.single_observation_space = simulator.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._display = Display(simulator, render_mode)
        self._generators: list[np.random.Generator] = []
        self._over: Bools | None = None
        """The copies that wait for a reset, if any do."""
        self._first_steps = np.zeros(num_envs, np.int64)
        self._mask_keys = [f"_{key}" for key in simulator.info(simulator.blank_outcome())]
        self._everywhere = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans")
        if not self._generators and not mask.all():
            raise ResetNeeded("the first reset must include every env")
        self._seed(seed, mask)
        self._restart(mask, options)
        simulator = self.simulator
        return simulator.observe(), _masked(simulator.info(simulator.blank_outcome()), mask)

    def _seed(self, seed: int | Sequence[int | None] | None, mask: Bools) -> None:
        self._generators = self._generators or spawn_generators(None, self.num_envs)
        fresh: Sequence[np.random.Generator | None]
        if seed is None:
            return
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            fresh = spawn_generators(seed, self.num_envs)
        elif len(seed) == self.num_envs:
            fresh = [None if each is None else np.random.default_rng(each) for each in seed]
        else:
            raise InputError(f"expected one seed, or {self.num_envs}, but got {len(seed)}")
        self.simulator.keeps_apart = isinstance(seed, int | np.integer)
        for copy in np.flatnonzero(mask):
            self._generators[copy] = fresh[copy] or self._generators[copy]

    def _restart(self, mask: Bools, options: dict[str, Any] | None = None) -> None:
        copies = np.flatnonzero(mask)
        self.simulator.reset(copies, self._generators, options)
        self._display.restart(copies)
        self._first_steps[copies] = self.simulator.steps[copies]
        if self._over is not None and (self._over & ~mask).any():
            self._over = self._over & ~mask
        else:
            self._over = None

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        simulator = self.simulator
        waiting = self._over
        if not self._generators or (waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun; call reset()")
        observations, outcome, finished = simulator.step(actions)
        if self.render_mode is not None:
            self._display.record(*outcome[[events.REWARD, events.ENERGY_KWH, events.LOST]])
        if waiting is not None:
            self._restart(waiting)
            observations = simulator.observe()
            outcome[:, waiting] = 0.0
        rewards = outcome[events.REWARD]
        info = simulator.info(outcome)
        if finished:
            terminated = simulator.finished
        else:
            terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        if self.max_episode_steps is not None:
            truncated = simulator.steps - self._first_steps >= self.max_episode_steps
        if finished or self.max_episode_steps is not None:
            if (terminated | truncated).any():
                self._over = terminated | truncated
            else:
                self._over = None
        final: dict[str, Any] = {}
        if (over := self._over) is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for copy in np.flatnonzero(over):
                last[copy] = observations[copy]
            final = _masked({"final_obs": last, "final_info": _masked(info, over)}, over)
            self._restart(over)
            observations = simulator.observe()
            info = simulator.info(outcome * ~over)
        info.update(dict.fromkeys(self._mask_keys, self._everywhere.copy()), **final)
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode in (None, "human"):
            return self._display.render(0)
        return tuple(self._display.render(copy) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._display.close()


class EVSwapVectorEnv(SimulatedVectorEnv):
    """Many copies of ``EVSwapEnv`` in one compiled call, in any of Gymnasium's autoreset modes.

    ``reset(seed=s)`` gives copy 0 the episode of a single env with seed ``s``, and the others
    streams of their own, which no other seed shares. A list of seeds gives each copy its single env's.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        simulator = StationSimulator(station_of(load_scenario(scenario, **overrides)), action_mode, num_envs)
        super().__init__(simulator, render_mode, autoreset_mode, max_episode_steps)


class EVSwapFamilyVectorEnv(SimulatedVectorEnv):
    """The same for ``EVSwapFamilyEnv``. Copies avoid each other's stations, unless each has a seed of its own."""

    def __init__(
        self,
        num_envs: int = 1,
        family: FamilyLike = "train",
        action_mode: str = "threshold",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        *,
        num_stations: int | None = None,
        window_hours: float | None = None,
    ) -> None:
        simulator = FamilySimulator(load_family(family, num_stations, window_hours), action_mode, num_envs)
        super().__init__(simulator, render_mode, autoreset_mode, max_episode_steps)

    @property
    def scenarios(self) -> list[Scenario]:
        """Of each copy's present episode."""
        return [self.simulator.station_in(copy).scenario for copy in range(self.num_envs)]


def _masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, ``_key`` says which copies have it."""
    return info | {"_" + key: mask.copy() for key in info}
