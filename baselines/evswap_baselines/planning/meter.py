"""The bill where peaks are metered, by simulation."""

import numpy as np

from evswap_baselines.planning.periods import Month
from evswap_baselines.policies.built_in import hjb
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.episodes import Estimate
from evswap_gym.base.arrays import Ints
from evswap_gym.model.peak_charges import WEEK_MINUTES
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import best_action_mode
from evswap_gym.simulation.simulator import spawn_generators
from evswap_gym.simulation.station import Station


def metered_cost(station: Station, months: list[Month], limits: list[Ints], episodes: int, seed: int) -> Estimate:
    """``hjb`` plays the station, which has these limits. The meter reads the mean power of each step.

    A step counts for the charges that hold at its middle, and for no more than their limit.
    """
    hours = np.diff(station.step_edges)
    clock = station.clock
    middles = station.step_edges[:-1] + hours / 2
    month_of = np.searchsorted(clock.months()[1], middles) - 1
    minutes = (clock.wall_hours(middles) * 60).astype(int) % WEEK_MINUTES
    peaks = np.zeros((len(months), len(months[0].rates), episodes))
    costs = np.zeros(episodes)
    outcomes = built_in_player(hjb(station, best_action_mode(station))).outcomes(spawn_generators(seed, episodes))
    for step, outcome in zip(track(range(station.steps), "Simulating the meter"), outcomes, strict=True):
        costs -= outcome[events.REWARD]
        own = peaks[month_of[step]]
        chargers = outcome[events.ENERGY_KWH] / (hours[step] * station.scenario.charger_kw)
        np.maximum(own, months[month_of[step]].week[:, minutes[step], None] * chargers, out=own)
    for month, own, most in zip(months, peaks, limits, strict=True):
        costs += month.rates @ np.minimum(own, month.peaks(most)[:, None])
    return Estimate.of(costs)
