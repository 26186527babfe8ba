"""Scoring an agent while it trains."""

import os
import re
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from evswap_agents.agent import BiddingAgent
from evswap_agents.auction import BiddingVecEnv
from evswap_agents.charts import Charts, tag_with_label
from evswap_agents.validation import Validation, default_suite
from evswap_baselines.scoring.agent.info import AgentInfo
from evswap_baselines.scoring.agent.resolving import built_in_name, describe_agents, resolve_scenario
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.playing.paths import Findings
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_gym import Family, InputError, load_family
from evswap_gym.base.waiting import waiting
from evswap_gym.families.family import FamilyLike
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV
from evswap_gym.loading import ScenarioLike
from evswap_gym.tasks import Stations

_MOST_SCORES = 20
_PICTURES = 4
_TIME_SHARE = 0.1
"""An agent that must be simulated is scored again only while scoring has taken less than this share of the run."""
_labels: weakref.WeakKeyDictionary[Logger, list[tuple[Any, str]]] = weakref.WeakKeyDictionary()
"""What the callbacks that write to each logger score on, with the label of each one's curves."""


class GapCallback(BaseCallback):
    """Logs the optimality gap of the deterministic policy, as in ``model.learn(steps, callback=GapCallback())``.

    The agent plays through its env's wrappers, as in ``evaluate``, and scoring does not change what it learns. On a
    family the gaps are the median and the 90th percentile over a validation suite. In a network the main gap is to the
    lower bound. With a TensorBoard log it adds the built-in policies, the hyperparameters and pictures. As the child of
    another callback, it scores whenever it is triggered. A second ``GapCallback`` that scores something else has curves
    of its own, whose tags name its scenario, as in "gap (busy)/gap_percent".

    Args:
        scenario: What to score on. The default is the training env's scenario.
        action_mode: The default is the training env's.
        every: The steps between scores. By default there are 20 scores, or fewer where scoring is slow.
        suite: Stations to score on in place of a scenario, as for ``evaluate_suite``. The default for a family is
            the first 32 of "validation".
        wrapper: A function from the bare env to the env that the agent plays in, in place of the training env's
            wrappers.
        env_id: The env whose observations and actions the agent uses, if the training env does not say. A standard
            task's id also sets the scenario and the action mode.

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
        self._settings = Settings(action_mode, env_id)
        self._action_mode = self._settings.mode
        self._every = every
        self._suite = suite
        self._wrapper = wrapper
        self._is_prepared = False
        self._last_model: Callable[[], Any] | None = None
        self._findings = Findings()

    def _agent(self) -> Any:
        """Return what plays: the model, or the agent that its bids make."""
        env = self.training_env.unwrapped
        if not isinstance(env, BiddingVecEnv):
            return self.model
        mode = self._action_mode or env.networks.action_mode
        return BiddingAgent("the agent", self.model.policy, mode, scenario=env.networks.scenario, env_id=NETWORK_ENV)

    def _stations(self, info: AgentInfo) -> Stations:
        if self._suite is not None:
            return load_family(self._suite)
        task = self._settings.standard_task
        if self._scenario is None and (self._settings.kind or info.env_id) == FAMILY_ENV:
            return default_suite()
        if self._scenario is None and task is None and info.scenario is None:
            raise InputError("the training env is not one of this project's; give GapCallback its scenario")
        return resolve_scenario([info], self._scenario, task)[1]

    def _label_for(self, stations: Stations, action_mode: str) -> str:
        """Return what sets this callback's curves apart: nothing for the logger's first, and else a name."""
        key = stations, action_mode, self._wrapper
        taken = _labels.setdefault(self.logger, [])
        if all(key != other for other, _ in taken):
            name = stations.name if isinstance(stations, Family) else built_in_name(stations)
            if name == "custom" and isinstance(self._scenario, str | os.PathLike):
                name = Path(self._scenario).stem
            name = re.sub(r"[^\w -]", "", name)[:16]
            if name in [label for _, label in taken]:
                name = f"{name} {len(taken) + 1}"
            taken.append((key, name if taken else ""))
        return next(label for other, label in taken if other == key)

    def _prepare(self) -> None:
        self._findings = Findings()
        (info,) = describe_agents([self._agent()], self._wrapper)
        stations = self._stations(info)
        mode = self._action_mode or info.action_mode
        if mode is None:
            raise InputError("the training env is not one of this project's; give GapCallback its action_mode")
        self._validation = Validation(stations, mode, self._settings.env_id)
        self._label = self._label_for(stations, mode)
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
                self._charts = Charts(self.model, output.writer, self._validation, self._label)
                if not self._label:  # TensorBoard takes one layout and one set of hyperparameters for a run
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
                # A child is not told which scoring is the last, so it checks them all.
                self._measure(self._has_passed(max(1, self._total_steps // _PICTURES)), is_checked=True)
        return True

    def _has_passed(self, interval: int) -> bool:
        """Return whether a multiple of ``interval`` lies between the last score and now."""
        return not self.history or self.model.num_timesteps // interval > self.history[-1]["steps"] // interval

    def _is_affordable(self) -> bool:
        is_slow = self._findings.why_no_table is not None or self._findings.takes_batches is False
        if self._every is not None or not is_slow:
            return True
        return self._seconds_scoring + self._seconds_for_one < _TIME_SHARE * (time.monotonic() - self._started)

    def _on_rollout_start(self) -> None:
        self._hears_rollouts = True
        if self._has_passed(self._interval) and self._is_affordable():
            with_pictures = bool(self.history) and self._has_passed(max(1, self._total_steps // _PICTURES))
            self._measure(with_pictures, is_checked=with_pictures)

    def _on_training_end(self) -> None:
        self._measure(with_pictures=True, is_checked=True)
        if self._charts is not None:
            self._charts.close()

    def _measure(self, with_pictures: bool, is_checked: bool) -> None:
        """Score the model as it is now. The first scoring is always checked against the plain loop."""
        started = time.monotonic()
        validation = self._validation
        with waiting("Scoring the agent"):
            entrants = validation.entrants([self._agent()], self._wrapper)
            entrants.findings = [self._findings]
            # Behind wrappers a check costs little beside the score, and has more to find.
            (figures,) = validation.figures(entrants, is_checked or entrants.agents[0].wrappers.are_opaque)
            if self._charts is not None:
                self._charts.add_scores(figures)
                if with_pictures:
                    self._charts.add_pictures(validation.pictures(entrants))
        self.history.append({"steps": self.model.num_timesteps, **figures})
        for key, tag in validation.tags.items():
            if figures[key] is not None:
                self.logger.record(tag_with_label(tag, self._label), figures[key])
        self.logger.record(tag_with_label("gap/is_exact", self._label), int(figures["method"] == "exact"))
        self.logger.record("time/total_timesteps", self.model.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.model.num_timesteps)
        self._seconds_for_one = time.monotonic() - started
        self._seconds_scoring += self._seconds_for_one
