"""Seeded episodes. One seed gives every policy the same arrivals, so differences can be paired."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from evswap_baselines.policies.player import Player
from evswap_baselines.scoring.exact import Totals
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import spawn_generators

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Estimate:
    """A sample mean, with the half-width of its 95% confidence interval."""

    mean: float
    half_width: float
    episodes: int

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        error = samples.std(ddof=1) / np.sqrt(len(samples))
        return cls(float(samples.mean()), float(stdtrit(len(samples) - 1, 0.975) * error), len(samples))


@dataclass(frozen=True, eq=False)
class Episodes:
    outcomes: Floats
    """The simulator's outcome rows, summed over each episode."""

    @property
    def cost(self) -> Floats:
        return -self.outcomes[events.REWARD]

    @property
    def means(self) -> Totals:
        means = self.outcomes.mean(axis=1).tolist()
        return Totals(-means[events.REWARD], means[events.CHARGING_COST], means[events.ENERGY_KWH], means[events.LOST])


def check_sampling(episodes: int | None, seed: int) -> None:
    if episodes is not None and not 2 <= episodes <= MAX_EPISODES:
        raise InputError(f"episodes must lie between 2 and {MAX_EPISODES:,}, not {episodes}")
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")


def run_episodes(player: Player, episodes: int, seed: int) -> Episodes:
    return Episodes(player.simulate(spawn_generators(seed, episodes)))
