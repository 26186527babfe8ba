"""The power that a policy is granted at each station of a network, by simulation."""

import numpy as np

from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.scoring.evaluator import Evaluator
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.simulator import spawn_generators

_STATION_STEPS = 400_000
"""About how many steps of one station are simulated."""


def mean_granted_kw(evaluator: Evaluator) -> Floats:
    """Return the mean kW that each station is granted and has batteries for at a step's start, of shape (steps, M)."""
    stations = evaluator.optima.stations
    episodes = int(np.clip(_STATION_STEPS // (len(stations) * stations[0].steps), 4, 200))
    with seeded_streams(0):
        if evaluator.adapter.takes_batches:
            batches = [spawn_generators(0, episodes)]
        else:
            batches = [[generator] for generator in spawn_generators(0, 4)]
        played = [evaluator.adapter.play(batch, keep_steps=True) for batch in batches]
    chargers = np.mean([np.minimum(each.rules, each.states).mean(axis=1) for each in played], axis=0)
    return np.asarray(chargers * [station.scenario.charger_kw for station in stations])
