import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from evswap_agents import EVSwapVecEnv, ShapedEnv, ShapedVecEnv
from evswap_agents.shaping import _Shaping
from evswap_baselines import evaluate, make_policy
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from stations import LAWS, awkward

COPIES = 20_000


@pytest.mark.parametrize("law", LAWS)
def test_every_policy_is_shifted_by_the_same_constant(law):
    scenario, shifts = awkward(law), []
    simulator = Simulator(scenario, "chargers", COPIES)
    shaping, generators = _Shaping(simulator.station, 1.0), spawn_generators(0, COPIES)
    for name in ("never", "always-on", "hjb"):
        policy, shaped = make_policy(name, scenario), 0.0
        simulator.reset(np.arange(COPIES), generators)
        for _ in range(simulator.station.steps):
            before = simulator.steps.copy(), simulator.phase_counts.copy()
            shaped += shaping.rewards(*before, simulator.step(policy.predict(simulator.observe())[0])[1])
        money = shaped / shaping._on_outcome[0, events.REWARD]
        shifts.append((money.mean() + evaluate(name, scenario).expected_cost, stats.sem(money)))
    means, errors = np.array(shifts).T
    assert np.ptp(means) < 4 * errors.max() < 1.5


def test_rewards_do_not_depend_on_the_currency():
    def rewards(rate):
        price = {"values": [0.06 * rate, 0.2 * rate], "every_hours": 3}
        envs = ShapedVecEnv(EVSwapVecEnv(600, awkward(lost_swap_penalty=5 * rate, price=price), seed=0))
        envs.reset()
        return np.array([envs.step(np.full(600, step % 4))[1] for step in range(200)])

    assert rewards(1) == pytest.approx(rewards(150), abs=1e-4)
    assert 0.01 < rewards(1).std() < 1  # also with many copies at one time of the episode


def test_the_wrapper_leaves_the_true_cost_in_info():
    plain, shaped = gym.make("EVSwap-v0"), ShapedEnv(gym.make("EVSwap-v0"))
    plain.reset(seed=0), shaped.reset(seed=0)
    for _ in range(20):
        (_, true, *_), (_, reward, _, _, info) = plain.step(20), shaped.step(20)
    assert true == -info["charging_cost"] != reward
