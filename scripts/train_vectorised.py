"""`python scripts/train_vectorised.py [STEPS]` is a Stable-Baselines3 script of your own, on the native vector env."""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from evswap_agents import EVSwapVecEnv, GapCallback, ShapedVecEnv
from evswap_baselines import compare

torch.set_num_threads(1)  # small networks are slower on more
envs = ShapedVecEnv(EVSwapVecEnv(256, "premium", "threshold", stagger=True, full_info=False))
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=LinearSchedule(5e-3, 0.0, 1.0),
    n_steps=16,
    batch_size=1024,
    n_epochs=4,
    gamma=1.0,
    gae_lambda=0.65,
    ent_coef=0.01,
    seed=0,
    tensorboard_log="runs/vectorised",
)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000, callback=GapCallback())
for score in compare([model, "base-stock"], "premium", "threshold"):
    print(f"{score.policy}: {score.gap_percent:.3f}% above the optimum")
