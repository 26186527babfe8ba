"""The native Gymnasium vector envs, which ``gym.make_vec`` returns.

Each class names ``VectorEnv`` among its direct bases, because that is where skrl looks for it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.base.validation import check_whole
from evswap_gym.errors import InputError
from evswap_gym.families.family import FamilyLike, load_family
from evswap_gym.ids import NETWORK_ENV, STATION_ENV
from evswap_gym.loading import ScenarioLike
from evswap_gym.model.scenario import Scenario
from evswap_gym.rendering.display import RENDER_METADATA, Display
from evswap_gym.simulation import events
from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.tasks import load_for_env, make_task


class SimulatedVectorEnv(EnvMixin, VectorEnv[Floats, Any, Any]):
    """All the envs of a simulator, behind Gymnasium's vector interface."""

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        simulator: Simulator,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        if max_episode_steps is not None:
            check_whole("max_episode_steps", max_episode_steps, least=1)
        self.simulator = simulator
        self.render_mode = render_mode
        self.max_episode_steps = max_episode_steps
        self.num_envs = num_envs = simulator.num_envs
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = simulator.task.action_map.space()
        self.single_observation_space = simulator.task.encoder.space()
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._display = Display(simulator, render_mode)
        self._generators: list[np.random.Generator] = []
        self._has_begun = False
        self._over: Bools | None = None
        """The envs that wait for a reset, if any do."""
        self._first_steps = np.zeros(num_envs, np.int64)
        self._mask_keys = [f"_{key}" for key in simulator.info(simulator.blank_outcome())]
        self._everywhere = np.ones(num_envs, bool)

    @property
    def np_random(self) -> np.random.Generator:
        """Give a copy of the envs a new generator, and all that follows in them is drawn anew."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        VectorEnv.np_random.fset(self, generator)  # type: ignore[attr-defined]
        self._generators = spawn_generators(int(generator.integers(2**63)), self.num_envs)
        self.simulator.layout.seed(np.arange(self.num_envs), self._generators)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: One seed gives the first env the episodes of a single env with that seed, and the others streams
                that no other seed shares. A list of seeds gives each env those of a single env.
            options: The single env's options, and Gymnasium's ``reset_mask``. Each option may also be a list
                or an array with a value for each env. In a network, ``depleted`` then has the shape (envs, stations).

        Returns:
            The observations, and the info.

        Raises:
            InputError: An option is unknown or out of range.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans")
        if not self._has_begun and not mask.all():
            raise ResetNeeded("the first reset must include every env")
        self._seed(seed, mask)
        self._restart(mask, options)
        self._has_begun = True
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
        # Envs may look at each other's stations only if one seed fixes them all.
        self.simulator.layout.distinct_stations = isinstance(seed, int | np.integer) and bool(mask.all())
        for env in np.flatnonzero(mask):
            self._generators[env] = fresh[env] or self._generators[env]

    def _restart(self, mask: Bools, options: dict[str, Any] | None = None) -> None:
        envs = np.flatnonzero(mask)
        self.simulator.reset(envs, self._generators, options)
        self._display.restart(envs)
        self._first_steps[envs] = self.simulator.steps[envs]
        if self._over is not None:
            self._over = _if_any(self._over & ~mask)

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        """Step every env.

        Args:
            actions: An element of ``action_space``.

        Returns:
            The observations, the rewards, the terminations, the truncations, and the info.

        Raises:
            InputError: An action is not in the action space.
            ResetNeeded: An env needs a reset that it will not get automatically.
        """
        simulator = self.simulator
        waiting = self._over
        if not self._has_begun or (waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED):
            raise ResetNeeded("an episode is over or has not begun; call reset()")
        observations, outcome, any_finished = simulator.step(actions)
        if self.render_mode is not None:
            self._display.record_outcome(outcome)
        if waiting is not None:
            self._restart(waiting)
            observations = simulator.observe()
            outcome = self._without(outcome, waiting)
        rewards = simulator.sum_by_env(outcome[events.REWARD])
        info = simulator.info(outcome)
        terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        if any_finished:
            terminated = simulator.finished
        if self.max_episode_steps is not None:
            truncated = simulator.steps - self._first_steps >= self.max_episode_steps
        if any_finished or self.max_episode_steps is not None:
            self._over = _if_any(terminated | truncated)
        final: dict[str, Any] = {}
        over = self._over
        if over is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for env in np.flatnonzero(over):
                last[env] = observations[env]
            final = _masked({"final_obs": last, "final_info": _masked(info, over)}, over)
            self._restart(over)
            observations = simulator.observe()
            info = simulator.info(self._without(outcome, over))
        info.update(dict.fromkeys(self._mask_keys, self._everywhere.copy()), **final)
        return observations, rewards, terminated, truncated, info

    def _without(self, outcome: Floats, mask: Bools) -> Floats:
        """Return the outcome with zeros for the envs that have just been reset."""
        return np.where(np.repeat(mask, self.simulator.layout.stations_per_env), 0.0, outcome)

    def render(self) -> Any:
        """Return a frame for each env, or in "human" mode show the first env."""
        if self.render_mode in (None, "human"):
            return self._display.render(0)
        return tuple(self._display.render(env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one.

        Args:
            **kwargs: Ignored.
        """
        self._display.close()


