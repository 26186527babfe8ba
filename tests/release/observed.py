"""What a program can observe of the package. pinned.json holds what release 0.1.0 gave for each of these."""

import dataclasses
import hashlib
import importlib
import inspect

import gymnasium as gym
import numpy as np
import typer

from evswap_cli.main import app
from stations import awkward

MODULES = ("evswap_gym", "evswap_baselines", "evswap_baselines.figures", "evswap_baselines.paper", "evswap_agents")
MODES = ("chargers", "threshold", "phases")
TINY = ("--steps", "256", "--set", "n_envs=16", "--set", "batch_size=128")
COMMANDS = {
    "scenarios": ("scenarios",),
    "solve": ("solve", "station.toml", "--action-mode", "threshold"),
    "solve exponential": ("solve", "summer"),
    "evaluate": ("evaluate", "off-peak", "never", "--scenario", "station.toml", "--episodes", "4"),
    "size": ("size", "summer", "--batteries", "4", "--chargers", "2"),
    "train": ("train", "--scenario", "station.toml", "--out", "new-run", *TINY),
    "prices": ("inspect", "prices", "made-up-prices.csv"),
    "demand": ("inspect", "demand", "made-up-swaps.csv"),
    "durations": ("inspect", "durations", "made-up-swaps.csv"),
}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]


def members(kind):
    """The public attributes that the project itself gives a class, with the parameters of its methods."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("evswap")]
    names = {name for base in own for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    public = sorted(name for name in names if not name.startswith(("_", "model_")))
    return {name: parameters(each) if inspect.isfunction(each := getattr(kind, name, 0)) else [] for name in public}


def surface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            built_by_users = inspect.isclass(value) and inspect.isfunction(value.__init__) and name != "Solution"
            found[path] = parameters(value) if inspect.isfunction(value) else []
            if built_by_users:  # through __init__, as pydantic changes a class's signature on first use
                found[path] = parameters(value.__init__)[1:]
            if inspect.isclass(value):
                found |= {f"{path}.{member}": each for member, each in members(value).items()}
    return found


def flags(command=None, path="evswap"):
    command = command or typer.main.get_command(app)
    found = {f"{path} {flag}" for each in command.params for flag in (*each.opts, *each.secondary_opts) if "-" in flag}
    for name, inner in getattr(command, "commands", {}).items():
        found |= {f"{path} {name}"} | flags(inner, f"{path} {name}")
    return found


def json_keys(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in json_keys(each, path)}
    if not isinstance(value, dict):
        return {path}
    return {key for name, each in value.items() for key in json_keys(each, f"{path}.{name}")}


def episodes(law, mode):
    """Two seeded episodes of the single env and one of three copies, under a fixed cycle of actions."""
    env = gym.make("EVSwap-v0", scenario=awkward(law), action_mode=mode)
    envs = gym.make_vec("EVSwap-v0", 3, scenario=awkward(law), action_mode=mode)
    counts, returns, weighted = [], [], []
    for played, seed, offsets in ((env, 0, 0), (env, None, 1), (envs, 5, np.arange(3))):
        seen, rewards, done = [played.reset(seed=seed)[0]], [], False
        while not np.all(done):
            observation, reward, done, _, info = played.step((len(seen) * 7 + offsets) % env.action_space.n)
            seen.append(observation), rewards.append(reward)
            counts += [np.ravel(info[key]).tolist() for key in ("phase_counts", "served_swaps", "lost_swaps")]
        returns += np.ravel(np.sum(rewards, axis=0)).tolist()
        weighted.append(float(np.ravel(seen) @ np.cos(np.arange(np.size(seen)))))
    return {"events": hashlib.sha256(repr(counts).encode()).hexdigest()[:16], "returns": returns, "seen": weighted}
