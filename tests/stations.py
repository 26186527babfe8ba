"""Small stations that several test modules use."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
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

LAWS = {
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


_REGIMES = {
    "transition": [[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0.4, 0, 0.6]],
    "initial": [0.5, 0.5, 0],
    "price_scale": [1, 2, 0.5],
    "price_add": [0, 0, 0.2],
    "demand_scale": [1, 0.3, 1.6],
    "every_hours": 0.7,
}
EXTRAS = {
    "none": {},
    "regimes": {"regimes": _REGIMES},
    "limit": {"power_limit": {"values": [130, 50, 0, 80], "every_hours": 0.8}},
    "final": {"final_charge_cost": 3.5},
}
EXTRAS["all"] = EXTRAS["regimes"] | EXTRAS["limit"] | EXTRAS["final"]


def awkward(law="exponential", **overrides):
    """A step that divides neither the hour nor the horizon, hours with no demand, and negative prices."""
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
    return load_scenario(keys | LAWS[law] | overrides)


def random_station(seed, **overrides):
    """Exponential charging, with positive demand and prices, as the paper's theorems assume."""
    generator = np.random.default_rng(seed)
    mean_hours, penalty = generator.uniform(0.4, 2.5), generator.uniform(2, 10)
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


def python(*arguments, **options):
    """The standard output of a fresh interpreter, which must succeed."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def random_network(seed, stations=3, **overrides):
    """Small enough for the exact optimum, with chargers of different power and a limit that changes."""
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


@dataclass
class Output:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, cause):
        """A user's mistake: status 2, and a line or two that name the cause."""
        lines = self.err.splitlines()
        return self.status == 2 and not self.out and 1 <= len(lines) <= 2 and cause in self.err
