"""Scoring an agent exactly while it trains, and showing that in TensorBoard."""

from functools import cached_property
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import HParam, Image, TensorBoardOutputFormat

from evswap_baselines import Score, compare
from evswap_baselines.mdp.states import count_states
from evswap_baselines.scoring.catalogue import SIMPLE_RULES
from evswap_baselines.scoring.regret import regret_map_if_any
from evswap_baselines.scoring.scores import too_slow
from evswap_gym import InputError, load_scenario
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import station_of

_TENSORBOARD_ONLY = ("stdout", "log", "json", "csv")
_SIMULATED_EPISODES = 256
_PICTURES = 4
_TAGS = {
    "gap_percent": "gap/gap_percent",
    "learning_gap_percent": "gap/learning_gap_percent",
    "gap": "money/gap",
    "expected_cost": "money/expected_cost",
    "served_share": "money/served_share",
}


class _Normalized:
    """A model behind its ``VecNormalize``."""

    def __init__(self, model: Any, normalizer: Any) -> None:
        self.policy, self._normalizer = model.policy, normalizer

    def predict(self, observation: Any, **keywords: Any) -> Any:
        return self.policy.predict(self._normalizer.normalize_obs(observation), **keywords)


class GapCallback(BaseCallback):
    """``model.learn(steps, callback=GapCallback())`` logs the deterministic policy's optimality gap.

    The scenario and action mode are those of the training env unless given. ``every`` is the number of
    steps between scores; by default there are 20, or fewer where scoring is slow. With a TensorBoard
    log it adds the simple rules, the hyperparameters, and pictures of the threshold, policy and regret.
    ``history`` keeps the scores, each with its ``steps``.
    """

    def __init__(
        self, scenario: ScenarioLike | None = None, action_mode: str | None = None, *, every: int | None = None
    ) -> None:
        super().__init__()
        if every is not None and every < 1:
            raise InputError(f"every must be at least 1 step, not {every}")
        self._scenario, self._action_mode, self._every = scenario, action_mode, every
        self.history: list[dict[str, Any]] = []
        self.hyperparameters: dict[str, Any] = {}

    def _from_env(self, name: str) -> Any:
        try:
            return self.training_env.get_attr(name, 0)[0]
        except AttributeError:
            raise InputError(f"the training env is not EVSwap-v0; give GapCallback its {name}") from None

    def _on_training_start(self) -> None:
        self._station = station = station_of(load_scenario(self._scenario or self._from_env("scenario")))
        self._mode = self._action_mode or self._from_env("action_mode")
        self._total = self.locals["total_timesteps"]
        self._exact = too_slow(station, Dispatch.of(station, self._mode)) is None
        # Asking the network about one state costs about a fortieth of a training step.
        affordable = self._total * 2 // (count_states(station) * station.steps) if self._exact else 10
        self._interval = self._every or max(1, self._total // min(max(affordable, _PICTURES), 20))
        formats = self.logger.output_formats
        self._writer = next((each.writer for each in formats if isinstance(each, TensorBoardOutputFormat)), None)
        if self.history and self.history[-1]["steps"] > self.model.num_timesteps:
            self.history = []  # learn() has started the count again
        if self._writer is not None:
            self._describe_run()

    def _on_step(self) -> bool:
        return True

    def _passed(self, interval: int) -> bool:
        """Whether a multiple of ``interval`` lies between the last score and now."""
        return not self.history or self.model.num_timesteps // interval > self.history[-1]["steps"] // interval

    def _on_rollout_start(self) -> None:
        if self._passed(self._interval):
            self._measure(pictures=bool(self.history) and self._passed(max(1, self._total // _PICTURES)))

    def _on_training_end(self) -> None:
        self._measure(pictures=True)

    def _measure(self, pictures: bool) -> None:
        normalizer = self.model.get_vec_normalize_env()
        agent = _Normalized(self.model, normalizer) if normalizer else self.model
        score = self._draw(agent) if pictures and self._writer is not None else None
        score = score or self._compare({"agent": agent})[0]
        figures = {key: getattr(score, key) for key in _TAGS}
        self.history.append({"steps": self.model.num_timesteps, "method": score.method, **figures})
        for key, tag in _TAGS.items():
            if figures[key] is not None:
                self.logger.record(tag, figures[key])
        for rule in self._rules if self._writer is not None else []:
            self.logger.record(f"rules_cost/{rule.policy}", rule.expected_cost, exclude=_TENSORBOARD_ONLY)
            if rule.gap_percent is not None:
                self.logger.record(f"rules_gap_percent/{rule.policy}", rule.gap_percent, exclude=_TENSORBOARD_ONLY)
        self.logger.dump(self.model.num_timesteps)

    def _compare(self, policies: Any) -> list[Score]:
        episodes = None if self._exact else _SIMULATED_EPISODES
        return compare(policies, self._station.scenario, self._mode, episodes=episodes)

    @cached_property
    def _rules(self) -> list[Score]:
        return self._compare(SIMPLE_RULES)

    def _draw(self, agent: Any) -> Score | None:
        from evswap_baselines import figures  # loads matplotlib

        regrets = regret_map_if_any(type(self.model).__name__, agent, self._station.scenario, self._mode)
        if regrets is None:
            return None
        drawings = {
            "threshold": figures.threshold_figure,
            "policy": figures.policy_figure,
            "regret": figures.regret_figure,
        }
        for name, draw in drawings.items():
            canvas: Any = draw(regrets).canvas
            canvas.draw()
            pixels = np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
            self.logger.record(f"pictures/{name}", Image(pixels, "HWC"), exclude=_TENSORBOARD_ONLY)
        return regrets.score

    def _describe_run(self) -> None:
        assert self._writer is not None
        best = min(self._rules, key=lambda rule: rule.expected_cost)
        gaps = [_TAGS["gap_percent"], _TAGS["learning_gap_percent"]]
        charts = {"Expected cost, with the simple rules": ["Multiline", [_TAGS["expected_cost"], "rules_cost/"]]}
        if best.gap_percent is not None:
            charts = {
                "Gap in percent, with the best simple rule": ["Multiline", [*gaps, f"rules_gap_percent/{best.policy}"]],
                "Gap in percent, with all simple rules": ["Multiline", [*gaps, "rules_gap_percent/"]],
            } | charts
        self._writer.add_custom_scalars({"Agent against simple rules": charts})
        usual = (
            "learning_rate",
            "gamma",
            "n_envs",
            "n_steps",
            "batch_size",
            "n_epochs",
            "gae_lambda",
            "ent_coef",
            "seed",
        )
        settings = {key: getattr(self.model, key) for key in usual if hasattr(self.model, key)}
        settings |= {"algo": type(self.model).__name__, "action_mode": self._mode} | self.hyperparameters
        shown = {key: value if isinstance(value, int | float | str) else str(value) for key, value in settings.items()}
        metrics = dict.fromkeys([*gaps, _TAGS["expected_cost"]], 0.0)
        self.logger.record("hparams", HParam(shown, metrics), exclude=_TENSORBOARD_ONLY)
