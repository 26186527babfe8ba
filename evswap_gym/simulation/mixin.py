"""Read-only properties shared by all env classes."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from evswap_gym.ids import TASKS_BY_ID, StandardTask
from evswap_gym.simulation.simulator import Simulator

_ENV_SETTINGS = ("action_mode", "render_mode", "autoreset_mode", "max_episode_steps", "num_envs")
_VECTOR_SETTINGS = ("vectorization_mode", "vector_kwargs", "wrappers")


class EnvMixin:
    """The attributes are read-only: assigning one could not change what is simulated."""

    simulator: Simulator
    _spec: EnvSpec | None = None

    @property
    def env_id(self) -> str:
        """The id of the env whose observations and actions this one has."""
        return self.simulator.task.env_id

    @property
    def scenario(self) -> Any:
        """The ``Scenario`` or ``Network`` of the present episode. In a vector env it is that of the first env."""
        return self.simulator.layout.scenario_in(0)

    @property
    def action_mode(self) -> str:
        return self.simulator.task.action_map.mode

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.simulator.task.encoder.names

    @property
    def spec(self) -> EnvSpec | None:
        """Where the arguments were objects, paths or functions, it has their numbers, so that JSON can hold it."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            if spec.id in TASKS_BY_ID:
                self._check_is_unchanged(TASKS_BY_ID[spec.id], spec.kwargs)
            kept = {key: value for key, value in spec.kwargs.items() if key in _ENV_SETTINGS + _VECTOR_SETTINGS}
            try:
                json.dumps({key: value for key, value in spec.kwargs.items() if key not in kept})
            except (TypeError, ValueError):
                spec = replace(spec, kwargs=kept | self.simulator.task.env_arguments())
        self._spec = spec

    def _check_is_unchanged(self, task: StandardTask, arguments: dict[str, Any]) -> None:
        """Refuse the arguments that ``gym.make`` was given beside a standard task's id, if they changed the task."""
        task.checked_mode(self.action_mode)
        stations = {key: value for key, value in arguments.items() if key not in _ENV_SETTINGS + _VECTOR_SETTINGS}
        added = [key for key, value in stations.items() if not isinstance(value, str) or value != task.stations]
        if added:
            own = gymnasium.make(task.id).unwrapped.simulator.task  # type: ignore[attr-defined]
            if self.simulator.task.env_arguments() != own.env_arguments():
                raise task.conflict(f"the argument {added[-1]}")

    def apply_to_env(self, function: Callable[[Any], Any]) -> Any:
        """Call a function with this env, in the process where the env lives.

        Args:
            function: Takes the bare env. A vector env's ``call`` or ``env_method`` can send it to a worker.

        Returns:
            What the function returns.
        """
        return function(self)
