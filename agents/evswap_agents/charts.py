"""What ``GapCallback`` shows in TensorBoard beside its scalars: comparison charts, pictures and hyperparameters.

TensorBoard colours a line by its run. So each built-in policy gets its own run, in a folder inside the agent's, and
all log their figures under the same tags.
"""

from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import HParam, Image
from torch.utils.tensorboard import SummaryWriter

from evswap_agents.validation import Figures, Validation
from evswap_baselines.policies.catalogue import BENCHMARKS

_TENSORBOARD_ONLY = ("stdout", "log", "json", "csv")
_GAP_OF_THE_BEST = "versus/gap_best_rule"
_GAP_OF_ALL = "versus/gap_all_rules"
_COST_OF_ALL = "versus/cost_all_rules"
_USUAL_SETTINGS = ("learning_rate", "gamma", "n_envs", "n_steps", "batch_size", "n_epochs", "gae_lambda", "ent_coef")


def tag_with_label(tag: str, label: str) -> str:
    """Return a tag with the label, if there is one, in the name of its group."""
    if not label:
        return tag
    return tag.replace("/", f" ({label})/", 1)


class Charts:
    """Writes through a model's logger and its TensorBoard writer. ``label`` goes into every tag."""

    def __init__(self, model: BaseAlgorithm, writer: SummaryWriter, validation: Validation, label: str) -> None:
        self._label = label
        self._model = model
        self._writer = writer
        self._validation = validation
        baselines = validation.baselines
        rules = [name for name in baselines if name not in BENCHMARKS]
        best_rule = min(rules, key=lambda name: baselines[name]["expected_cost"])
        self._the_best = [*(name for name in baselines if name in BENCHMARKS), best_rule]
        # An interrupted run may have logged past the step from which it resumes.
        self._purge_step = model.num_timesteps + 1 if model.num_timesteps else 0
        self._baseline_writers: dict[str, SummaryWriter] = {}

    def describe_run(self, hyperparameters: dict[str, Any]) -> None:
        """Lay out the Custom Scalars tab, and fill the HParams tab."""
        validation = self._validation
        gap = validation.main_gap_name.capitalize()
        charts = {"Expected cost, with every built-in policy": _COST_OF_ALL}
        if validation.baselines[self._the_best[-1]][validation.main_figure] is not None:
            charts = {
                f"{gap} in percent, with {' and '.join(self._the_best)}": _GAP_OF_THE_BEST,
                f"{gap} in percent, with every built-in policy": _GAP_OF_ALL,
            } | charts
        layout = {title: ["Multiline", [tag]] for title, tag in charts.items()}
        self._writer.add_custom_scalars({"Agent against built-in policies": layout})
        model = self._model
        settings = {key: getattr(model, key) for key in (*_USUAL_SETTINGS, "seed") if hasattr(model, key)}
        settings |= {"algo": type(model).__name__, "action_mode": validation.action_mode} | hyperparameters
        for key, value in settings.items():
            if not isinstance(value, int | float | str):
                settings[key] = str(value)
        metrics = dict.fromkeys([*list(validation.tags.values())[:2], validation.tags["expected_cost"]], 0.0)
        model.logger.record("hparams", HParam(settings, metrics), exclude=_TENSORBOARD_ONLY)

    def add_scores(self, figures: Figures) -> None:
        """Log the agent's figures, and those of the built-in policies at the same step."""
        main = self._validation.main_figure
        self._add_comparison(self._writer, figures, is_among_the_best=True)
        for name, own in self._validation.baselines.items():
            for key, group in (("expected_cost", "rules_cost"), (main, f"rules_{main}")):
                if own[key] is not None:
                    self._record(f"{group}/{name}", own[key])
            if name not in self._baseline_writers:
                folder = Path(self._writer.get_logdir()) / (f"{name} ({self._label})" if self._label else name)
                self._baseline_writers[name] = SummaryWriter(str(folder), purge_step=self._purge_step)
            self._add_comparison(self._baseline_writers[name], own, name in self._the_best)
            self._baseline_writers[name].flush()

    def _record(self, tag: str, value: Any) -> None:
        self._model.logger.record(tag_with_label(tag, self._label), value, exclude=_TENSORBOARD_ONLY)

    def _add_comparison(self, writer: SummaryWriter, figures: Figures, is_among_the_best: bool) -> None:
        step = self._model.num_timesteps
        gap = figures[self._validation.main_figure]
        writer.add_scalar(tag_with_label(_COST_OF_ALL, self._label), figures["expected_cost"], step)
        if gap is not None:
            writer.add_scalar(tag_with_label(_GAP_OF_ALL, self._label), gap, step)
            if is_among_the_best:
                writer.add_scalar(tag_with_label(_GAP_OF_THE_BEST, self._label), gap, step)

    def add_pictures(self, pictures: dict[str, Any]) -> None:
        """Log matplotlib figures by name."""
        for name, figure in pictures.items():
            figure.canvas.draw()
            pixels = np.asarray(figure.canvas.buffer_rgba())[:, :, :3].copy()
            self._record(f"pictures/{name}", Image(pixels, "HWC"))

    def close(self) -> None:
        """Close the writers of the built-in policies."""
        for writer in self._baseline_writers.values():
            writer.close()
        self._baseline_writers.clear()
        self._purge_step = self._model.num_timesteps + 1
