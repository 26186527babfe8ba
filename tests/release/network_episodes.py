"""Seeded episodes of networks."""

import hashlib

import gymnasium as gym
import numpy as np

from evswap_agents import EVSwapVecEnv, ShapedEnv, ShapedVecEnv
from evswap_baselines import RecordGap
from evswap_gym import load_scenario, parallel_env
from stations import random_network

NETWORKS = {
    "small": random_network(0),
    "five stations": random_network(1, stations=5),
    "network-3": load_scenario("network-3", horizon_hours=6),
}
EPISODE_CASES = [f"{name} in {mode} mode" for name in NETWORKS for mode in ("chargers", "power")]
STEPS = 60
"""More than two episodes of every network, so that the resets count too."""
EVENT_KEYS = ("granted_chargers", "depleted", "served_swaps", "lost_swaps")


def _requests(space, step, num_envs):
    """Return a fixed cycle of actions, with a row for each env."""
    cycle = step * 7 + np.arange(num_envs)[:, None] + 3 * np.arange(space.shape[0])
    if isinstance(space, gym.spaces.MultiDiscrete):
        return cycle % space.nvec
    return np.cos(cycle).astype(np.float32)


def _summary(observations, rewards, infos):
    events = [np.ravel(info[key]).tolist() for info in infos for key in EVENT_KEYS if key in info]
    return {
        "events": hashlib.sha256(repr(events).encode()).hexdigest()[:16],
        "return": float(np.sum(np.abs(rewards), dtype=float)),
        "seen": float(np.ravel(observations) @ np.cos(np.arange(np.size(observations)))),
    }


def _single(env, reward_key=None):
    env.reset(seed=0)
    observations, rewards, infos = [], [], []
    for step in range(STEPS):
        observation, reward, terminated, _, info = env.step(_requests(env.action_space, step, 1)[0])
        if terminated:
            observation, _ = env.reset()
        observations.append(observation)
        rewards.append(info.get(reward_key, reward))
        infos.append(info)
    return _summary(observations, rewards, infos)


def _vector(envs):
    envs.reset(seed=5)
    steps = [envs.step(_requests(envs.single_action_space, step, 3)) for step in range(STEPS)]
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    return _summary(observations, rewards, infos)


def _stable_baselines(envs):
    envs.reset()
    steps = [envs.step(_requests(envs.action_space, step, 4)) for step in range(STEPS)]
    observations, rewards, _, infos = zip(*steps, strict=True)
    return _summary(observations, rewards, [info for row in infos for info in row])


def _agent_for_each_station(env, whole_space):
    env.reset(seed=3)
    observations, rewards, infos = [], [], []
    for step in range(STEPS):
        if not env.agents:
            env.reset()
        actions = dict(zip(env.agents, _requests(whole_space, step, 1)[0], strict=True))
        seen, paid, _, _, told = env.step(actions)
        observations += seen.values()
        rewards += paid.values()
        infos += told.values()
    return _summary(observations, rewards, infos)


def episodes(case):
    """Return seeded episodes of each env class of a network, under a fixed cycle of actions."""
    name, _, mode = case.removesuffix(" mode").rpartition(" in ")
    arguments = {"scenario": NETWORKS[name], "action_mode": mode}
    env = gym.make("EVSwapNetwork-v0", **arguments)
    return {
        "single": _single(env),
        "shaped": _single(ShapedEnv(gym.make("EVSwapNetwork-v0", **arguments))),
        "regrets": _single(RecordGap(gym.make("EVSwapNetwork-v0", **arguments)), reward_key="regret"),
        "vector": _vector(gym.make_vec("EVSwapNetwork-v0", 3, **arguments)),
        "training": _stable_baselines(ShapedVecEnv(EVSwapVecEnv(4, seed=2, stagger=True, **arguments))),
        "parallel": _agent_for_each_station(parallel_env(reward="own", **arguments), env.action_space),
    }
