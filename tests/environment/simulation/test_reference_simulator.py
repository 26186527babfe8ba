"""The readable reference simulator, against the compiled one and against an episode worked out on paper."""

import itertools
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
import pytest
from numpy.random import Generator
from scipy import stats

from cases import named_cases
from evswap_gym.simulation.reference import Charge, Stage, simulate
from evswap_gym.simulation.station import Station, station_of
from stations import CONTINUOUS_KINDS, EXTENSIONS, awkward_station, poisson_arrivals

TOTALS = ("charging_cost", "energy_kwh", "served_swaps")
LEAST_P_VALUE = 1e-4


def reference_totals(scenario, policy, episodes):
    """Return an array over the episodes for each total."""
    station = station_of(scenario)
    generator = np.random.default_rng(0)
    played = [
        simulate(station, policy, poisson_arrivals(station, generator), phase_type_charges(station, generator))
        for _ in range(episodes)
    ]
    return {name: np.array([getattr(episode, name) for episode in played]) for name in TOTALS}


def compiled_totals(scenario, action_mode, action, episodes):
    envs = gym.make_vec("EVSwap-v0", episodes, scenario=scenario, action_mode=action_mode)
    envs.reset(seed=0)
    infos = [envs.step(np.full(episodes, action))[4] for _ in range(station_of(scenario).steps)]
    return {name: sum(info[name] for info in infos) for name in TOTALS}


@named_cases(
    ("action_mode", "action", "policy"),
    {
        "two chargers": ("chargers", 2, lambda hours, depleted: 2),
        "a threshold": ("threshold", 2, lambda hours, depleted: 3 * (depleted > 2)),
    },
)
@pytest.mark.parametrize("kind", CONTINUOUS_KINDS)
def test_the_two_simulators_agree_in_distribution(kind, action_mode, action, policy):
    scenario = awkward_station(kind, **EXTENSIONS["limit"], **EXTENSIONS["final"])

    reference = reference_totals(scenario, policy, episodes=1000)
    compiled = compiled_totals(scenario, action_mode, action, episodes=5000)

    for name in TOTALS:
        samples = reference[name].round(6), compiled[name].round(6)  # so that both have the same atoms
        assert stats.ttest_ind(*samples).pvalue > LEAST_P_VALUE, f"the mean of {name}"
        assert stats.levene(*samples).pvalue > LEAST_P_VALUE, f"the spread of {name}"
        assert stats.ks_2samp(*samples).pvalue > LEAST_P_VALUE, f"the distribution of {name}"


def test_that_comparison_tells_apart_charging_times_with_the_same_mean():
    """With ample chargers and batteries the mean energy is the same, and only its distribution differs."""
    ample = {"batteries": 60, "chargers": 60, "initial_depleted": 20, "demand": 0, "horizon_hours": 40}

    reference = reference_totals(awkward_station("erlang", **ample), lambda hours, depleted: 60, episodes=1000)
    compiled = compiled_totals(awkward_station("exponential", **ample), "chargers", 60, episodes=5000)

    samples = reference["energy_kwh"], compiled["energy_kwh"]
    assert stats.ttest_ind(*samples).pvalue > LEAST_P_VALUE
    assert stats.levene(*samples).pvalue < LEAST_P_VALUE
    assert stats.ks_2samp(*samples).pvalue < LEAST_P_VALUE


@named_cases(
    ("patience_hours", "lost_at_hours"),
    {"no car waits": (0, [0.5, 0.9]), "a short wait": (0.25, [0.75]), "a long wait": (0.6, [1.5])},
)
def test_an_episode_worked_out_on_paper(patience_hours, lost_at_hours):
    """One battery charges in an hour, at a cost of 4. Cars come at 0, 0.5 and 0.9 h."""
    station = station_of(awkward_station(batteries=1, chargers=1, initial_depleted=0, price=0.1))
    charges = ([Stage(1.0)] for _ in itertools.count())

    episode = simulate(station, lambda hours, depleted: 1, [0, 0.5, 0.9], charges, patience_hours=patience_hours)

    served = 3 - len(lost_at_hours)
    assert episode.lost_at_hours == pytest.approx(lost_at_hours)
    assert episode.charging_cost == pytest.approx(4 * served)


def phase_type_charges(station: Station, generator: Generator) -> Iterator[Charge]:
    """Yield charges from the station's distribution. The operator sees a battery's phase, and not its true time."""
    phases = station.phases
    ready = len(phases)
    first_phases = np.cumsum(phases.initial)
    next_phases = np.cumsum(phases.move_rates, axis=1)
    while True:
        charge = []
        phase = int(first_phases.searchsorted(generator.random() * first_phases[-1], "right"))
        while phase != ready:
            hours = 1 / phases.leave_rates[phase]
            if not station.scenario.charging.needs_grid:  # on a grid, each phase of a discrete time is one step
                hours = generator.exponential(hours)
            charge.append(Stage(float(hours), float(phases.hours_left[phase])))
            phase = int(next_phases[phase].searchsorted(generator.random() * next_phases[phase, -1], "right"))
        yield charge
