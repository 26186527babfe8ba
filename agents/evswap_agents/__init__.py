"""Training Stable-Baselines3 agents on the swap station, and scoring them as they learn."""

from evswap_agents.benchmarking import BenchmarkResult, benchmark
from evswap_agents.callback import GapCallback
from evswap_agents.loading import Agent, load_agent
from evswap_agents.shaping import ShapedEnv, ShapedVecEnv
from evswap_agents.training import resume, train
from evswap_agents.vec_env import EVSwapVecEnv

__all__ = [
    "Agent",
    "BenchmarkResult",
    "EVSwapVecEnv",
    "GapCallback",
    "ShapedEnv",
    "ShapedVecEnv",
    "benchmark",
    "load_agent",
    "resume",
    "train",
]
