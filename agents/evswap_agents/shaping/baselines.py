"""Baselines that an env's own actions do not move. Subtracting one spares a critic the cost of merely being early."""

import numpy as np

from evswap_gym.base.arrays import Floats, Ints

_MEMORY = 200
"""The rewards that the running mean of each row remembers."""


class RunningMeans:
    """The mean reward so far in each row of the timetable, which is one station at one time."""

    def __init__(self, rows: int) -> None:
        self.means = np.zeros(rows)
        self._counts = np.zeros(rows)

    def centre(self, rewards: Floats, rows: Ints) -> Floats:
        """Return the rewards less the means of their rows, and then update those means."""
        centred = rewards - self.means.take(rows)
        self._counts[rows] = np.minimum(self._counts.take(rows), _MEMORY)
        np.add.at(self._counts, rows, 1.0)
        np.add.at(self.means, rows, centred / self._counts.take(rows))
        return centred


def centre_on_peers(rewards: Floats, peers: int) -> Floats:
    """Return each reward less the mean of the other rewards in its group of peers."""
    if peers == 1:
        return rewards
    others = rewards.reshape(-1, peers).sum(axis=1).repeat(peers) - rewards
    return np.asarray(rewards - others / (peers - 1))
