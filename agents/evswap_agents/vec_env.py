"""The envs as a native Stable-Baselines3 ``VecEnv``, and ``RecordGap`` for any ``VecEnv`` of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from evswap_baselines.scoring.record_gap import LogDir, VectorRecorder
from evswap_gym import InputError, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.families.layout import FamilyLayout
from evswap_gym.loading import ScenarioLike, as_in_the_paper
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator, spawn_generators, split_info
from evswap_gym.tasks import Stations, make_task


def load_stations(
    scenario: ScenarioLike | None,
    family: FamilyLike | None,
    num_stations: int | None = None,
    window_hours: float | None = None,
    start_station: int = 0,
    **overrides: Any,
) -> Stations:
    """Return the stations that the arguments of ``EVSwapVecEnv`` or ``train`` name."""
    if family is None:
        if num_stations or window_hours or start_station:
            raise InputError("num_stations, start_station and window_hours need a family")
        return as_in_the_paper(load_scenario("summer" if scenario is None else scenario, **overrides))
    if overrides or scenario is not None:
        raise InputError("a family brings its own stations, so give a scenario and its keys or a family, not both")
    return load_family(family, num_stations, window_hours, start_station)


class NativeVecEnv(VecEnv):
    """A ``VecEnv`` whose envs are columns of arrays, and so have no attributes, methods or wrappers of their own."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the envs have no attributes of their own")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"the envs have no method {method_name!r} of their own")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class EVSwapVecEnv(EnvMixin, NativeVecEnv):
    """Many envs in one compiled call: of ``EVSwap-v0``, ``EVSwapNetwork-v0`` or, with ``family``, ``EVSwapFamily-v0``.

    Args:
        num_envs: The number of envs.
        scenario: A station or a network. The default is "summer".
        action_mode: The default is that of the env.
        seed: Fixes the episodes of all the envs.
        stagger: For training. A reset spreads the envs evenly over the horizon, so that each rollout holds all times.
        late_starts: For training. The share of later episodes that begin at a random step of the second half. The
            run-down to the horizon comes once in an episode, and has as much to learn as all the days before it.
        full_info: With False the infos lack the env's own keys, which take longer to build than the step.
        render_mode: "rgb_array", "ansi" or "human".
        family: The stations to draw from, in place of a scenario.
        num_stations: How many of the family's stations to draw from.
        window_hours: The length of the stations that a long scenario, given as the family, is cut into.
        peers: For training on a family. This many neighbouring envs play the same station at the same time, each with
            its own arrivals.
        start_station: The number of the first station to draw from.
        **overrides: Keys of the scenario to replace.

    Raises:
        InputError: An argument is not valid.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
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
        start_station: int = 0,
        **overrides: Any,
    ) -> None:
        if family is None and peers != 1:
            raise InputError("peers need a family")
        stations = load_stations(scenario, family, num_stations, window_hours, start_station, **overrides)
        task = make_task(stations, action_mode)
        self.simulator = Simulator(task, num_envs)
        if peers < 1 or num_envs % peers:
            raise InputError(f"peers must divide the {num_envs} envs, and {peers} does not")
        if not 0 <= late_starts <= 1:
            raise InputError(f"late_starts must be a share from 0 to 1, not {late_starts!r}")
        self.render_mode = render_mode
        self.peers = peers
        self._stagger = stagger
        self._late_starts = late_starts
        self._full_info = full_info
        self._display = Display(self.simulator, render_mode)
        self._generators = spawn_generators(seed, num_envs)
        self._next_seed: int | None = None
        self._has_begun = False
        self._actions = np.zeros(num_envs, np.int64)
        super().__init__(num_envs, task.encoder.space(), task.action_map.space())
        self.metadata = dict(RENDER_METADATA)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. The envs do not get ``seed + i``, by which runs 0 and 1 would share streams.

        Args:
            seed: With None, a random one is taken.

        Returns:
            The seed, once for each env.
        """
        if seed is None:
            seed = int(np.random.default_rng().integers(2**32))
        self._next_seed = seed
        return [seed] * self.num_envs

    def reset(self) -> Floats:
        """Start new episodes, with any options from ``set_options``, and return the observations."""
        simulator = self.simulator
        layout = simulator.layout
        envs = np.arange(self.num_envs)
        for env, options in enumerate(self._options):
            if options != self._options[self._leaders(env)]:
                raise InputError(f"peers play the same episode, but env {env} has other options than its leader")
        if self._next_seed is not None:
            self._generators = spawn_generators(self._next_seed, self.num_envs)
            self._next_seed = None
            if isinstance(layout, FamilyLayout):  # no env must avoid a station from before the seed
                layout.numbers[:] = layout.family.start
        for env, options in enumerate(self._options):
            simulator.reset(envs[[env]], self._generators, options)
        for env in envs[envs % self.peers > 0]:
            self._join_leaders(envs[[env]], self._options[env])
        if self._stagger:
            free = envs[["time_hours" not in options and "regime" not in options for options in self._options]]
            simulator.skip_to(free, self._leaders(free) * simulator.last_steps[free] // self.num_envs)
        self._reset_options()
        self._has_begun = True
        self._display.restart(envs)
        self.reset_infos = split_info(simulator.info(simulator.blank_outcome()))
        return simulator.observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if not self._has_begun:
            raise ResetNeeded("the episodes have not begun; call reset()")
        simulator = self.simulator
        observations, outcome, any_finished = simulator.step(self._actions)
        if self.render_mode is not None:
            self._display.record_outcome(outcome)
        if self._full_info:
            infos = split_info(simulator.info(outcome))
        else:
            infos = [{} for _ in range(self.num_envs)]
        dones = simulator.finished
        if any_finished:
            envs = np.flatnonzero(dones)
            for env in envs:
                infos[env] |= {"terminal_observation": observations[env].copy(), "TimeLimit.truncated": False}
            self._restart(envs)
            observations = simulator.observe()
        return observations, simulator.sum_by_env(outcome[events.REWARD]).astype(np.float32), dones, infos

    def _leaders(self, envs: Any) -> Any:
        """Return the first env of each one's group of peers."""
        return envs - envs % self.peers

    def _join_leaders(self, envs: Ints, options: dict[str, Any]) -> None:
        layout = self.simulator.layout
        if self.peers > 1 and isinstance(layout, FamilyLayout):
            start = layout.options_class.parse(options)
            layout.start(envs, layout.numbers[self._leaders(envs)], self._generators, start)

    def _restart(self, envs: Ints) -> None:
        simulator = self.simulator
        simulator.reset(envs, self._generators)
        self._join_leaders(envs, {})
        if self._late_starts:
            for leader in envs[envs % self.peers == 0]:
                generator = self._generators[leader]
                steps = simulator.last_steps[leader]
                if generator.random() < self._late_starts:
                    first_step = generator.integers(steps // 2, steps)
                    simulator.skip_to(leader + np.arange(self.peers), np.full(self.peers, first_step))
        self._display.restart(envs)
        fresh = {key: column[envs] for key, column in simulator.info(simulator.blank_outcome()).items()}
        for env, info in zip(envs, split_info(fresh), strict=True):
            self.reset_infos[env] = info

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._display.render(env) for env in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "rgb_array":
            return super().render(mode)
        return self._display.render(0)

    def close(self) -> None:
        self._display.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if indices is None:
            indices = range(self.simulator.num_envs)  # SB3 asks for render_mode before it has set num_envs
        envs = self._get_indices(indices)
        if attr_name == "scenario":
            return [self.simulator.layout.scenario_in(env) for env in envs]
        return [getattr(self, attr_name) for _ in envs]

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "render":
            return super().env_method(method_name)
        return [self._display.render(env) for env in self._get_indices(indices)]


class VecRecordGap(VecEnvWrapper):
    """Adds the keys of ``RecordGap`` to each env's info. ``VecMonitor(info_keywords=...)`` can log them.

    Args:
        venv: An ``EVSwapVecEnv``, or a ``DummyVecEnv`` or ``SubprocVecEnv`` of this project's envs.
        log_dir: As for ``RecordGap``.
        resume: As for ``RecordGap``.

    Raises:
        InputError: The env is not made of this project's envs, or ``log_dir`` holds another run.
        TooLargeError: The scenario is too large for exact scoring.
    """

    def __init__(self, venv: VecEnv, log_dir: LogDir = None, *, resume: bool = False) -> None:
        base = venv.unwrapped
        # Asking a worker for a method that its env lacks would end that worker.
        if not isinstance(base, EnvMixin) and not (isinstance(base, VecEnv) and base.has_attr("apply_to_env")):
            raise InputError(
                "VecRecordGap wraps a VecEnv of this project's Gymnasium envs only; "
                "put ParallelRecordGap on a parallel_env before it is made into a VecEnv"
            )
        super().__init__(venv)
        self._recorder = VectorRecorder(base, base.env_method, log_dir, resume)

    def reset(self) -> Any:
        base = self.venv.unwrapped
        self._recorder = self._recorder or VectorRecorder(base, base.env_method, None)  # a copy for scoring has none
        self._recorder.note_reset()
        return self.venv.reset()

    def close(self) -> None:
        self._recorder.close()
        self.venv.close()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        regrets, ended = self._recorder.take(dones)
        for info, regret in zip(infos, regrets.tolist(), strict=True):
            info["regret"] = regret
        for env, gaps in ended.items():
            infos[env].update(gaps)
        return observations, rewards, dones, infos
