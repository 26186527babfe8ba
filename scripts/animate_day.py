"""`python scripts/animate_day.py DAY.gif` animates a day of `premium` under the optimal policy."""

import sys

import gymnasium as gym
import numpy as np
from PIL import Image

from evswap_baselines import make_policy

env = gym.make("EVSwap-v0", scenario="premium", action_mode="threshold", render_mode="rgb_array")
policy = make_policy("hjb", "premium", "threshold")
observation, info = env.reset(seed=0)
frames = []
while info["time_hours"] < 23.75:
    observation, _, _, _, info = env.step(policy.predict(observation)[0])
    frames.append(Image.fromarray(np.asarray(env.render())))

# With one palette for all frames, each stores only what has changed.
palette = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[::10]])).quantize(
    64, Image.Quantize.MAXCOVERAGE
)
first, *later = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
milliseconds = [140] * len(later) + [2000]
first.save(sys.argv[1], save_all=True, append_images=later, duration=milliseconds, loop=0, optimize=True)
