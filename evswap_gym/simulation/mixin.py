"""What every env class says of its simulator."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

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
            kept = {key: value for key, value in spec.kwargs.items() if key in _ENV_SETTINGS + _VECTOR_SETTINGS}
            try:
                json.dumps({key: value for key, value in spec.kwargs.items() if key not in kept})
            except (TypeError, ValueError):
                spec = replace(spec, kwargs=kept | self.simulator.task.stations.env_arguments())
        self._spec = spec

    def apply_to_env(self, function: Callable[[Any], Any]) -> Any:
        """Call a function with this env, in the process where the env lives.

        Args:
            function: Takes the bare env. A vector env's ``call`` or ``env_method`` can send it to a worker.

        Returns:
            What the function returns.
        """
        return function(self)

    hand_to = apply_to_env
