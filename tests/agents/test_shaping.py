import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3.common.vec_env import VecMonitor

from evswap_agents import EVSwapVecEnv, ShapedEnv, ShapedVecEnv
from evswap_agents.shaping.wrappers import Shaping
from evswap_baselines import evaluate, make_policy
from evswap_gym.families.family import load_family
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.tasks import make_task
from stations import EXTRAS, LAWS, awkward

COPIES = 20_000


def shift(simulator, choose, cost):
    """The mean shaped return in money plus the true cost, and its standard error."""
    shaping, money = Shaping(simulator, 1.0), 0.0
    simulator.reset(np.arange(COPIES), spawn_generators(0, COPIES))

    def step():
        return None, simulator.step(choose(simulator.observe()))[1][events.REWARD]

    while not simulator.finished[0]:
        money += shaping.around(step)[1] * shaping.units()
    return money.mean() + cost, stats.sem(money)


@pytest.mark.parametrize("extra", ["none", "all"])
@pytest.mark.parametrize("law", LAWS)
def test_every_policy_is_shifted_by_the_same_constant(law, extra):
    scenario, shifts = awkward(law, **EXTRAS[extra]), []
    for name in ("never", "always-on", "hjb"):
        policy, simulator = make_policy(name, scenario), Simulator(make_task(scenario, "chargers"), COPIES)
        shifts.append(shift(simulator, lambda seen, own=policy: own.predict(seen)[0], evaluate(policy).expected_cost))
    means, errors = np.array(shifts).T
    assert np.ptp(means) < 4 * errors.max() < 1.5


def test_and_so_it_is_in_a_family():
    shifts = []
    for name, action in (("never", 7), ("always-on", 0)):
        simulator = Simulator(make_task(load_family([awkward()]), "threshold"), COPIES)
        shifts.append(
            shift(simulator, lambda seen, own=action: np.full(COPIES, own), evaluate(name, awkward()).expected_cost)
        )
    means, errors = np.array(shifts).T
    assert np.ptp(means) < 4 * errors.max() < 1.5


def shaped_return(wrap):
    env, rewards, done = ShapedEnv(wrap(gym.make("EVSwap-v0", scenario="premium", horizon_hours=24))), [], False
    env.reset(seed=0)
    while not done:
        _, reward, done, _, _ = env.step(5)
        rewards.append(reward)
    return sum(rewards) * env._shaping.units()


def test_wrappers_inside_keep_their_effect():
    plain = shaped_return(lambda env: env)
    assert shaped_return(lambda env: gym.wrappers.RepeatAction(env, 4)) == pytest.approx(plain)
    assert shaped_return(lambda env: gym.wrappers.TransformReward(env, lambda r: r - 100)) == pytest.approx(
        plain - 9600
    )


def test_and_so_do_those_of_a_vector_env():
    class Fined(VecMonitor):
        def step_wait(self):
            observations, rewards, dones, infos = super().step_wait()
            return observations, rewards - 100, dones, infos

    plain, fined = (ShapedVecEnv(wrap(EVSwapVecEnv(2, seed=0))) for wrap in (VecMonitor, Fined))
    plain.reset(), fined.reset()
    assert (plain.step([3, 3])[1] - fined.step([3, 3])[1]) * plain._shaping.units() == pytest.approx([100, 100])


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
