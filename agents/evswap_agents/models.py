"""Building an SB3 model and its training env from a run's config."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from evswap_agents.config import ALGORITHMS, RunConfig, Subject
from evswap_agents.shaping import ShapedVecEnv
from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym import InputError, Scenario

_ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh, "silu": torch.nn.SiLU}
_torch_in_use = threading.RLock()


@contextlib.contextmanager
def small_networks() -> Iterator[None]:
    """Set torch up for small networks, and put it back afterwards.

    More threads only fight over such small products. SB3 seeds global generators, so runs in one
    process take turns.
    """
    with _torch_in_use:
        threads = torch.get_num_threads()
        validates = torch.distributions.Distribution._validate_args  # noqa: SLF001 (torch has no getter)
        torch.set_num_threads(1)
        torch.distributions.Distribution.set_default_validate_args(False)
        torch.set_flush_denormal(True)
        try:
            yield
        finally:
            torch.set_flush_denormal(False)
            torch.distributions.Distribution.set_default_validate_args(validates)
            torch.set_num_threads(threads)


def build_model(config: RunConfig, subject: Subject, steps_done: int = 0) -> BaseAlgorithm:
    """A fresh model. One that will resume from ``steps_done`` gets streams that the first part did not use."""
    setup = config.setup
    arguments = config.arguments
    algorithm = ALGORITHMS[config.algo]
    stations: dict[str, Any] = {"scenario" if isinstance(subject, Scenario) else "family": subject}
    training: dict[str, Any] = {
        "stagger": True,
        "late_starts": setup.late_starts,
        "peers": setup.peers,
        "full_info": False,
    }
    env: VecEnv = EVSwapVecEnv(setup.n_envs, action_mode=config.action_mode, **stations, **training)
    if setup.shaping:
        env = ShapedVecEnv(env, setup.reward_scale)
    if setup.anneal:
        arguments["learning_rate"] = LinearSchedule(arguments.get("learning_rate", 3e-4), 0.0, 1.0)
    if steps_done:
        seed = int(np.random.SeedSequence([config.seed, steps_done]).generate_state(1)[0])
    else:
        seed = config.seed
    try:
        model: BaseAlgorithm = algorithm(
            "MlpPolicy", env, seed=seed, device="cpu", policy_kwargs=_policy_arguments(config), **arguments
        )
    except (AssertionError, TypeError, MemoryError) as error:
        raise InputError(f"{config.algo} refuses these hyperparameters: {error}") from None
    with torch.no_grad():
        for layer in model.policy.modules():
            if isinstance(layer, torch.nn.Sequential) and len(layer):
                layer[0].get_parameter("weight").mul_(setup.input_gain)
    return model


def _policy_arguments(config: RunConfig) -> dict[str, Any]:
    setup = config.setup
    arguments: dict[str, Any] = {"net_arch": list(setup.net_arch), "activation_fn": _ACTIVATIONS[setup.activation]}
    if issubclass(ALGORITHMS[config.algo], OnPolicyAlgorithm):
        arguments["net_arch"] = {"pi": list(setup.net_arch), "vf": list(setup.critic_arch or setup.net_arch)}
    if setup.n_quantiles:
        arguments["n_quantiles"] = setup.n_quantiles
    if config.algo != "ppo-sb3":
        # One fused call for all the weights: with networks this small, Python's overhead is most of a step.
        arguments["optimizer_class"] = torch.optim.Adam
        arguments["optimizer_kwargs"] = {"eps": 1e-5, "betas": (0.9, setup.adam_beta2), "fused": True}
    return arguments
