"""Along each stated limit, under a cap of 4 GB: just inside it works, and just outside it is refused with the cause."""

import pytest

from stations import python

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

def alternating(hours):
    return {"values": [0.1, 0.2], "every_hours": hours}
"""

# A job in terms of x, a value just inside, one just outside, and a word of the refusal.
WALKS = [
    ("play(batteries=x)", 10_000, 10_001, "batteries"),
    ("play(chargers=x)", 10_000, 10_001, "chargers"),
    ("play(charging={'kind': 'erlang', 'phases': x, 'mean_hours': 1})", 64, 65, "phases"),
    ("play(action_mode='phases', charging={'kind': 'erlang', 'phases': x, 'mean_hours': 1})", 8, 9, "phases"),
    ("play(charging={'kind': 'discrete', 'hours': [x / 4], 'probabilities': [1]})", 1000, 1001, "steps"),
    ("play(demand=x)", 1e5, 1.01e5, "demand"),
    ("play(price=x)", 1e12, 1.01e12, "price"),
    ("play(horizon_hours=x)", 200_000, 200_001, "horizon_hours"),
    ("play(horizon_hours=x, step_hours=0.1)", 100_000, 100_001, "steps"),
    ("play(horizon_hours=x, price=alternating(0.01))", 25_000, 25_001, "changes"),
    ("play(horizon_hours=x, demand=1e5)", 10_000, 10_001, "events"),
    ("play(regimes=regimes(x))", 100, 101, "regimes"),
    ("play(regimes=regimes(100), horizon_hours=x)", 25_000, 25_001, "regimes × steps"),
    ("play(regimes=regimes(100), horizon_hours=x, price=alternating(0.01))", 1000, 1001, "changes of a schedule"),
    ("play('EVSwapNetwork-v0', scenario=network(x, 48))", 2000, 2001, "stations"),
    ("play('EVSwapNetwork-v0', scenario=network(100, x))", 5000, 5001, "steps"),
    (
        "play('EVSwapFamily-v0', family=load_scenario('summer', horizon_hours=26_280), window_hours=x)",
        1968,
        2000,
        "windows",
    ),
    ("play('EVSwapFamily-v0', family=[load_scenario('summer', horizon_hours=200_000)] * x)", 10, 11, "steps in all"),
]


@pytest.mark.parametrize(("job", "inside", "outside", "cause"), WALKS, ids=[walk[0] for walk in WALKS])
def test_a_limit(job, inside, outside, cause):
    refused = f"x = {outside}\ntry:\n    {job}\nexcept TooLargeError as error:\n    print(error)"
    script = f"{PRELUDE}\n{refused}\nx = {inside}\n{job}"
    assert cause in python("-c", script, timeout=300, encoding="utf-8")
