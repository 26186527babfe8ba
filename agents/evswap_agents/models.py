"""Building an SB3 model and its training env from a run's config."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from evswap_agents.auction import BiddingVecEnv
from evswap_agents.config import RunConfig
from evswap_agents.shaping.wrappers import ShapedVecEnv
from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym import Family, InputError, Network
from evswap_gym.tasks import Stations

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


def _training_env(config: RunConfig, stations: Stations) -> VecEnv:
    setup = config.setup
    arguments: dict[str, Any] = {"stagger": True, "late_starts": setup.late_starts, "full_info": False}
    if setup.bidding and isinstance(stations, Network):
        networks = EVSwapVecEnv(setup.n_envs // len(stations.stations), stations, "chargers", **arguments)
        return BiddingVecEnv(networks, setup.shaping, setup.reward_scale)
    arguments["family" if isinstance(stations, Family) else "scenario"] = stations
    env = EVSwapVecEnv(setup.n_envs, action_mode=config.action_mode, peers=setup.peers, **arguments)
    if setup.shaping:
        return ShapedVecEnv(env, setup.reward_scale)
    return env


def build_model(config: RunConfig, stations: Stations, steps_done: int = 0) -> BaseAlgorithm:
    """Return a fresh model. One that will resume from ``steps_done`` gets streams that the first part did not use."""
    setup = config.setup
    arguments = config.arguments
    env = _training_env(config, stations)
    if setup.anneal:
        arguments["learning_rate"] = LinearSchedule(arguments.get("learning_rate", 3e-4), 0.0, 1.0)
    if setup.action_noise:
        arguments["action_noise"] = _BatchNoise(setup.action_noise, (env.num_envs, *(env.action_space.shape or ())))
    seed = config.seed
    if steps_done:
        seed = int(np.random.SeedSequence([config.seed, steps_done]).generate_state(1)[0])
    try:
        with warnings.catch_warnings():
            # A network's stations rarely divide a rollout into whole batches, and one shorter batch does no harm.
            if setup.bidding:
                warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model: BaseAlgorithm = config.algorithm.model_class(
                "MlpPolicy", env, seed=seed, device="cpu", policy_kwargs=_policy_arguments(config), **arguments
            )
    except (AssertionError, TypeError, MemoryError) as error:
        raise InputError(f"{config.algo} refuses these hyperparameters: {error}") from None
    with torch.no_grad():
        for layer in model.policy.modules():
            if isinstance(layer, torch.nn.Sequential) and len(layer):
                layer[0].get_parameter("weight").mul_(setup.input_gain)
    return model


class _BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all envs in one draw. The library's own class makes a call for each env."""

    def __init__(self, deviation: float, shape: tuple[int, ...]) -> None:
        super().__init__(NormalActionNoise(np.zeros(shape), np.full(shape, deviation)), n_envs=1)

    def __call__(self) -> np.ndarray:
        return self.base_noise()

    def reset(self, indices: Any = None) -> None:
        """Do nothing, as the noise has no memory."""


def _policy_arguments(config: RunConfig) -> dict[str, Any]:
    setup = config.setup
    arguments: dict[str, Any] = {"net_arch": list(setup.net_arch), "activation_fn": _ACTIVATIONS[setup.activation]}
    if issubclass(config.algorithm.model_class, OnPolicyAlgorithm):
        arguments["net_arch"] = {"pi": list(setup.net_arch), "vf": list(setup.critic_arch or setup.net_arch)}
    if setup.n_quantiles:
        arguments["n_quantiles"] = setup.n_quantiles
    if setup.log_std_init is not None:
        arguments["log_std_init"] = setup.log_std_init
    if config.algorithm.is_tuned:
        # One fused call for all the weights: with networks this small, Python's overhead is most of a step.
        arguments["optimizer_class"] = torch.optim.Adam
        arguments["optimizer_kwargs"] = {"eps": 1e-5, "betas": (0.9, setup.adam_beta2), "fused": True}
    return arguments
