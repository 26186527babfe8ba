"""Scoring an agent while it trains."""

import time
import weakref
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import TensorBoardOutputFormat

from evswap_agents.agent import BiddingAgent
from evswap_agents.bidding_env import BiddingVecEnv
from evswap_agents.charts import Charts
from evswap_agents.validation import Validation, default_suite
from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.adapters.resolving import describe_agents
from evswap_baselines.adapters.stacks import Wrapper
from evswap_gym import InputError, load_family, load_scenario
from evswap_gym.base.waiting import waiting
from evswap_gym.families.family import FamilyLike
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.task import FAMILY_ENV, NETWORK_ENV
from evswap_gym.tasks import Stations

_MOST_SCORES = 20
_PICTURES = 4
_TIME_SHARE = 0.1
"""An agent that must be simulated is scored again only while scoring has taken less than this share of the run."""


class GapCallback(BaseCallback):
    """Logs the optimality gap of the deterministic policy, as in ``model.learn(steps, callback=GapCallback())``.

    The agent plays through its env's wrappers, as in ``evaluate``, and scoring does not change what it learns. On a
    family the gaps are the median and the 90th percentile over a validation suite. In a network the main gap is to the
    lower bound. With a TensorBoard log it adds the built-in policies, the hyperparameters and pictures. As the child of
    another callback, it scores whenever it is triggered.

    Args:
        scenario: What to score on. The default is the training env's scenario.
        action_mode: The default is the training env's.
        every: The steps between scores. By default there are 20 scores, or fewer where scoring is slow.
        suite: Stations to score on in place of a scenario, as for ``evaluate_suite``. The default for a family is
            the first 32 of "validation".
        wrapper: A function from the bare env to the env that the agent plays in, in place of the training env's
            wrappers.
        env_id: The env whose observations and actions the agent uses, if the training env does not say.

    Attributes:
        history: The scores so far, each with its ``steps``.
        hyperparameters: More settings to show in TensorBoard's HParams tab.

    Raises:
        InputError: The arguments contradict each other, or the training env does not settle what to score on.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        action_mode: str | None = None,
        *,
        every: int | None = None,
        suite: FamilyLike | None = None,
        wrapper: Wrapper | None = None,
        env_id: str | None = None,
    ) -> None:
        super().__init__()
        if every is not None and every < 1:
            raise InputError(f"every must be at least 1 step, not {every}")
        if scenario is not None and suite is not None:
            raise InputError("give GapCallback a scenario or a suite, not both")
        self.history: list[dict[str, Any]] = []
        self.hyperparameters: dict[str, Any] = {}
        self._scenario = scenario
        self._action_mode = action_mode
        self._every = every
        self._suite = suite
        self._wrapper = wrapper
        self._env_id = env_id
        self._is_prepared = False
        self._last_model: Callable[[], Any] | None = None
        self._why_not_tabular: str | None = None

    def _agent(self) -> AgentInfo:
        """Return the model as it is now, with a fresh look at its wrappers."""
        agent: Any = self.model
        env = self.training_env.unwrapped
        if isinstance(env, BiddingVecEnv):
            networks = env.networks
            mode = self._action_mode or networks.action_mode
            agent = BiddingAgent("the agent", self.model.policy, mode, scenario=networks.scenario, env_id=NETWORK_ENV)
        (info,) = describe_agents([agent], self._wrapper)
        info.why_not_tabular = self._why_not_tabular
        return info

    def _stations(self, info: AgentInfo) -> Stations:
        if self._suite is not None:
            return load_family(self._suite)
        if self._scenario is not None:
            stations: Stations = load_scenario(self._scenario)
            return stations
        if (info.env_id or self._env_id) == FAMILY_ENV:
            return default_suite()
        if info.scenario is None:
            raise InputError("the training env is not one of this project's; give GapCallback its scenario")
        return info.scenario

    def _prepare(self) -> None:
        self._why_not_tabular = None
        info = self._agent()
        stations = self._stations(info)
        mode = self._action_mode or info.action_mode
        if mode is None:
            raise InputError("the training env is not one of this project's; give GapCallback its action_mode")
        self._validation = Validation(stations, mode, self._env_id)
        self._total_steps = self.locals.get("total_timesteps", self.model.num_timesteps)
        # Asking the network about one state costs about a fortieth of a training step.
        affordable = self._total_steps * 2 // self._validation.decisions
        self._interval = self._every or max(1, self._total_steps // min(max(affordable, _PICTURES), _MOST_SCORES))
        counts_anew = bool(self.history) and self.history[-1]["steps"] > self.model.num_timesteps
        if counts_anew or (self._last_model is not None and self._last_model() is not self.model):
            self.history = []
        self._last_model = weakref.ref(self.model)
        self._started = time.monotonic()
        self._seconds_scoring = self._seconds_for_one = 0.0
        self._charts: Charts | None = None
        for output in self.logger.output_formats:
            if isinstance(output, TensorBoardOutputFormat):
                self._charts = Charts(self.model, output.writer, self._validation)
                self._charts.describe_run(self.hyperparameters)
        self._is_prepared = True

    def _init_callback(self) -> None:
        self._is_prepared = False
        self._hears_rollouts = False

    def _on_training_start(self) -> None:
        self._prepare()

    def _on_step(self) -> bool:
        if not self._hears_rollouts:  # a parent callback passes on nothing but its own events
            if not self._is_prepared:
                self._prepare()
            if self._every is None or self._has_passed(self._every):
                self._measure(with_pictures=self._has_passed(max(1, self._total_steps // _PICTURES)))
        return True

    def _has_passed(self, interval: int) -> bool:
        """Return whether a multiple of ``interval`` lies between the last score and now."""
        return not self.history or self.model.num_timesteps // interval > self.history[-1]["steps"] // interval

    def _is_affordable(self) -> bool:
        if self._every is not None or self._why_not_tabular is None:
            return True
        return self._seconds_scoring + self._seconds_for_one < _TIME_SHARE * (time.monotonic() - self._started)

    def _on_rollout_start(self) -> None:
        self._hears_rollouts = True
        if self._has_passed(self._interval) and self._is_affordable():
            self._measure(with_pictures=bool(self.history) and self._has_passed(max(1, self._total_steps // _PICTURES)))

    def _on_training_end(self) -> None:
        self._measure(with_pictures=True)
        if self._charts is not None:
            self._charts.close()

    def _measure(self, with_pictures: bool) -> None:
        started = time.monotonic()
        validation = self._validation
        with waiting("Scoring the agent"), seeded_streams(0):
            info = self._agent()
            (figures,) = validation.figures([info])
            self._why_not_tabular = info.why_not_tabular
            if self._charts is not None:
                self._charts.add_scores(figures)
                if with_pictures:
                    self._charts.add_pictures(validation.pictures(info))
        self.history.append({"steps": self.model.num_timesteps, **figures})
        for key, tag in validation.tags.items():
            if figures[key] is not None:
                self.logger.record(tag, figures[key])
        self.logger.record("gap/is_exact", int(figures["method"] == "exact"))
        self.logger.dump(self.model.num_timesteps)
        self._seconds_for_one = time.monotonic() - started
        self._seconds_scoring += self._seconds_for_one
