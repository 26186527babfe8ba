"""Exact values agree with matrix exponentials, with simulated returns, and with the score."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm

from evswap_baselines import evaluate, exact_values, make_policy, regret_map, stepped_optimum, tabular_mdp
from evswap_gym import InputError, TooLargeError, load_scenario
from processes import run_python
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station, random_network

MODES = ["chargers", "threshold", "phases", "power"]


def random_table(mdp, seed=0):
    """Return probabilities for the actions in each step and state."""
    shape = mdp.steps, len(mdp.initial)
    return np.random.default_rng(seed).dirichlet(np.full(len(mdp.actions), 0.5), shape).swapaxes(1, 2)


def step_by_matrix_exponential(chargers, arrival_rate, price):
    """Return the transitions and the expected costs of half an hour at the station of the test below."""
    generator = np.zeros((5, 5))  # the states 0 to 3, and the cost so far
    for depleted in range(4):
        running = min(depleted, chargers)
        if depleted < 3:
            generator[depleted, depleted + 1] = arrival_rate
        if running:
            generator[depleted, depleted - 1] = running / 0.8
        generator[depleted, depleted] = -generator[depleted].sum()
        generator[depleted, 4] = running * 40 * price + (depleted == 3) * arrival_rate * 7
    whole = expm(0.5 * generator)
    return whole[:4, :4], whole[:4, 4]


@pytest.mark.parametrize("gamma", [1.0, 0.8])
def test_values_and_visits_are_those_of_matrix_exponentials(gamma):
    arrival_rates = [2.0, 5.0, 1.0, 4.0]
    prices = [0.05, 0.3, -0.02, 0.1]
    station = awkward_station(
        batteries=3,
        chargers=2,
        lost_swap_penalty=7,
        horizon_hours=2,
        step_hours=0.5,
        final_charge_cost=1.5,
        demand={"values": arrival_rates, "every_hours": 0.5},
        price={"values": prices, "every_hours": 0.5},
    )
    mdp = tabular_mdp(station, "chargers")
    table = random_table(mdp)
    models = [
        [step_by_matrix_exponential(chargers, *rates) for chargers in range(3)]
        for rates in zip(arrival_rates, prices, strict=True)
    ]

    found = exact_values(mdp.policy(table), gamma=gamma)

    own = best = 1.5 * np.arange(4)
    for step in reversed(range(4)):
        discount = 1.0 if step == 3 else gamma  # the final cost is part of the last reward
        own_q = np.array([costs + discount * transitions @ own for transitions, costs in models[step]])
        best_q = np.array([costs + discount * transitions @ best for transitions, costs in models[step]])
        own = (table[step] * own_q).sum(axis=0)
        best = best_q.min(axis=0)
        np.testing.assert_allclose(found.q_values(step), own_q, rtol=1e-9)
        np.testing.assert_allclose(found.values(step), own, rtol=1e-9)
        np.testing.assert_allclose(mdp.q_values(step, gamma), best_q, rtol=1e-9)
    visits = np.eye(4)[1]
    for step in range(4):
        np.testing.assert_allclose(found.visits(step), visits, atol=1e-10)
        visits = sum(visits * table[step, action] @ models[step][action][0] for action in range(3))


@pytest.mark.parametrize(("kind", "mode"), list(zip(CHARGING_KINDS, MODES * 2, strict=False)))
def test_values_and_visits_are_the_means_of_simulated_episodes(kind, mode):
    station = awkward_station(kind, horizon_hours=4.2, **EXTENSIONS["all"])
    mdp = tabular_mdp(station, mode)
    policy = mdp.policy(random_table(mdp))
    envs = gym.make_vec("EVSwap-v0", 8000, scenario=station, action_mode=mode)
    np.random.seed(0)
    observations, _ = envs.reset(seed=0)
    returns = np.zeros(8000)
    states = []
    for step in range(mdp.steps):
        states.append(mdp.locate(observations)[1])
        observations, rewards, _, _, _ = envs.step(policy.predict(observations)[0])
        returns += 0.9**step * rewards

    found = exact_values(policy, gamma=0.9)

    assert mdp.initial @ found.values(0) == pytest.approx(-returns.mean(), abs=4 * returns.std() / np.sqrt(8000))
    np.testing.assert_allclose(found.visits(7), np.bincount(states[7], minlength=len(mdp.initial)) / 8000, atol=0.02)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_with_no_discount_they_give_the_score_and_the_regret_map(kind, mode):
    station = awkward_station(kind, horizon_hours=4.2, **EXTENSIONS["all"])
    mdp = tabular_mdp(station, mode)
    rows = random_table(mdp).argmax(axis=1)
    policy = mdp.policy(rows)

    found = exact_values(policy)

    assert mdp.initial @ found.values(0) == pytest.approx(evaluate(policy).expected_cost, rel=1e-9)
    mapped = regret_map(policy).regret
    for step in range(mdp.steps):
        best_q = mdp.q_values(step)
        regrets = best_q[rows[step], np.arange(len(mdp.initial))] - best_q.min(axis=0)
        by_level = np.bincount(mdp.phase_counts.sum(axis=1), found.visits(step) * regrets)
        np.testing.assert_allclose(by_level, mapped[step], atol=1e-9)


def test_a_policy_that_uses_few_actions_has_the_action_values_of_them_all():
    station = awkward_station("erlang", horizon_hours=2.1)
    mdp = tabular_mdp(station)

    found = exact_values("off-peak", station, gamma=0.9)

    np.testing.assert_allclose(found.q_values(2), mdp.costs(2) + 0.9 * mdp.transitions(2) @ found.values(3))
    assert np.isclose(found.q_values(2), found.values(2)).any(axis=0).all()


def test_an_agent_behind_a_wrapper_has_the_values_of_what_it_does():
    def reversed_actions(env):
        return gym.wrappers.TransformAction(env, lambda action: 3 - action, None)

    found = exact_values(lambda observation: 0, awkward_station(), wrapper=reversed_actions)

    np.testing.assert_allclose(found.values(3), exact_values("always-on", awkward_station()).values(3))


@pytest.mark.parametrize(("gamma", "excess_percent"), [(0.9, 4.245), (0.95, 2.145), (0.99, 0.392), (0.999, 0.026)])
def test_the_price_of_a_discount_on_premium(gamma, excess_percent):
    mdp = tabular_mdp("premium", "threshold")

    policy = mdp.policy([mdp.q_values(step, gamma).argmin(axis=0) for step in range(mdp.steps)])

    assert stepped_optimum("premium", "threshold") == pytest.approx(4458.859, abs=5e-4)
    assert 100 * (evaluate(policy).expected_cost / 4458.859 - 1) == pytest.approx(excess_percent, abs=5e-4)


@pytest.mark.parametrize("name", ["erlang3", "bimodal"])
def test_stations_whose_transitions_are_too_many_still_have_values(name):
    station = load_scenario(name, horizon_hours=3)
    mdp = tabular_mdp(station)

    found = exact_values("optimal", station)

    np.testing.assert_allclose(found.q_values(0), mdp.q_values(0), rtol=1e-9)
    with pytest.raises(TooLargeError, match="transition"):
        mdp.transitions(0)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_locate_finds_the_state_that_the_env_reports(kind):
    station = awkward_station(kind, **EXTENSIONS["all"])
    mdp = tabular_mdp(station)
    env = gym.make("EVSwap-v0", scenario=station)
    env.reset(seed=1)

    for steps_taken in range(1, mdp.steps + 1):
        observation, _, _, _, info = env.step(1)
        step, state = mdp.locate(observation)

        assert (step, mdp.regimes[state]) == (steps_taken, info["regime"])
        assert mdp.phase_counts[state].tolist() == info["phase_counts"].tolist()
    np.testing.assert_array_equal(mdp.locate(mdp.observations(4))[1], np.arange(len(mdp.initial)))


def test_a_policy_keeps_its_own_copy_of_the_table():
    mdp = tabular_mdp(awkward_station())
    table = np.zeros((mdp.steps, 5), np.uint8)
    policy = mdp.policy(table)

    table[:] = 3

    assert evaluate(policy).expected_cost == evaluate("never", awkward_station()).expected_cost


MDP = tabular_mdp(awkward_station())
SEEN = MDP.observations(3)[2]


class Remembers:
    def predict(self, observation, state=None):
        return 0, 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: MDP.policy(np.zeros((5, 29), int)), r"shape \(5, 29\), but needs \(29, 5\)"),
        (lambda: MDP.policy(np.full((29, 5), 4)), "from 0 to 3, but has 4 at step 0, state 0"),
        (lambda: MDP.policy(np.full((29, 5), 0.5)), "from 0 to 3, but has 0.5"),
        (lambda: MDP.policy(np.full((29, 4, 5), 0.3)), "add up to one.*has 1.2"),
        (lambda: MDP.policy(np.full((29, 4, 5), np.nan)), "a probability of 0 or more"),
        (lambda: MDP.policy([[0, 1], [0]]), "array of numbers"),
        (lambda: MDP.q_values(0, gamma=0), "discount"),
        (lambda: exact_values("never", gamma=1.01), "discount"),
        (lambda: exact_values("never", gamma=float("nan")), "discount"),
        (lambda: exact_values("never").values(480), "step must be"),
        (lambda: MDP.locate(SEEN[:-1]), "have 19 entries"),
        (lambda: MDP.locate(SEEN * 0.9), "cannot give this observation"),
        (lambda: MDP.locate([SEEN, SEEN * np.nan]), "cannot give observation 1"),
        (lambda: MDP.locate(tabular_mdp(awkward_station(price=0.01)).observations(3)[2]), "'price'"),
        (lambda: exact_values(Remembers(), awkward_station()), "has memory"),
        (lambda: exact_values("never", random_network(0)), "one station"),
        (lambda: exact_values("never", env_id="evswap/Family-v0"), "one station"),
    ],
)
def test_a_mistake_gets_a_message_that_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_they_need_no_pytorch():
    script = "import sys, evswap_baselines; evswap_baselines.exact_values('hjb'); print('torch' in sys.modules)"

    assert run_python("-c", script).strip() == "False"


def test_each_env_of_a_vector_env_starts_where_it_is_told():
    station = awkward_station("erlang", **EXTENSIONS["regimes"])
    envs = gym.make_vec("EVSwap-v0", 3, scenario=station)
    starts = {
        "time_hours": [0.7, 0, 0.7],
        "phase_counts": np.array([[1, 0, 2], [0, 0, 0], [0, 4, 0]]),
        "regime": [2, 1, 2],
    }

    _, info = envs.reset(seed=0, options=starts)

    for name, values in starts.items():
        np.testing.assert_allclose(info[name], values)


@pytest.mark.parametrize(
    ("env_id", "arguments", "depleted"),
    [
        ("EVSwap-v0", {}, [3, 0]),
        ("EVSwapFamily-v0", {"family": "test", "num_stations": 4}, [3, 0]),
        ("EVSwapNetwork-v0", {"scenario": "network-3"}, [[1, 2, 3], [4, 0, 0]]),
    ],
)
def test_each_kind_of_vector_env_takes_a_time_and_a_stock_for_each_env(env_id, arguments, depleted):
    envs = gym.make_vec(env_id, 2, **arguments)

    _, info = envs.reset(seed=0, options={"time_hours": np.array([1.0, 2.0]), "depleted": depleted})

    assert (info["time_hours"].tolist(), info["depleted"].tolist()) == ([1, 2], depleted)
    with pytest.raises(InputError, match="one for each of the 2 envs, but has 3"):
        envs.reset(options={"time_hours": [0, 1, 2]})


def test_rollouts_from_every_state_at_once_have_the_exact_values():
    station = awkward_station()
    policy = make_policy("off-peak", station)
    envs = gym.make_vec("EVSwap-v0", 5 * 2000, scenario=station)
    observations, _ = envs.reset(seed=0, options={"time_hours": 7.0, "depleted": np.arange(5).repeat(2000)})
    costs = np.zeros(5 * 2000)

    for _ in range(9):
        observations, rewards, _, _, _ = envs.step(policy.predict(observations)[0])
        costs -= rewards

    margin = 4 * costs.std() / np.sqrt(2000)
    np.testing.assert_allclose(costs.reshape(5, -1).mean(axis=1), exact_values(policy).values(20), atol=margin)
