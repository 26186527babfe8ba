"""Along each stated limit, under a cap of 4 GB: just inside it works, and just outside it is refused with the cause."""

import pytest

from cases import named_cases
from processes import run_python

pytestmark = pytest.mark.slow

PRELUDE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
import gymnasium as gym, numpy as np
from evswap_gym import TooLargeError, load_scenario, read_prices

def play(env_id="EVSwap-v0", **keys):
    env = gym.make(env_id, **keys)
    env.reset(seed=0)
    env.step(env.action_space.sample())

def regimes(count):
    return {"transition": (np.eye(count) / 2 + 0.5 / count).tolist(), "price_add": np.linspace(0, 0.5, count).tolist()}

def network(stations, hours):
    one = load_scenario("network-3").to_dict()
    del one["stations"][0]["name"]
    return one | {"stations": one["stations"][:1] * stations, "horizon_hours": hours}

def erlang(phases):
    return {"kind": "erlang", "phases": phases, "mean_hours": 1}

def fixed_time(hours):
    return {"kind": "discrete", "hours": [hours], "probabilities": [1]}

def summer(hours):
    return load_scenario("summer", horizon_hours=hours)

def alternating(hours):
    return {"values": [0.1, 0.2], "every_hours": hours}
"""

WALK = """
x = {outside}
try:
    {job}
except TooLargeError as error:
    print(error)
x = {inside}
{job}
"""


@named_cases(
    ("job", "inside", "outside", "cause"),
    {
        "batteries": ("play(batteries=x)", 10_000, 10_001, "batteries"),
        "chargers": ("play(chargers=x)", 10_000, 10_001, "chargers"),
        "phases": ("play(charging=erlang(x))", 64, 65, "phases"),
        "phases as actions": ("play(action_mode='phases', charging=erlang(x))", 8, 9, "phases"),
        "steps of a charge": ("play(charging=fixed_time(x / 4))", 1000, 1001, "steps"),
        "demand": ("play(demand=x)", 1e5, 1.01e5, "demand"),
        "price": ("play(price=x)", 1e12, 1.01e12, "price"),
        "horizon": ("play(horizon_hours=x)", 200_000, 200_001, "horizon_hours"),
        "steps": ("play(horizon_hours=x, step_hours=0.1)", 100_000, 100_001, "steps"),
        "price changes": ("play(horizon_hours=x, price=alternating(0.01))", 25_000, 25_001, "changes"),
        "events": ("play(horizon_hours=x, demand=1e5)", 10_000, 10_001, "events"),
        "regimes": ("play(regimes=regimes(x))", 100, 101, "regimes"),
        "regimes and steps": ("play(regimes=regimes(100), horizon_hours=x)", 25_000, 25_001, "regimes × (steps"),
        "regimes and price changes": (
            "play(regimes=regimes(100), horizon_hours=x, price=alternating(0.01))",
            1000,
            1001,
            "changes of a schedule",
        ),
        "stations": ("play('EVSwapNetwork-v0', scenario=network(x, 48))", 2000, 2001, "stations"),
        "stations and steps": ("play('EVSwapNetwork-v0', scenario=network(100, x))", 5000, 5001, "steps"),
        "windows": ("play('EVSwapFamily-v0', family=summer(26_280), window_hours=x)", 1968, 2000, "windows"),
        "a family's steps": ("play('EVSwapFamily-v0', family=[summer(200_000)] * x)", 10, 11, "steps in all"),
    },
)
def test_just_inside_a_limit_works_and_just_outside_is_refused(job, inside, outside, cause):
    """The job is a line of Python in terms of x."""
    script = PRELUDE + WALK.format(job=job, inside=inside, outside=outside)

    refusal = run_python("-c", script, timeout=300, encoding="utf-8")

    assert cause in refusal
