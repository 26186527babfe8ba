"""The power that a policy is granted at each station of a network, by simulation."""

from functools import lru_cache

import numpy as np

from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Evaluator, Settings
from evswap_gym import Network
from evswap_gym.base.arrays import Floats

_STATION_STEPS = 400_000
"""About how many steps of one station are simulated."""
_FEWEST_EPISODES = 4


def mean_granted_kw(evaluator: Evaluator) -> Floats:
    """Return the mean kW that each station is granted and has batteries for at a step's start, of shape (steps, M)."""
    stations = evaluator.optima.stations
    episodes = _FEWEST_EPISODES
    if evaluator.paths.takes_batches:
        episodes = int(np.clip(_STATION_STEPS // (len(stations) * stations[0].steps), _FEWEST_EPISODES, 200))
    sums = evaluator.paths.play(
        episodes, True, lambda played: np.minimum(played.rules, played.states).clip(0).sum(axis=0)
    )
    return np.asarray(np.sum(sums, axis=0) / episodes * [station.scenario.charger_kw for station in stations])


@lru_cache(maxsize=1)
def lagrangian_kw(network: Network) -> Floats:
    """Return that under the ``lagrangian`` policy. A report and its picture share it."""
    return mean_granted_kw(Entrants("lagrangian", Settings()).evaluators(Place(network))[0])
