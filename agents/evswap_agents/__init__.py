"""Training Stable-Baselines3 agents on the swap stations, and scoring them as they learn."""

from evswap_gym import __version__ as __version__
from evswap_gym.errors import missing_package

_WITH_DEPENDENCIES = "what a light install leaves out: pip install torch stable-baselines3 sb3-contrib tensorboard"

with missing_package(
    "Training or loading an agent",
    **dict.fromkeys(("torch", "stable_baselines3", "sb3_contrib", "tensorboard"), _WITH_DEPENDENCIES),
):
    from evswap_agents.agent import Agent
    from evswap_agents.benchmarking import BenchmarkResult, benchmark
    from evswap_agents.callback import GapCallback
    from evswap_agents.loading import load_agent
    from evswap_agents.shaping.wrappers import ShapedEnv, ShapedVecEnv
    from evswap_agents.training import resume, train
    from evswap_agents.vec_env import EVSwapVecEnv, VecRecordGap

__all__ = [
    "Agent",
    "BenchmarkResult",
    "EVSwapVecEnv",
    "GapCallback",
    "ShapedEnv",
    "ShapedVecEnv",
    "VecRecordGap",
    "benchmark",
    "load_agent",
    "resume",
    "train",
]
