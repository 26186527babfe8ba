"""What a program can observe of the package. pinned.json holds what the releases gave."""

import dataclasses
import hashlib
import importlib
import inspect

import gymnasium as gym
import numpy as np
import typer

from evswap_cli.main import app
from stations import awkward_station

MODULES = ("evswap_gym", "evswap_baselines", "evswap_baselines.figures", "evswap_baselines.paper", "evswap_agents")
MODES = ("chargers", "threshold", "phases")


def parameters(function):
    """Return the name, the kind and the default of each parameter. With no default, that is None."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = None
        if parameter.default is not parameter.empty:
            default = repr(parameter.default)
        found.append([parameter.name, parameter.kind.name, default])
    return found


def parameters_if_a_function(value):
    if inspect.isfunction(value):
        return parameters(value)
    return []


def members(cls):
    """Return the public attributes that the project itself gives a class, with the parameters of its methods."""
    own_classes = [base for base in cls.__mro__ if base.__module__.startswith("evswap")]
    names = {name for base in own_classes for name in vars(base)}
    names |= set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    public = sorted(name for name in names if not name.startswith(("_", "model_")))
    return {name: parameters_if_a_function(getattr(cls, name, None)) for name in public}


def surface():
    """Return the parameters of each public name, and of each public member of a class."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            found[path] = parameters_if_a_function(value)
            if not inspect.isclass(value):
                continue
            is_built_by_users = inspect.isfunction(value.__init__) and name != "Solution"
            if is_built_by_users:  # through __init__, as pydantic changes a class's signature on first use
                found[path] = parameters(value.__init__)[1:]
            found |= {f"{path}.{member}": taken for member, taken in members(value).items()}
    return found


def flags(command=None, path="evswap"):
    """Return each command and each of its flags, as "evswap solve --json"."""
    command = command or typer.main.get_command(app)
    spellings = [flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)]
    found = {f"{path} {flag}" for flag in spellings if "-" in flag}
    for name, subcommand in getattr(command, "commands", {}).items():
        found |= {f"{path} {name}"} | flags(subcommand, f"{path} {name}")
    return found


def json_keys(value, path=""):
    """Return the path to each value in some JSON, as ".schedule.threshold"."""
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, path)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in json_keys(item, f"{path}.{name}")}
    return {path}


def episodes(kind, mode):
    """Sum up two seeded episodes of the single env and one of three envs, under a fixed cycle of actions."""
    single = gym.make("EVSwap-v0", scenario=awkward_station(kind), action_mode=mode)
    vector = gym.make_vec("EVSwap-v0", 3, scenario=awkward_station(kind), action_mode=mode)
    events = []
    returns = []
    observation_checksums = []
    for env, seed, first_actions in ((single, 0, 0), (single, None, 1), (vector, 5, np.arange(3))):
        observations = [env.reset(seed=seed)[0]]
        rewards = []
        terminated = False
        while not np.all(terminated):
            actions = (len(observations) * 7 + first_actions) % single.action_space.n
            observation, reward, terminated, _, info = env.step(actions)
            observations.append(observation)
            rewards.append(reward)
            events += [np.ravel(info[key]).tolist() for key in ("phase_counts", "served_swaps", "lost_swaps")]
        returns += np.ravel(np.sum(rewards, axis=0)).tolist()
        observation_checksums.append(float(np.ravel(observations) @ np.cos(np.arange(np.size(observations)))))
    digest = hashlib.sha256(repr(events).encode()).hexdigest()[:16]
    return {"events": digest, "returns": returns, "seen": observation_checksums}
