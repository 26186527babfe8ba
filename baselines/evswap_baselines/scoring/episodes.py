"""Seeded episodes. One seed gives every policy the same arrivals, so differences can be paired."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from evswap_baselines.policies.player import Player
from evswap_baselines.running.progress import bar
from evswap_baselines.scoring.exact import Totals
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators

MAX_EPISODES = 1_000_000
_AT_ONCE = 1024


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
    station, generators, batches = player.station, spawn_generators(seed, episodes), []
    at_once = _AT_ONCE if player.takes_batches else 1
    with bar("Simulating") as update:
        for first in range(0, episodes, at_once):
            copies = min(at_once, episodes - first)
            simulator = Simulator(station.scenario, player.dispatch.mode, copies)
            simulator.reset(np.arange(copies), generators[first : first + copies])
            observations, memory, totals = simulator.observe(), None, simulator.blank_outcome()
            for step in range(station.steps):
                update((first + copies * step / station.steps) / episodes)
                actions, memory = player.act(observations, memory, first=step == 0)
                observations, outcome, _ = simulator.step(actions)
                totals += outcome
            batches.append(totals)
    return Episodes(np.hstack(batches))
