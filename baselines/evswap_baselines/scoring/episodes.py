"""Seeded episodes, and what they estimate. One seed gives every policy the same arrivals, so differences are paired."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from evswap_baselines.adapters.adapter import PolicyAdapter
from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.adapters.recording import Episodes
from evswap_baselines.mdp.forward import Totals
from evswap_baselines.networks.bound import Bound
from evswap_baselines.running.progress import bar
from evswap_baselines.scoring.optima import Optima
from evswap_baselines.solvers.regrets import RegretTable
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import spawn_generators

MAX_EPISODES = 1_000_000
_NATIVE_AT_ONCE = 1024
_SERIAL_AT_ONCE = 64
"""The episodes that are played side by side, where they share a simulator and where each has its own."""
_NUMBERS_AT_ONCE = 25_000_000
"""The most numbers that are kept of the steps of one batch of episodes."""


@dataclass(frozen=True)
class Estimate:
    """A sample mean.

    Attributes:
        mean: The mean over the episodes.
        half_width: Half the width of its 95% confidence interval.
        episodes: The number of episodes.
    """

    mean: float
    half_width: float
    episodes: int

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Estimate the mean of independent samples.

        Args:
            samples: Two or more numbers.

        Returns:
            The estimate, with an interval from Student's t distribution.
        """
        error = samples.std(ddof=1) / np.sqrt(len(samples))
        return cls(float(samples.mean()), float(stdtrit(len(samples) - 1, 0.975) * error), len(samples))


@dataclass(frozen=True, eq=False)
class Sample:
    """The totals of each of some episodes."""

    cost: Floats
    charging_cost: Floats
    energy_kwh: Floats
    lost_swaps: Floats
    regret_cost: Floats
    """The regrets' base plus the episode's regrets, or where there are no regrets the plain cost."""

    def totals(self) -> Totals:
        """Return the estimated totals, whose cost is the mean of ``regret_cost``.

        The plain cost less ``regret_cost`` has a mean of zero. It serves the other totals as a control variate, so
        that the two parts of the cost add up to the whole.
        """
        luck = self.cost - self.regret_cost
        lost_demand_cost = self.cost - self.charging_cost
        lost_swaps = float(self.lost_swaps.mean())
        lost_mean = float(lost_demand_cost.mean())
        if luck.std() > 0 and lost_mean > 0:
            slope = np.clip(np.cov(lost_demand_cost, luck)[0, 1] / luck.var(ddof=1), 0, 1)
            corrected = max(lost_mean - float(slope * luck.mean()), 0.0)
            lost_swaps *= corrected / lost_mean
            lost_mean = corrected
        cost = float(self.regret_cost.mean())
        return Totals(cost, cost - lost_mean, float(self.energy_kwh.mean()), lost_swaps)


def check_sampling(episodes: int | None, seed: int) -> None:
    """Raise ``InputError`` for a number of episodes or a seed that is out of range."""
    if episodes is not None and not 2 <= episodes <= MAX_EPISODES:
        raise InputError(f"episodes must lie between 2 and {MAX_EPISODES:,}, not {episodes}")
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")


def _batch_size(adapter: PolicyAdapter, optima: Optima, episodes: int, with_regrets: bool) -> int:
    if not adapter.takes_batches:
        return 1
    stack = adapter.stack
    most = _NATIVE_AT_ONCE if stack.is_native else _SERIAL_AT_ONCE
    station = optima.stations[0]
    numbers_per_episode = len(optima.stations) * 100
    if with_regrets:
        numbers_per_episode += len(optima.stations) * station.steps * (len(station.phases) + 2)
    most = max(1, min(most, _NUMBERS_AT_ONCE // numbers_per_episode))
    if stack.width:
        return max(most // stack.width, 1) * stack.width
    batches = -(-episodes // most)
    return -(-episodes // batches)


def run_episodes(adapter: PolicyAdapter, optima: Optima, episodes: int, seed: int, with_regrets: bool) -> Sample:
    """Play seeded episodes. With ``with_regrets``, also sum their regrets, if the optima have any."""
    table = optima.regret_table if with_regrets else None
    steps = optima.stations[0].steps
    generators = spawn_generators(seed, episodes)
    with seeded_streams(seed):
        at_once = _batch_size(adapter, optima, episodes, table is not None)
    outcomes = []
    regrets = np.zeros(episodes)
    with seeded_streams(seed), bar("Simulating") as update:
        for first in range(0, episodes, at_once):
            batch = generators[first : first + at_once]

            def report(step: int, first: int = first, count: int = len(batch)) -> None:
                update((first + count * min(step / steps, 1)) / episodes)

            played = adapter.play(batch, keep_steps=table is not None, report=report)
            outcomes.append(played.outcomes.sum(axis=2))
            if table is not None:
                regrets[first : first + at_once] = _summed_regrets(table, played)
    totals = np.hstack(outcomes)
    cost = -totals[events.REWARD]
    regret_cost = cost
    if table is not None and optima.regret_base is not None:
        regret_cost = optima.regret_base + regrets
    return Sample(cost, totals[events.CHARGING_COST], totals[events.ENERGY_KWH], totals[events.LOST], regret_cost)


def _summed_regrets(table: RegretTable | Bound, played: Episodes) -> Floats:
    steps, episodes, stations = played.states.shape
    at_once = max(1, 4096 // (episodes * stations))
    totals = np.zeros(episodes)
    for first in range(0, steps, at_once):
        some = np.arange(first, min(first + at_once, steps))
        states = played.states[some].reshape(-1, stations)
        rules = played.rules[some].reshape(-1, stations)
        totals += table.regrets(some.repeat(episodes), states, rules).reshape(-1, episodes).sum(axis=0)
    return totals
