"""A policy's expected cost, by carrying the distribution of the state forwards through the episode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.policies.player import Player
from evswap_baselines.running.progress import track
from evswap_gym.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Totals:
    """Expected values over an episode."""

    cost: float
    charging_cost: float
    energy_kwh: float
    lost_swaps: float


def play(player: Player, watch: Callable[[int, Floats, Ints | Floats], None] | None = None) -> Totals:
    """``watch`` is given each step, the chance of each state at its start, and the policy's decisions."""
    station, states = player.station, states_of(player.station)
    model, everywhere = step_model(station, player.dispatch.mode), np.arange(len(states))
    visits, totals = states.start_distribution(station), np.zeros(3)
    mass = np.empty((len(player.dispatch), len(states)))
    for step, decisions in zip(track(range(station.steps), "Scoring"), player.decisions(), strict=True):
        if watch is not None:
            watch(step, visits, decisions)
        if decisions.ndim == 1:
            mass.fill(0.0)
            mass[decisions.astype(np.intp, copy=False), everywhere] = visits
        else:
            np.multiply(decisions, visits, out=mass)
        visits, flows = model.propagate(step, mass)
        totals += flows
    charger_hours, charging_cost, lost_swaps = totals.tolist()
    energy_kwh = charger_hours * station.scenario.charger_kw
    return Totals(charging_cost + station.penalty * lost_swaps, charging_cost, energy_kwh, lost_swaps)
