"""Choosing one option for each station, for the least total cost within a capacity: a multiple-choice knapsack.

Bisection finds the least price on weight at which the stations' own choices fit. The gap between that solution and its
Lagrangian bound rules out most other options. Dynamic programming over the rest, which keeps every partial choice that
no lighter one beats, then finds the optimum.
"""

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel, lean_kernel

_MOST_LABELS = 4096
"""If more partial choices than this survive, only those of the least reduced cost are kept."""


def usable_capacities(capacities: Floats, unit_weights: Floats) -> Floats:
    """Take off any rest that no sum of these weights can fill. It would keep the search from ruling options out."""
    thousandths = np.round(1000 * unit_weights)
    if not np.allclose(thousandths, 1000 * unit_weights, rtol=1e-12, atol=0) or thousandths.max() > 1e15:
        return capacities
    divisor = np.gcd.reduce(thousandths.astype(np.int64)) / 1000
    return np.minimum(capacities, np.floor(capacities / divisor) * divisor * (1 + 1e-10))


@lean_kernel
def _choose_at(price: float, chosen: Ints, costs: Floats, weights: Floats, starts: Ints) -> float:
    """Give each station its best option at a price on weight, the lighter in a tie. Return the total weight."""
    total = 0.0
    for station in range(len(chosen)):
        best = starts[station]
        lowest = np.inf
        for option in range(starts[station], starts[station + 1]):
            priced = costs[np.uint64(option)] + price * weights[np.uint64(option)]
            best = option if priced < lowest else best
            lowest = min(priced, lowest)
        chosen[station] = best
        total += weights[best]
    return total


@kernel
def _improve(chosen: Ints, costs: Floats, weights: Floats, starts: Ints, price: float, spare: float) -> None:
    """Replace the choice at this price by the best one that adds at most ``spare`` to its weight."""
    gap = price * spare
    # A label is a partial choice: the weight and the cost that it adds, its parent label, and its last option.
    added_weights = [0.0]
    added_costs = [0.0]
    parents = [-1]
    options = [-1]
    stations = [-1]
    labels = np.zeros(1, np.int64)
    for station in range(len(chosen)):
        first_new = len(parents)
        for option in range(starts[station], starts[station + 1]):
            weight = weights[option] - weights[chosen[station]]
            cost = costs[option] - costs[chosen[station]]
            if option == chosen[station] or cost + price * weight >= gap:
                continue
            for label in labels:
                if added_costs[label] + cost + price * (added_weights[label] + weight) < gap:
                    added_weights.append(added_weights[label] + weight)
                    added_costs.append(added_costs[label] + cost)
                    parents.append(int(label))
                    options.append(option)
                    stations.append(station)
        if first_new == len(parents):
            continue
        labels = np.concatenate((labels, np.arange(first_new, len(parents))))
        labels = labels[np.argsort(np.array([added_weights[label] for label in labels]), kind="mergesort")]
        kept = 0
        for label in labels:
            if kept and added_costs[label] >= added_costs[labels[kept - 1]]:
                continue
            if kept and added_weights[label] == added_weights[labels[kept - 1]]:
                kept -= 1
            labels[kept] = label
            kept += 1
        labels = labels[:kept]
        reduced = np.array([added_costs[label] + price * added_weights[label] for label in labels])
        if kept > _MOST_LABELS:
            labels = labels[np.argsort(reduced, kind="mergesort")[:_MOST_LABELS]]
        for label in labels:
            if added_weights[label] <= spare:
                gap = min(gap, price * spare + added_costs[label])
    best = 0
    for candidate in range(len(parents)):
        if added_weights[candidate] <= spare and added_costs[candidate] < added_costs[best]:
            best = candidate
    while best > 0:
        chosen[stations[best]] = options[best]
        best = parents[best]


@kernel
def cheapest_choices(costs: Floats, weights: Floats, starts: Ints, capacities: Floats) -> Ints:
    """Return the place of each station's best option among its own, for each row of ``costs`` and its capacity.

    Station m's options are the columns from ``starts[m]`` up to ``starts[m + 1]``. They rise in weight from zero.
    """
    choices = np.empty((len(costs), len(starts) - 1), np.int64)
    for row in range(len(costs)):
        chosen = choices[row]
        if _choose_at(0.0, chosen, costs[row], weights, starts) > capacities[row]:
            low = high = 0.0
            for station in range(len(chosen)):
                for option in range(starts[station] + 1, starts[station + 1]):
                    high = max(high, 2 * (costs[row, starts[station]] - costs[row, option]) / weights[option])
            for _ in range(20):
                price = (low + high) / 2
                weight = _choose_at(price, chosen, costs[row], weights, starts)
                if weight > capacities[row]:
                    low = price
                else:
                    high = price
                    if weight > capacities[row] * (1 - 1e-8):  # it is full, so nothing can be better
                        break
            spare = capacities[row] - _choose_at(high, chosen, costs[row], weights, starts)
            if spare > 1e-8 * capacities[row]:
                _improve(chosen, costs[row], weights, starts, high, spare)
        chosen -= starts[:-1]
    return choices