class EVSwapVectorEnv(SimulatedVectorEnv, VectorEnv[Floats, Any, Any]):
    """Many ``EVSwapEnv`` in one compiled call.

    Args:
        num_envs: The number of envs.
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        action_mode: "chargers", "threshold", "phases" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        autoreset_mode: Any of Gymnasium's modes.
        max_episode_steps: Truncate episodes after this many steps.
        **overrides: Keys of the scenario to replace.

    Raises:
        InputError: An argument is not valid.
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
        task = make_task(load_for_env(STATION_ENV, scenario, overrides), action_mode)
        super().__init__(Simulator(task, num_envs), render_mode, autoreset_mode, max_episode_steps)


class EVSwapFamilyVectorEnv(SimulatedVectorEnv, VectorEnv[Floats, Any, Any]):
    """Many ``EVSwapFamilyEnv`` in one compiled call. They avoid each other's stations, unless seeded one by one.

    Args:
        num_envs: The number of envs.
        family: The stations to draw from, as for ``load_family``.
        action_mode: "threshold", "chargers" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        autoreset_mode: Any of Gymnasium's modes.
        max_episode_steps: Truncate episodes after this many steps.
        num_stations: How many of the family's stations to draw from.
        window_hours: The length of the stations that a long scenario is cut into.
        start_station: The number of the first station to draw from.

    Raises:
        InputError: An argument is not valid.
    """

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
        start_station: int = 0,
    ) -> None:
        task = make_task(load_family(family, num_stations, window_hours, start_station), action_mode)
        super().__init__(Simulator(task, num_envs), render_mode, autoreset_mode, max_episode_steps)

    @property
    def scenarios(self) -> list[Scenario]:
        """The station of each env's present episode."""
        return [self.simulator.layout.scenario_in(env) for env in range(self.num_envs)]


class EVSwapNetworkVectorEnv(SimulatedVectorEnv, VectorEnv[Floats, Any, Any]):
    """Many ``EVSwapNetworkEnv`` in one compiled call.

    Args:
        num_envs: The number of envs, each of which is a whole network.
        scenario: A built-in network's name, a path, a dict or a ``Network``.
        action_mode: "chargers" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        autoreset_mode: Any of Gymnasium's modes.
        max_episode_steps: Truncate episodes after this many steps.
        **overrides: Keys to replace, as for ``load_scenario``.

    Raises:
        InputError: An argument is not valid.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "network-10",
        action_mode: str = "chargers",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        task = make_task(load_for_env(NETWORK_ENV, scenario, overrides), action_mode)
        super().__init__(Simulator(task, num_envs), render_mode, autoreset_mode, max_episode_steps)


def _if_any(mask: Bools) -> Bools | None:
    if mask.any():
        return mask
    return None


def _masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """Return the info in Gymnasium's layout, where ``_key`` says which envs have ``key``."""
    return info | {"_" + key: mask.copy() for key in info}
