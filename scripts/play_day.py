"""`python scripts/play_day.py [PICTURE.png]` shows `premium` at 19:00, after a day of the optimal policy."""

import sys

import gymnasium as gym
from matplotlib.image import imsave

from evswap_baselines import make_policy

picture = sys.argv[1] if len(sys.argv) > 1 else None
env = gym.make("EVSwap-v0", scenario="premium", action_mode="threshold", render_mode="rgb_array" if picture else "ansi")
policy = make_policy("hjb", "premium", "threshold")
observation, info = env.reset(seed=0)
while info["time_hours"] < 19:
    observation, _, _, _, info = env.step(policy.predict(observation)[0])
if picture:
    imsave(picture, env.render())  # type: ignore[arg-type]
else:
    print(env.render())
