"""The station as a native Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from evswap_gym import InputError, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.loading import ScenarioLike
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators, split_info


class EVSwapVecEnv(VecEnv):
    """Many copies of ``EVSwap-v0`` in one compiled call.

    Two options are for training only, as they make some episodes partial. With ``stagger``, ``reset``
    spreads the copies evenly over the horizon, so that every rollout holds all times of the episode.
    ``late_starts`` is the share of later episodes that begin at a random step of the second half: the
    run-down to the horizon comes once in an episode, and has as much to learn as all the days before it.

    ``full_info=False`` leaves the env's own keys out of the infos, which take longer to build than the step.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "summer",
        action_mode: str = "chargers",
        *,
        seed: int | None = None,
        stagger: bool = False,
        late_starts: float = 0.0,
        full_info: bool = True,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.action_mode, self.render_mode = action_mode, render_mode
        self.simulator = simulator = Simulator(self.scenario, action_mode, num_envs)
        self.observation_names = simulator.observer.names
        if not 0 <= late_starts <= 1:
            raise InputError(f"late_starts must be a share from 0 to 1, not {late_starts!r}")
        self._stagger, self._late_starts, self._full_info = stagger, late_starts, full_info
        self._display = Display(simulator, render_mode)
        self._generators = spawn_generators(seed, num_envs)
        self._next_seed: int | None = None
        self._actions = np.zeros(num_envs, np.int64)
        self.outcome = simulator.blank_outcome()
        super().__init__(num_envs, simulator.observer.space(), simulator.dispatch.space())
        self.metadata = dict(RENDER_METADATA)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Takes effect at the next reset. Not ``seed + i``, by which runs 0 and 1 would share streams."""
        self._next_seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        return [self._next_seed] * self.num_envs

    def reset(self) -> Floats:
        simulator, station = self.simulator, self.simulator.station
        if self._next_seed is not None:
            self._generators, self._next_seed = spawn_generators(self._next_seed, self.num_envs), None
        for copy, options in enumerate(self._options):
            step = copy * station.steps // self.num_envs if self._stagger else 0
            simulator.reset(np.array([copy]), self._generators, {"time_hours": station.step_edges[step], **options})
        self._reset_options()
        self._display.restart(np.arange(self.num_envs))
        self.reset_infos = split_info(simulator.info(simulator.blank_outcome()))
        return simulator.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self.simulator
        observations, self.outcome, finished = simulator.step(self._actions)
        if self.render_mode is not None:
            self._display.record(self.outcome)
        infos = split_info(simulator.info(self.outcome)) if self._full_info else [{} for _ in range(self.num_envs)]
        dones = simulator.finished
        if finished:
            copies = np.flatnonzero(dones)
            for copy in copies:
                infos[copy] |= {"terminal_observation": observations[copy].copy(), "TimeLimit.truncated": False}
            self._restart(copies)
            observations = simulator.observe()
        return observations, self.outcome[events.REWARD].astype(np.float32), dones, infos

    def _restart(self, copies: Ints) -> None:
        simulator, steps = self.simulator, self.simulator.station.steps
        simulator.reset(copies, self._generators)
        for copy in copies if self._late_starts else ():
            if self._generators[copy].random() < self._late_starts:
                simulator.steps[copy] = self._generators[copy].integers(steps // 2, steps)
        self._display.restart(copies)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._display.render(copy) for copy in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        return super().render(mode) if self.render_mode == "rgb_array" else self._display.render(0)

    def close(self) -> None:
        self._display.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self, attr_name)
        # SB3 asks for render_mode before it has set num_envs.
        return [value for _ in (range(self.simulator.copies) if indices is None else self._get_indices(indices))]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the copies share one immutable scenario")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "render":
            raise AttributeError(f"the copies have no method {method_name!r} of their own")
        return [self._display.render(copy) for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
