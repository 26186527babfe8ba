"""The station as a native Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from evswap_gym import InputError, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.loading import ScenarioLike
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.exposing import Exposing
from evswap_gym.simulation.one_station import StationSimulator
from evswap_gym.simulation.simulator import spawn_generators, split_info
from evswap_gym.simulation.station import station_of


class EVSwapVecEnv(Exposing, VecEnv):
    """Many copies of ``EVSwap-v0``, or with ``family`` of ``EVSwapFamily-v0``, in one compiled call.

    Three options are for training only. With ``stagger``, ``reset``
    spreads the copies evenly over the horizon, so that every rollout holds all times of the episode.
    ``late_starts`` is the share of later episodes that begin at a random step of the second half: the
    run-down to the horizon comes once in an episode, and has as much to learn as all the days before it.
    In a family, ``peers`` neighbouring copies play the same station at the same time, with their own arrivals.

    ``full_info=False`` leaves the env's own keys out of the infos, which take longer to build than the step.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "summer",
        action_mode: str | None = None,
        *,
        seed: int | None = None,
        stagger: bool = False,
        late_starts: float = 0.0,
        full_info: bool = True,
        render_mode: str | None = None,
        family: FamilyLike | None = None,
        num_stations: int | None = None,
        window_hours: float | None = None,
        peers: int = 1,
        **overrides: Any,
    ) -> None:
        if family is None:
            if num_stations or window_hours or peers != 1:
                raise InputError("num_stations, window_hours and peers need a family")
            station = station_of(load_scenario(scenario, **overrides))
            self.simulator = StationSimulator(station, action_mode or "chargers", num_envs)
        elif overrides or scenario != "summer":
            raise InputError("a family brings its own stations, so give no scenario and none of its keys")
        else:
            stations = load_family(family, num_stations, window_hours)
            self.simulator = FamilySimulator(stations, action_mode or "threshold", num_envs)
        if peers < 1 or num_envs % peers:
            raise InputError(f"peers must divide the {num_envs} envs, and {peers} does not")
        simulator = self.simulator
        self.render_mode = render_mode
        self.peers = peers
        if not 0 <= late_starts <= 1:
            raise InputError(f"late_starts must be a share from 0 to 1, not {late_starts!r}")
        self._stagger = stagger
        self._late_starts = late_starts
        self._full_info = full_info
        self._display = Display(simulator, render_mode)
        self._generators = spawn_generators(seed, num_envs)
        self._next_seed: int | None = None
        self._actions = np.zeros(num_envs, np.int64)
        super().__init__(num_envs, simulator.observation_space, simulator.action_space)
        self.metadata = dict(RENDER_METADATA)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Takes effect at the next reset. Not ``seed + i``, by which runs 0 and 1 would share streams."""
        if seed is None:
            self._next_seed = int(np.random.default_rng().integers(2**32))
        else:
            self._next_seed = seed
        return [self._next_seed] * self.num_envs

    def reset(self) -> Floats:
        simulator = self.simulator
        copies = np.arange(self.num_envs)
        if self._next_seed is not None:
            self._generators = spawn_generators(self._next_seed, self.num_envs)
            self._next_seed = None
        for copy, options in enumerate(self._options):
            simulator.reset(copies[[copy]], self._generators, options)
        self._join_peers(copies)
        if self._stagger:
            free = copies[["time_hours" not in options and "regime" not in options for options in self._options]]
            simulator.skip_to(free, self._leaders(free) * simulator.last_steps[free] // self.num_envs)
        self._reset_options()
        self._display.restart(copies)
        self.reset_infos = split_info(simulator.info(simulator.blank_outcome()))
        return simulator.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self.simulator
        observations, outcome, finished = simulator.step(self._actions)
        if self.render_mode is not None:
            self._display.record(*outcome[[events.REWARD, events.ENERGY_KWH, events.LOST]])
        if self._full_info:
            infos = split_info(simulator.info(outcome))
        else:
            infos = [{} for _ in range(self.num_envs)]
        dones = simulator.finished
        if finished:
            copies = np.flatnonzero(dones)
            for copy in copies:
                infos[copy] |= {"terminal_observation": observations[copy].copy(), "TimeLimit.truncated": False}
            self._restart(copies)
            observations = simulator.observe()
        return observations, outcome[events.REWARD].astype(np.float32), dones, infos

    def _leaders(self, copies: Ints) -> Ints:
        return copies - copies % self.peers

    def _join_peers(self, copies: Ints) -> None:
        if self.peers > 1 and isinstance(self.simulator, FamilySimulator):
            self.simulator.move_in(copies, self.simulator.numbers[self._leaders(copies)])

    def _restart(self, copies: Ints) -> None:
        simulator = self.simulator
        simulator.reset(copies, self._generators)
        self._join_peers(copies)
        for leader in copies[copies % self.peers == 0] if self._late_starts else ():
            generator = self._generators[leader]
            steps = simulator.last_steps[leader]
            if generator.random() < self._late_starts:
                simulator.skip_to(
                    leader + np.arange(self.peers), np.full(self.peers, generator.integers(steps // 2, steps))
                )
        self._display.restart(copies)
        fresh = {key: column[copies] for key, column in simulator.info(simulator.blank_outcome()).items()}
        for copy, info in zip(copies, split_info(fresh), strict=True):
            self.reset_infos[copy] = info

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._display.render(copy) for copy in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "rgb_array":
            return super().render(mode)
        return self._display.render(0)

    def close(self) -> None:
        self._display.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        # SB3 asks for render_mode before it has set num_envs.
        if indices is None:
            copies = range(self.simulator.copies)
        else:
            copies = self._get_indices(indices)
        if attr_name == "scenario":
            return [self.simulator.station_in(copy).scenario for copy in copies]
        return [getattr(self, attr_name) for _ in copies]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the copies have no attributes of their own")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "render":
            raise AttributeError(f"the copies have no method {method_name!r} of their own")
        return [self._display.render(copy) for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
