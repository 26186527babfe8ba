"""What ``gym.make_vec("EVSwap-v0")`` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError
from evswap_gym.loading import ScenarioLike, load_scenario
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators


class EVSwapVectorEnv(VectorEnv[Floats, Any, Any]):
    """Many copies of ``EVSwapEnv`` in one compiled call, in any of Gymnasium's autoreset modes.

    ``reset(seed=s)`` gives copy 0 the episode of a single env with seed ``s``, and the others
    streams of their own, which no other seed shares. A list of seeds gives each copy its single env's.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.action_mode = action_mode
        self.render_mode = render_mode
        self.num_envs = num_envs
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._simulator = simulator = Simulator(self.scenario, action_mode, num_envs)
        self.single_action_space = simulator.dispatch.space()
        self.single_observation_space = simulator.observer.space()
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.observation_names = simulator.observer.names
        self._display = Display(simulator, render_mode)
        self._generators: list[np.random.Generator] = []
        self._any_finished = False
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
        simulator = self._simulator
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
        for copy in np.flatnonzero(mask):
            self._generators[copy] = fresh[copy] or self._generators[copy]

    def _restart(self, mask: Bools, options: dict[str, Any] | None = None) -> None:
        copies = np.flatnonzero(mask)
        self._simulator.reset(copies, self._generators, options)
        self._display.restart(copies)
        self._any_finished = bool(self._simulator.finished.any())

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        simulator = self._simulator
        if not self._generators or (self._any_finished and self.autoreset_mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun; call reset()")
        waiting = simulator.finished if self._any_finished else None
        observations, outcome, finished = simulator.step(actions)
        self._any_finished = finished > 0
        if self.render_mode is not None:
            self._display.record(outcome)
        if waiting is not None:
            self._restart(waiting)
            observations = simulator.observe()
        rewards, info = outcome[events.REWARD], simulator.info(outcome)
        terminated = simulator.finished if finished else np.zeros(self.num_envs, bool)
        final: dict[str, Any] = {}
        if self._any_finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for copy in np.flatnonzero(terminated):
                last[copy] = observations[copy]
            final = _masked({"final_obs": last, "final_info": _masked(info, terminated)}, terminated)
            self._restart(terminated)
            observations, info = simulator.observe(), simulator.info(outcome * ~terminated)
        info.update(dict.fromkeys(self._mask_keys, self._everywhere.copy()), **final)
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), info

    def render(self) -> Any:
        if self.render_mode in (None, "human"):
            return self._display.render(0)
        return tuple(self._display.render(copy) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._display.close()


def _masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, ``_key`` says which copies have it."""
    return info | {"_" + key: mask.copy() for key in info}
