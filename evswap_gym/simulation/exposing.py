"""What every env class says of its simulator."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from evswap_gym.model.scenario import Scenario
from evswap_gym.simulation.simulator import Simulator

_NOT_OF_THE_STATIONS = ("action_mode", "render_mode", "autoreset_mode", "max_episode_steps", "num_envs")
_OF_GYMNASIUM = ("vectorization_mode", "vector_kwargs", "wrappers")


class Exposing:
    """The attributes are read-only: assigning one could not change what is simulated."""

    simulator: Simulator
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> Scenario:
        """Of the first copy, in its present episode."""
        return self.simulator.station_in(0).scenario

    @property
    def action_mode(self) -> str:
        return self.simulator.action_mode

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.simulator.names

    @property
    def spec(self) -> EnvSpec | None:
        """Where the arguments were objects, paths or functions, it has their numbers, so that JSON can hold it."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kept = {key: value for key, value in spec.kwargs.items() if key in _NOT_OF_THE_STATIONS + _OF_GYMNASIUM}
            try:
                json.dumps({key: value for key, value in spec.kwargs.items() if key not in kept})
            except (TypeError, ValueError):
                spec = replace(spec, kwargs=kept | self.simulator.keys())
        self._spec = spec

    def hand_to(self, function: Callable[[Any], Any]) -> Any:
        """``function(self)``. This is how scoring looks at an env in a worker process."""
        return function(self)
