import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from evswap_gym.simulation.reference import Stage, simulate
from evswap_gym.simulation.sampling import phase_type_charges, poisson_arrivals
from evswap_gym.simulation.station import station_of
from stations import EXTRAS, awkward


@pytest.mark.parametrize(
    ("mode", "action", "policy"),
    [
        ("chargers", 2, lambda hours, depleted: 2),
        ("threshold", 2, lambda hours, depleted: 3 if depleted > 2 else 0),
    ],
)
@pytest.mark.parametrize("law", ["exponential", "erlang", "hyperexponential", "looping"])
def test_the_kernel_has_the_same_distribution(law, mode, action, policy):
    scenario = awkward(law, **EXTRAS["limit"], **EXTRAS["final"])
    station = station_of(scenario)
    generator = np.random.default_rng(0)
    plain = [
        simulate(station, policy, poisson_arrivals(station, generator), phase_type_charges(station, generator))
        for _ in range(500)
    ]
    envs = gym.make_vec("EVSwap-v0", 5000, scenario=scenario, action_mode=mode)
    envs.reset(seed=0)
    infos = [envs.step(np.full(5000, action))[4] for _ in range(station.steps)]
    for key in ("charging_cost", "energy_kwh", "served_swaps"):
        compiled = sum(info[key] for info in infos)
        assert stats.ttest_ind([getattr(episode, key) for episode in plain], compiled).pvalue > 1e-4


@pytest.mark.parametrize(("patience_hours", "lost_at"), [(0, [0.5, 0.9]), (0.25, [0.75]), (0.6, [1.5])])
def test_an_episode_worked_out_by_hand(patience_hours, lost_at):
    """One battery that charges in an hour, and cars at 0, 0.5 and 0.9 h."""
    station = station_of(awkward(batteries=1, chargers=1, initial_depleted=0, price=0.1))
    charges = ([Stage(1.0)] for _ in itertools.count())
    episode = simulate(station, lambda *_: 1, [0, 0.5, 0.9], charges, patience_hours=patience_hours)
    assert episode.lost_at_hours == pytest.approx(lost_at)
    assert episode.charging_cost == pytest.approx(4 * (3 - len(lost_at)))
