"""The policies that are scored together, and what checks have shown of them from one scenario to the next."""

from functools import partial
from typing import Any

from evswap_baselines.policies.catalogue import make_policy
from evswap_baselines.scoring.agent import resolving
from evswap_baselines.scoring.agent.guest import Guest
from evswap_baselines.scoring.agent.info import AgentInfo
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.playing.paths import Findings
from evswap_baselines.scoring.playing.plain_loop import Place, Player
from evswap_baselines.scoring.result.evaluator import Evaluator, Settings, score_all
from evswap_baselines.scoring.result.results import Score
from evswap_gym import Family, InputError, load_scenario
from evswap_gym.errors import error_context
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.tasks import make_task


class Entrants:
    """Policies go in here once. All that follows works on what is known of them.

    Args:
        policies: A list of policies, a mapping from names to policies, or a single policy.
        settings: How to score them.
        wrapper: A function from the bare env to the env that the agents play in.
    """

    def __init__(self, policies: resolving.Policies, settings: Settings, wrapper: Wrapper | None = None) -> None:
        self.agents = resolving.describe_agents(policies, wrapper)
        self.settings = settings
        self.findings = [Findings() for _ in self.agents]
        self.last_scored: list[Evaluator] = []
        """The evaluators of the latest scores. They hold the tables that were made and checked."""
        self._wrapped_spaces: dict[Any, tuple[Any, Any]] = {}

    def evaluators(self, place: Place, is_checked: bool = True) -> list[Evaluator]:
        """Return an evaluator for each policy. Built-in names take the action mode of the first agent."""
        settings = self.settings
        self._check_settings(place)
        own = [info for info in self.agents if not isinstance(info.agent, str)]
        players = {}
        for info in own:
            with error_context(info.name):
                players[info] = self._player(info, place, own)
        first_mode = next((player.action_mode for player in players.values()), settings.mode)
        return [
            Evaluator(players.get(info) or self._built_in(info, place, first_mode), settings, findings, is_checked)
            for info, findings in zip(self.agents, self.findings, strict=True)
        ]

    def scores(self, place: Place, label: str | None = None, is_checked: bool = True) -> list[Score]:
        """Score each policy on one scenario."""
        self.last_scored = self.evaluators(place, is_checked)
        return score_all(self.last_scored, self.settings, label)

    def on_one_station(self, scenario: ScenarioLike | None, purpose: str) -> tuple[str, Evaluator]:
        """Return the scenario's label and the first policy's evaluator, for a purpose that needs a single station."""
        label, stations = resolving.resolve_scenario(self.agents, scenario, self.settings.standard_task)
        if isinstance(stations, Family):
            raise InputError(
                f"{purpose} is for one station, and the family's task has many; give a scenario and env_id {FAMILY_ENV}"
            )
        return label, self.evaluators(Place(load_one_station(stations, purpose)))[0]

    def _check_settings(self, place: Place) -> None:
        settings = self.settings
        task = settings.standard_task
        if task is not None and task.test_suite and place.suite is None:
            raise task.conflict("a single scenario")
        if task is not None and not task.test_suite and place.scenario != load_scenario(task.stations):
            raise task.conflict("another scenario")
        if settings.mode:
            make_task(place.scenario, settings.mode)
        own = [info for info in self.agents if not isinstance(info.agent, str)]
        if own and settings.kind and all(info.env_id not in (None, settings.kind) for info in own):
            raise InputError(f"{own[0].name}: it is made for {own[0].env_id}, but env_id is {settings.env_id}")

    def _player(self, info: AgentInfo, place: Place, own: list[AgentInfo]) -> Player:
        settings = self.settings
        env_id = info.env_id or settings.kind or resolving.only_env_id(info, place.scenario, place.could_be_a_family)
        make_task(place.scenario, env_id=env_id)  # raises if the env cannot play this scenario in any mode
        spaces_in = partial(self._spaces, info, place, env_id)
        first_declared = next((each.action_mode for each in own if each.action_mode), None)
        mode = settings.mode or info.action_mode or resolving.only_mode(info, env_id, spaces_in, first_declared)
        resolving.check_fit(info, place.scenario, env_id, mode, spaces_in)
        return Player(info, place, env_id, mode, settings.deterministic)

    def _spaces(self, info: AgentInfo, place: Place, env_id: str, mode: str) -> tuple[Any, Any]:
        """Return the spaces that an agent must fit: those of the bare env, or of what the user makes of it."""
        player = Player(info, place, env_id, mode)
        if not info.wrappers.are_opaque or (info.wrapper is None and info.model_env and info.model_env.envs):
            return player.task.encoder.space(), player.task.action_map.space()
        key = info, env_id, mode, place.suite if player.is_in_a_family else place.scenario
        if key not in self._wrapped_spaces:
            with Guest(info.held, self.settings.seed).playing():
                env = info.wrappers(player.make_bare_env(whole_suite=True))
            self._wrapped_spaces[key] = env.observation_space, env.action_space
        return self._wrapped_spaces[key]

    def _built_in(self, info: AgentInfo, place: Place, mode: str | None) -> Player:
        task = make_task(place.scenario, mode)
        policy = make_policy(info.agent, place.scenario, task.action_map.mode, seed=self.settings.seed)
        return Player(AgentInfo(info.name, policy), place, task.env_id, task.action_map.mode)
