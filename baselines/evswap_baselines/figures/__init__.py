"""Pictures of solutions, scores and plans. Each function returns a matplotlib ``Figure``, and needs no screen."""

from evswap_baselines.figures.agents import (
    comparison_figure,
    policy_figure,
    regret_figure,
    suite_figure,
    threshold_figure,
)
from evswap_baselines.figures.learning import report_figure
from evswap_baselines.figures.networks import network_figure
from evswap_baselines.figures.optima import solution_figure
from evswap_baselines.figures.planners import backtest_figure, bill_figure, replay_figure, sizing_figure
from evswap_baselines.figures.targets import plan_figure
from evswap_gym.base.drawing import save_figure

__all__ = [
    "backtest_figure",
    "bill_figure",
    "comparison_figure",
    "network_figure",
    "plan_figure",
    "policy_figure",
    "regret_figure",
    "replay_figure",
    "report_figure",
    "save_figure",
    "sizing_figure",
    "solution_figure",
    "suite_figure",
    "threshold_figure",
]
