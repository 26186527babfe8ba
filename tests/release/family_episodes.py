"""Seeded episodes of families, and of stations with regimes, limits or a final cost."""

import hashlib

import gymnasium as gym
import numpy as np

from evswap_agents import EVSwapVecEnv, ShapedEnv, ShapedVecEnv
from stations import EXTENSIONS, awkward_station

FAMILIES = {
    "train": {"family": "train"},
    "first stations": {"family": "train", "num_stations": 5},
    "test": {"family": "test", "num_stations": 20},
    "list": {"family": [awkward_station(), awkward_station(batteries=7, horizon_hours=6)]},
}
EPISODE_CASES = {
    f"family {name} {mode}": ("EVSwapFamily-v0", {**arguments, "action_mode": mode})
    for name, arguments in FAMILIES.items()
    for mode in ("threshold", "chargers", "power")
} | {
    f"{kind} {extension} {mode}": (
        "EVSwap-v0",
        {"scenario": awkward_station(kind, **EXTENSIONS[extension]), "action_mode": mode},
    )
    for kind in ("exponential", "looping", "bimodal")
    for extension in ("regimes", "limit", "final", "all")
    for mode in ("threshold", "power")
}
STEPS = 320
"""More than one episode of every case, so that the resets count too."""


def _actions(space, step, num_envs):
    cycle = step * 7 + np.arange(num_envs)
    if isinstance(space, gym.spaces.Discrete):
        return cycle % space.n
    return np.cos(cycle[:, None]).astype(np.float32)


def _summary(observations, rewards, infos):
    keys = ("phase_counts", "served_swaps", "lost_swaps", "station", "regime")
    events = [np.ravel(info[key]).tolist() for info in infos for key in keys if key in info]
    return {
        "events": hashlib.sha256(repr(events).encode()).hexdigest()[:16],
        "return": float(np.sum(rewards, dtype=float)),
        "seen": float(np.ravel(observations) @ np.cos(np.arange(np.size(observations)))),
    }


def _single(env):
    observation, info = env.reset(seed=0)
    observations = [observation]
    rewards = []
    infos = [info]
    for step in range(STEPS):
        observation, reward, terminated, _, info = env.step(_actions(env.action_space, step, 1)[0])
        if terminated:
            observation, _ = env.reset()
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    return _summary(observations, rewards, infos)


def _vector(envs):
    envs.reset(seed=5)
    steps = [envs.step(_actions(envs.single_action_space, step, 3)) for step in range(STEPS)]
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    return _summary(observations, rewards, infos)


def _stable_baselines(envs):
    envs.reset()
    steps = [envs.step(_actions(envs.action_space, step, 4)) for step in range(STEPS)]
    observations, rewards, _, infos = zip(*steps, strict=True)
    return _summary(observations, np.abs(rewards), [info for row in infos for info in row])


def episodes(case):
    """Seeded episodes of each env class under a fixed cycle of actions, with true and with shaped rewards."""
    env_id, arguments = EPISODE_CASES[case]
    training = {"stagger": True, "late_starts": 0.5, "peers": 2 if "family" in arguments else 1}
    return {
        "single": _single(gym.make(env_id, **arguments)),
        "shaped": _single(ShapedEnv(gym.make(env_id, **arguments))),
        "vector": _vector(gym.make_vec(env_id, 3, **arguments)),
        "training": _stable_baselines(ShapedVecEnv(EVSwapVecEnv(4, seed=2, **arguments, **training))),
    }
