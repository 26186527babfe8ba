"""The best split of the limit that never changes, with each station optimal under its share."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evswap_baselines.networks.bound import solve_each
from evswap_baselines.networks.knapsack import cheapest_choices
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.networks.feeder import FITS, Feeder

MAX_LEVELS = 6
"""Shares are tried that give whole chargers at each level of the limit, or at this many of its levels."""


@dataclass(frozen=True, eq=False)
class FixedShares:
    """Each station's share of the limit, the chargers (M, steps) that this allows, and the exact total cost."""

    shares: Floats
    most_chargers: Ints
    cost: float


def _chargers_under(feeder: Feeder, shares: Floats) -> Ints:
    chargers = shares[:, None] * feeder.limit_kw / feeder.charger_kw[:, None] * (1 + 1e-12)
    return np.minimum(chargers, feeder.chargers[:, None]).astype(np.int64)


def _candidates(feeder: Feeder) -> list[Floats]:
    """Return, for each station, the shares at which it gains a charger."""
    levels = np.unique(feeder.limit_kw[feeder.limit_kw > 0])
    if len(levels) > MAX_LEVELS:
        levels = np.quantile(feeder.limit_kw[feeder.limit_kw > 0], np.linspace(0, 1, MAX_LEVELS), method="lower")
    candidates = []
    for chargers, charger_kw in zip(np.minimum(feeder.chargers, feeder.batteries), feeder.charger_kw, strict=True):
        shares = np.unique(np.append(0.0, np.arange(1, chargers + 1)[:, None] * charger_kw / levels))
        candidates.append(shares[shares <= FITS])
    return candidates


@lru_cache(maxsize=2)
def best_fixed_shares(feeder: Feeder) -> FixedShares:
    """Solve each station under each share that it could have, and choose the cheapest shares that add up to one."""
    candidates = _candidates(feeder)
    counts = np.array([len(each) for each in candidates])
    starts = np.append(0, np.cumsum(counts))
    weights = np.concatenate(candidates)
    costs = np.empty(len(weights))
    for rank in track(range(counts.max()), "Trying fixed shares"):
        options = starts[:-1] + np.minimum(rank, counts - 1)
        most = _chargers_under(feeder, weights[options])
        costs[options] = solve_each(feeder, np.zeros(feeder.steps), most).start_values
    chosen = starts[:-1] + cheapest_choices(costs[None], weights, starts, np.array([1 + 1e-10]))[0]
    return FixedShares(weights[chosen], _chargers_under(feeder, weights[chosen]), float(costs[chosen].sum()))
