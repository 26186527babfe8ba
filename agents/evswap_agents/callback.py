"""Scoring an agent exactly while it trains, and showing that in TensorBoard."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import HParam, Image, TensorBoardOutputFormat

from evswap_agents.examiners import Examiner, FamilyExaminer, StationExaminer
from evswap_baselines.policies.origin import Origin
from evswap_baselines.scoring.catalogue import SIMPLE_RULES
from evswap_baselines.scoring.entrants import entrants_of
from evswap_gym import InputError, load_scenario
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.station import station_of

_TENSORBOARD_ONLY = ("stdout", "log", "json", "csv")
_PICTURES = 4


class GapCallback(BaseCallback):
    """``model.learn(steps, callback=GapCallback())`` logs the deterministic policy's optimality gap.

    The scenario and action mode are those of the training env unless given. ``every`` is the number of
    steps between scores; by default there are 20, or fewer where scoring is slow. With a TensorBoard
    log it adds hjb and the simple rules, the hyperparameters, and pictures of the threshold, policy and regret.
    ``history`` keeps the scores, each with its ``steps``. The agent plays through its env's wrappers, as in
    ``evaluate``. On a family, the gaps are the median and the 90th percentile over a validation draw.
    """

    def __init__(
        self, scenario: ScenarioLike | None = None, action_mode: str | None = None, *, every: int | None = None
    ) -> None:
        super().__init__()
        if every is not None and every < 1:
            raise InputError(f"every must be at least 1 step, not {every}")
        self._scenario = scenario
        self._action_mode = action_mode
        self._every = every
        self.history: list[dict[str, Any]] = []
        self.hyperparameters: dict[str, Any] = {}
        self._has_scored = False
        self._last_model: Callable[[], Any] = lambda: None

    def _examiner_of(self, origin: Origin) -> Examiner:
        mode = self._action_mode or origin.action_mode
        if origin.layers is None and (self._scenario is None or mode is None):
            raise InputError("the training env is not EVSwap-v0; give GapCallback its scenario and action_mode")
        assert mode is not None
        if self._scenario is None:
            scenario = origin.scenario
        else:
            scenario = load_scenario(self._scenario)
        if scenario is None:
            return FamilyExaminer(mode)
        return StationExaminer(station_of(scenario), mode)

    def _on_training_start(self) -> None:
        self._examiner = self._examiner_of(Origin(self.model))
        self._total = self.locals["total_timesteps"]
        # Asking the network about one state costs about a fortieth of a training step.
        affordable = int(self._total * 2 // self._examiner.rows)
        self._interval = self._every or max(1, self._total // min(max(affordable, _PICTURES), 20))
        formats = self.logger.output_formats
        self._writer = next((each.writer for each in formats if isinstance(each, TensorBoardOutputFormat)), None)
        counts_anew = bool(self.history) and self.history[-1]["steps"] > self.model.num_timesteps
        if counts_anew or (self._has_scored and self._last_model() is not self.model):
            self.history = []
        self._last_model = weakref.ref(self.model)
        self._has_scored = True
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
        examiner = self._examiner
        agent = entrants_of([self.model])
        (figures,) = examiner.score(agent)
        self.history.append({"steps": self.model.num_timesteps, **figures})
        for key, tag in examiner.tags.items():
            if figures[key] is not None:
                self.logger.record(tag, figures[key])
        self.logger.record("gap/is_exact", int(figures["method"] == "exact"))
        if self._writer is not None:
            for name, rule in examiner.rules.items():
                for key, group in (("expected_cost", "rules_cost"), ("gap_percent", "rules_gap_percent")):
                    if rule[key] is not None:
                        self.logger.record(f"{group}/{name}", rule[key], exclude=_TENSORBOARD_ONLY)
            for name, figure in examiner.pictures(agent).items() if pictures else ():
                figure.canvas.draw()
                pixels = np.asarray(figure.canvas.buffer_rgba())[:, :, :3].copy()
                self.logger.record(f"pictures/{name}", Image(pixels, "HWC"), exclude=_TENSORBOARD_ONLY)
        self.logger.dump(self.model.num_timesteps)

    def _describe_run(self) -> None:
        assert self._writer is not None
        tags = self._examiner.tags
        rules = self._examiner.rules
        gaps = list(tags.values())[:2]
        best = min(SIMPLE_RULES, key=lambda name: rules[name]["expected_cost"])
        charts = {"Expected cost, with hjb and the simple rules": ["Multiline", [tags["expected_cost"], "rules_cost/"]]}
        if rules[best]["gap_percent"] is not None:
            charts = {
                "Gap in percent, with hjb and the best simple rule": [
                    "Multiline",
                    [*gaps, f"rules_gap_percent/(hjb|{best})"],
                ],
                "Gap in percent, with hjb and all simple rules": ["Multiline", [*gaps, "rules_gap_percent/"]],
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
        settings |= {
            "algo": type(self.model).__name__,
            "action_mode": self._examiner.action_mode,
        } | self.hyperparameters
        shown = {key: value if isinstance(value, int | float | str) else str(value) for key, value in settings.items()}
        metrics = dict.fromkeys([*gaps, tags["expected_cost"]], 0.0)
        self.logger.record("hparams", HParam(shown, metrics), exclude=_TENSORBOARD_ONLY)
