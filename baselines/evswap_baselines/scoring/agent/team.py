"""``Team``: an agent for each station of a network, scored as one policy."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
from gymnasium import spaces

from evswap_baselines.scoring.agent.info import AgentInfo, same_actions
from evswap_baselines.scoring.agent.wrappers import Wrapper, Wrappers
from evswap_gym.errors import InputError, error_context, listing, missing_package
from evswap_gym.ids import NETWORK_ENV


class Team:
    """A policy for a network, made of a policy for each station. ``evaluate`` and ``compare`` accept it.

    Each policy gets its own agent's observations from ``evswap_gym.parallel_env``, and has its own recurrent state.
    A request above a station's chargers means all of them, as with ``uniform_actions=True``. The argument ``wrapper``
    of ``evaluate`` is then a function from that ``ParallelEnv`` to another. A Stable-Baselines3 model plays behind its
    ``VecNormalize``, if it has one.

    Args:
        policies: A mapping from each station's name to its policy, or one policy that all the stations share. A
            policy is an object with ``predict``, or a function from an observation to an action.

    Raises:
        InputError: A policy is neither of those.

    Example:
        >>> team = Team(lambda observation: 2)
    """

    def __init__(self, policies: Mapping[str, Any] | Any) -> None:
        self.policies = dict(policies) if isinstance(policies, Mapping) else policies
        for policy in policies.values() if isinstance(policies, Mapping) else [policies]:
            if not callable(getattr(policy, "predict", policy)):
                raise InputError(
                    "a Team takes a policy, or a dict with a policy for each station's name. A policy is a function "
                    f"or has a predict method, and {policy!r} is neither"
                )


class _TeamEnv(gymnasium.Env[Any, Any]):
    """A ``ParallelEnv`` as a Gymnasium env, whose observations and actions are dicts by station."""

    def __init__(self, stations: Any) -> None:
        self._stations = stations
        names = stations.possible_agents
        self.observation_space = spaces.Dict([(name, stations.observation_space(name)) for name in names])
        self.action_space = spaces.Dict([(name, stations.action_space(name)) for name in names])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._stations.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        observations, _, terminated, _, infos = self._stations.step(action)
        return observations, 0.0, all(terminated.values()), False, infos


class _TeamActor:
    """Has the methods of an ``Actor``, for dicts by station."""

    def __init__(self, team: "TeamInfo", deterministic: bool, on_a_copy: bool) -> None:
        self._team = team
        self._settings = deterministic, on_a_copy
        self._actors: dict[str, Any] = {}

    @property
    def has_state(self) -> bool:
        return any(actor.has_state for actor in self._actors.values())

    def masks_in(self, env: Any) -> None:
        return None

    def begin(self, action_space: spaces.Dict, decisions: int = 0) -> None:
        for name, space in action_space.items():
            if name not in self._actors:
                self._actors[name] = self._team.member(name).actor(*self._settings)
            self._actors[name].begin(space, decisions)

    def _each(self, method: str, observations: dict[str, Any], *arguments: Any) -> dict[str, Any]:
        actions = {}
        for name, actor in self._actors.items():
            seen = observations[name]
            if normalizer := self._team.normalizer_of(self._team.member(name)):
                seen = normalizer.normalize_obs(seen)
            with error_context(name):
                actions[name] = getattr(actor, method)(seen, None, *arguments)
        return actions

    def act(self, observation: dict[str, Any], masks: None = None) -> dict[str, Any]:
        return self._each("act", observation)

    def act_on_batch(self, observations: dict[str, Any], masks: None, count: int) -> dict[str, Any]:
        return self._each("act_on_batch", observations, count)


class TeamInfo(AgentInfo):
    """What is known of a team, from what is known of its members."""

    def __init__(self, name: str, team: Team, wrapper: Wrapper | None = None) -> None:
        super().__init__(name, team, wrapper)
        policies = team.policies if isinstance(team.policies, dict) else {None: team.policies}
        self._members = {station: AgentInfo(name, policy) for station, policy in policies.items()}

    def member(self, station: str) -> AgentInfo:
        """Return the policy that plays a station."""
        return self._members.get(station) or self._members[None]

    def normalizer_of(self, member: AgentInfo) -> Any:
        """Return a member's ``VecNormalize``, unless it has none or the user gives the wrappers."""
        if member.is_a_model and self.wrapper is None:
            return member.agent.get_vec_normalize_env()
        return None

    is_built_in = False

    @property
    def is_known_code(self) -> bool:
        return all(member.is_known_code for member in self._members.values())

    @cached_property
    def spare(self) -> list[Any]:
        return [member.spare for member in self._members.values()]

    def actor(self, deterministic: bool, on_a_copy: bool = False) -> Any:
        return _TeamActor(self, deterministic, on_a_copy)

    def declared(self, attribute: str) -> list[Any]:
        said = super().declared(attribute)
        said += [value for member in self._members.values() for value in member.declared(attribute)]
        return [NETWORK_ENV, *said] if attribute == "env_id" else said

    @cached_property
    def wrappers(self) -> Wrappers:
        return Wrappers(("parallel_env" if self.wrapper is None else "the wrapper",), self._wrap)

    def _wrap(self, bare: Any) -> Any:
        with missing_package("Team", pettingzoo='this package with its "pettingzoo" extra'):
            from evswap_gym.multi_agent import NetworkParallelEnv
        names = bare.scenario.names
        if None not in self._members and set(self._members) != set(names):
            raise InputError(f"it has policies for {listing(self._members)}, but the stations are {listing(names)}")
        if self.wrapper is not None:
            stations = NetworkParallelEnv(bare, "team")
            wrapped = self.wrapper(stations)
            # A wrapper that makes its own action spaces, such as padding, needs to see the stations' true ones.
            if any(wrapped.action_space(name) != stations.action_space(name) for name in names):
                return _TeamEnv(wrapped)
        stations = NetworkParallelEnv(bare, "team", uniform_actions=True)
        return _TeamEnv(stations if self.wrapper is None else self.wrapper(stations))

    @property
    def own_spaces(self) -> tuple[Any, Any]:
        known = [member.own_spaces for member in self._members.values() if member.own_spaces[1] is not None]
        return next(iter(known), (None, None))

    def why_actions_differ(self, offered: Any) -> str | None:
        for name, space in offered.items():
            own = self.member(name).own_spaces[1]
            are_both_counts = isinstance(own, spaces.Discrete) and isinstance(space, spaces.Discrete)
            if own is not None and not same_actions(own, space) and not (are_both_counts and own.n < space.n):
                return f"the action space of its policy for {name} is {own}"
        return None

    def why_observations_differ(self, offered: Any) -> str | None:
        causes = (self.member(name).why_observations_differ(space) for name, space in offered.items())
        return next(filter(None, causes), None)

    @property
    def warning(self) -> str | None:
        if self.wrapper is not None:
            return None
        members = [member for member in self._members.values() if not self.normalizer_of(member)]
        return next(filter(None, (member.warning for member in members)), None)
