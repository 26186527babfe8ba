"""The sum of each episode's regrets, and the optimum to which it adds. Scores and ``RecordGap`` both sum here."""

from typing import Any

import numpy as np

from evswap_baselines.scoring.measuring.optima import Optima, Optimum
from evswap_gym.base.arrays import Floats, Ints


def zeros(count: int) -> Any:
    """Return a number for each of some episodes."""
    if count == 1:
        return [0.0]  # a list is faster than an array of one
    return np.zeros(count)


class RegretSums:
    """Some episodes that are under way.

    Attributes:
        optima: The optima of each one's scenario, with their table of regrets.
        sums: Its regrets so far.
        other_starts: The optimum of each that began elsewhere than its scenario does.
    """

    def __init__(self, optima: Optima, count: int) -> None:
        self.optima: list[Any] = [optima] * count
        self.sums = zeros(count)
        self.other_starts: dict[int, Optimum] = {}

    def begin(self, episode: int, optima: Optima, step: int, states: Ints | None) -> None:
        """Begin an episode: in the state of each station, or with None where the scenario does."""
        self.optima[episode] = optima
        self.sums[episode] = 0.0
        self.other_starts.pop(episode, None)
        if states is not None:
            self.other_starts[episode] = optima.from_state(step, states)

    def add(self, episodes: Ints, steps: Ints, states: Ints, rules: Ints, of_one_scenario: bool = True) -> Floats:
        """Add some decisions, each with a state and a rule for each station. Return what they add to each episode."""
        if of_one_scenario:
            regrets = self.optima[0].regret_table.regrets(steps, states, rules)
        else:
            rows = zip(episodes.tolist(), steps.tolist(), states[:, 0].tolist(), rules[:, 0].tolist(), strict=True)
            regrets = [self.optima[each].regret_table.in_step(step)[state, rule] for each, step, state, rule in rows]
        added: Floats = np.asarray(np.bincount(episodes, regrets, len(self.sums)), float)
        self.sums[:] = self.sums + added
        return added

    def optimum_of(self, episode: int) -> Optimum:
        """Return the optimum from an episode's start."""
        return self.other_starts.get(episode) or self.optima[episode].from_start
