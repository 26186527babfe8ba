"""Small stations and networks that several test modules use, and the folders of their data."""

import os
from pathlib import Path

import numpy as np
import pytest

from evswap_gym import load_scenario

ROOT = Path(__file__).parent.parent
MADE_UP = ROOT / "tests" / "data"
"""Made-up values in the shapes of real files."""
OUTSIDE_DATA = Path(os.environ.get("EVSWAP_TEST_DATA", "no such folder")).resolve()
"""Publishers' own files, which their terms keep out of the repository. CONTRIBUTING.md lists them."""
needs_outside_data = pytest.mark.skipif(not OUTSIDE_DATA.is_dir(), reason="EVSWAP_TEST_DATA is not set")

CHARGING_KINDS = {
    "exponential": {"charging": {"kind": "exponential", "mean_hours": 0.8}},
    "erlang": {"charging": {"kind": "erlang", "phases": 3, "mean_hours": 0.8}},
    "hyperexponential": {"charging": {"kind": "hyperexponential", "mean_hours": 0.8, "scv": 4}},
    "looping": {
        "charging": {
            "kind": "phase_type",
            "initial": [0.6, 0.4, 0],
            "rates": [[-4, 2, 1], [0.5, -1.5, 0.5], [2, 0, -5]],
        }
    },
    "bimodal": {"charging": {"kind": "bimodal", "mean_hours": 0.7, "scv": 1}},
    "discrete": {"charging": {"kind": "discrete", "hours": [0.35, 1.05], "probabilities": [0.3, 0.7]}},
    "erlang-on-grid": {"charging": {"kind": "erlang", "phases": 2, "mean_hours": 0.9}, "dispatch": "grid"},
}
"""The keys for each kind of charging time. In "looping" a battery can go back to an earlier phase."""
CONTINUOUS_KINDS = ["exponential", "erlang", "hyperexponential", "looping"]
"""The kinds in which a charge can end at any moment. The others end on the grid of steps."""


_REGIMES = {
    "transition": [[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0.4, 0, 0.6]],
    "initial": [0.5, 0.5, 0],
    "price_scale": [1, 2, 0.5],
    "price_add": [0, 0, 0.2],
    "demand_scale": [1, 0.3, 1.6],
    "every_hours": 0.7,
}
EXTENSIONS = {
    "none": {},
    "regimes": {"regimes": _REGIMES},
    "limit": {"power_limit": {"values": [130, 50, 0, 80], "every_hours": 0.8}},
    "final": {"final_charge_cost": 3.5},
}
EXTENSIONS["all"] = EXTENSIONS["regimes"] | EXTENSIONS["limit"] | EXTENSIONS["final"]
"""The keys for what the paper's model lacks: regimes, a power limit, and a cost at the horizon."""


def awkward_station(kind="exponential", **overrides):
    """Return a station with negative prices, hours of no demand, and a step that divides no hour or horizon."""
    keys = {
        "batteries": 4,
        "chargers": 3,
        "lost_swap_penalty": 5,
        "charger_kw": 40,
        "horizon_hours": 10,
        "step_hours": 0.35,
        "initial_depleted": 1,
        "demand": {"daily": {"00:00": 3, "02:10": 0, "04:00": 6}},
        "price": {"values": [0.06, 0.2, -0.04, 0.11, 0.3], "every_hours": 0.9},
    }
    return load_scenario(keys | CHARGING_KINDS[kind] | overrides)


def random_station(seed, **overrides):
    """Return a station with exponential charging and positive demand and prices, as the paper's theorems assume."""
    generator = np.random.default_rng(seed)
    mean_hours = generator.uniform(0.4, 2.5)
    penalty = generator.uniform(2, 10)
    keys = {
        "batteries": int(generator.integers(2, 12)),
        "chargers": int(generator.integers(1, 12)),
        "lost_swap_penalty": penalty,
        "charger_kw": 1,
        "horizon_hours": 12,
        "demand": {"values": generator.uniform(0.3, 8, 2).tolist(), "every_hours": 2},
        "price": {"values": (generator.uniform(0.05, 1.3, 4) * penalty / mean_hours).tolist(), "every_hours": 1},
        "charging": {"kind": "exponential", "mean_hours": mean_hours},
    }
    return load_scenario(keys | overrides)


def random_network(seed, stations=3, **overrides):
    """Return the keys of a network small enough for the exact optimum, with unlike chargers and a changing limit."""
    generator = np.random.default_rng(seed)
    members = [
        {
            "batteries": int(generator.integers(2, 6)),
            "chargers": int(generator.integers(1, 4)),
            "charger_kw": float(generator.choice([20, 40, 55])),
            "lost_swap_penalty": generator.uniform(6, 15),
            "initial_depleted": int(generator.integers(0, 3)),
            "charging": {"kind": "exponential", "mean_hours": generator.uniform(0.5, 1.5)},
            "demand": {"values": generator.uniform(0, 4, 3).tolist(), "every_hours": 1.1},
        }
        for _ in range(stations)
    ]
    keys = {
        "horizon_hours": 6,
        "step_hours": 0.5,
        "final_charge_cost": 2,
        "price": {"values": generator.uniform(-0.02, 0.2, 4).tolist(), "every_hours": 0.8},
        "power_limit": {"values": (stations * generator.uniform(15, 45, 2)).tolist(), "every_hours": 1.75},
        "stations": members,
    }
    return keys | overrides


def poisson_arrivals(station, generator):
    """Return the arrival times of one episode, drawn at the station's demand."""
    edges = station.demand.edges
    lengths = np.diff(edges)
    counts = generator.poisson(station.demand.values * lengths)
    return np.sort(np.repeat(edges[:-1], counts) + np.repeat(lengths, counts) * generator.random(counts.sum()))


def scv_of(phases):
    """Return the squared coefficient of variation of a phase-type distribution."""
    second_moment = 2 * phases.initial @ np.linalg.solve(-phases.rates, phases.hours_left)
    return float(second_moment / phases.mean_hours**2 - 1)
