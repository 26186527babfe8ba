"""The search for a network's bound, against the linear programme whose value is the best Lagrangian bound."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog
from scipy.sparse import block_diag, hstack, lil_array

from evswap_baselines import solve

STEPS = 8
STEP_HOURS = 0.5


def unlike_stations(seed):
    """Return a network with anything from scooters to trucks, and penalties up to 10,000 times a charge's cost."""
    generator = np.random.default_rng(seed)
    stations = []
    for _ in range(4):
        charger_kw = float(generator.choice([0.5, 3, 41, 150, 600]))
        mean_hours = generator.uniform(0.3, 3)
        batteries = int(generator.integers(2, 6))
        stations.append(
            {
                "batteries": batteries,
                "chargers": int(generator.integers(1, 4)),
                "charger_kw": charger_kw,
                "lost_swap_penalty": 0.1 * charger_kw * mean_hours * generator.choice([1.5, 4, 30, 1e4]),
                "initial_depleted": int(generator.integers(batteries + 1)),
                "charging": {"kind": "exponential", "mean_hours": mean_hours},
                "demand": generator.uniform(0.1, 3),
            }
        )
    installed_kw = sum(station["chargers"] * station["charger_kw"] for station in stations)
    return {
        "horizon_hours": STEPS * STEP_HOURS,
        "step_hours": STEP_HOURS,
        "price": {"values": generator.uniform(0.02, 0.2, STEPS).tolist(), "every_hours": STEP_HOURS},
        "power_limit": installed_kw * generator.uniform(0.15, 0.7),
        "stations": stations,
    }


def one_step(station, grant, price):
    """Return the matrix of transitions over a step, and the step's cost from each number depleted."""
    levels = station["batteries"] + 1
    running = np.minimum(np.arange(levels), grant)
    rates = np.diag(np.full(levels - 1, station["demand"]), 1) + np.diag(
        running[1:] / station["charging"]["mean_hours"], -1
    )
    cost_rates = running * station["charger_kw"] * price
    cost_rates[-1] += station["demand"] * station["lost_swap_penalty"]
    with_costs = np.zeros((levels + 1, levels + 1))
    with_costs[:levels, :levels] = rates - np.diag(rates.sum(axis=1))
    with_costs[:levels, -1] = cost_rates
    after = expm(STEP_HOURS * with_costs)
    return after[:levels, :levels], after[:levels, -1]


def best_bound(network):
    """Return the least cost if the limit need hold only on average.

    Each variable is the probability that a station has a given grant and state in a given step.
    """
    flows, starts, costs, powers = [], [], [], []
    for station in network["stations"]:
        levels = station["batteries"] + 1
        grants = range(station["chargers"] + 1)
        if station["charger_kw"] > network["power_limit"]:
            grants = [0]
        choices = [(step, grant) for step in range(STEPS) for grant in grants]
        flow = lil_array(((STEPS + 1) * levels, len(choices) * levels))
        power = lil_array((STEPS, len(choices) * levels))
        for number, (step, grant) in enumerate(choices):
            transitions, step_costs = one_step(station, grant, network["price"]["values"][step])
            columns = slice(number * levels, (number + 1) * levels)
            flow[step * levels : (step + 1) * levels, columns] = np.eye(levels)
            flow[(step + 1) * levels : (step + 2) * levels, columns] = -transitions.T
            power[step, columns] = grant * station["charger_kw"]
            costs.append(step_costs)
        flows.append(flow[: STEPS * levels])
        starts.append(np.arange(STEPS * levels) == station["initial_depleted"])
        powers.append(power)
    limits = np.full(STEPS, network["power_limit"])
    return linprog(np.concatenate(costs), hstack(powers), limits, block_diag(flows), np.concatenate(starts)).fun


@pytest.mark.parametrize("seed", range(25))
def test_the_bound_is_close_to_the_best_however_unlike_the_stations_are(seed):
    network = unlike_stations(seed)
    best = best_bound(network)

    found = solve(network).lower_bound

    assert best * 0.998 <= found <= best * (1 + 1e-6)
