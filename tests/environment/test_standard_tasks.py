"""The twelve ids need no keyword, and whatever takes an env id takes them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from evswap_agents import GapCallback, load_agent, train
from evswap_baselines import evaluate
from evswap_baselines.scoring.result.episode_log import identity_of
from evswap_gym import STANDARD_TASKS, InputError

SCENARIOS = {
    "Premium": ("EVSwap-v0", {"scenario": "premium"}),
    "Spiky": ("EVSwap-v0", {"scenario": "spiky"}),
    "PhaseType": ("EVSwap-v0", {"scenario": "premium-h2"}),
    "Bimodal": ("EVSwap-v0", {"scenario": "bimodal"}),
    "Family": ("EVSwapFamily-v0", {"family": "train"}),
    "Network": ("EVSwapNetwork-v0", {"scenario": "network-10"}),
}
TASKS = {
    f"evswap/{name}{suffix}-v0": (kind, arguments | {"action_mode": mode})
    for suffix, mode in (("", "chargers"), ("Continuous", "power"))
    for name, (kind, arguments) in SCENARIOS.items()
}
FINGERPRINTS = [
    "1ebc4fce74bb7c35",
    "fad3c5dcda0870d9",
    "4b7379263893b5c5",
    "51b4aafe11d84a4d",
    "29685def418311b5",
    "a170fc8abc9b03a7",
]


def test_the_list_has_the_six_with_discrete_actions():
    assert list(STANDARD_TASKS) == list(TASKS)[:6]


@pytest.mark.parametrize("task", TASKS)
def test_a_task_passes_both_checkers(task):
    env = gym.make(f"evswap_gym:{task}")

    check_env(env.unwrapped, skip_render_check=True)
    check_for_sb3(env)

    assert gym.make(EnvSpec.from_json(env.spec.to_json())).spec.id == task


@pytest.mark.parametrize("task", TASKS)
def test_a_task_plays_the_episodes_of_its_kind_of_env(task):
    kind, arguments = TASKS[task]
    envs = [gym.make(task), gym.make(kind, **arguments)]
    vector = gym.make_vec(task, 1)
    envs[0].action_space.seed(0)
    actions = [envs[0].action_space.sample() for _ in range(60)]
    for env in [*envs, vector]:
        env.reset(seed=3)

    own, of_its_kind = ([env.step(action)[1] for action in actions] for env in envs)

    assert own == of_its_kind == pytest.approx([vector.step(np.array([action]))[1][0] for action in actions])
    assert envs[0].unwrapped.env_id == kind


def test_the_tasks_keep_the_fingerprints_that_stored_logs_have():
    assert [identity_of(task).fingerprint for task in STANDARD_TASKS] == FINGERPRINTS


@pytest.mark.parametrize(
    "call",
    [
        lambda: gym.make("evswap/Premium-v0", scenario="summer"),
        lambda: gym.make("evswap/Premium-v0", batteries=30),
        lambda: gym.make("evswap/PremiumContinuous-v0", action_mode="chargers"),
        lambda: gym.make_vec("evswap/Family-v0", 2, num_stations=5),
        lambda: evaluate("never", "summer", env_id="evswap/Premium-v0"),
        lambda: evaluate("never", "premium", env_id="evswap/Family-v0"),
        lambda: evaluate("never", action_mode="threshold", env_id="evswap/Premium-v0"),
        lambda: GapCallback(action_mode="power", env_id="evswap/Premium-v0"),
        lambda: train("summer", out="never-made", env_id="evswap/Premium-v0"),
        lambda: train(out="never-made", env_id="evswap/Premium-v0", action_mode="threshold"),
    ],
)
def test_an_argument_that_would_change_a_task_is_refused(call):
    with pytest.raises(InputError, match="conflicts with that"):
        call()


def test_an_argument_that_agrees_with_a_task_is_accepted():
    env = gym.make("evswap/Premium-v0", scenario="premium", batteries=23, render_mode="ansi")

    assert env.unwrapped.scenario.batteries == 23


def test_a_tasks_id_sets_the_scenario_and_the_mode_of_a_score():
    score = evaluate(lambda observation: np.ones(1), env_id="evswap/SpikyContinuous-v0")

    assert (score.scenario, score.action_mode, score.env_id) == ("spiky", "power", "EVSwap-v0")
    assert score.expected_cost == pytest.approx(evaluate("always-on", "spiky").expected_cost)


def test_a_model_of_the_familys_task_is_scored_on_the_suite_test():
    model = PPO("MlpPolicy", gym.make("evswap/Family-v0"), policy_kwargs={"net_arch": []}, seed=0)

    score = evaluate(model)

    assert (score.scenario, score.method, score.action_mode) == ("test", "exact", "chargers")
    assert score.gap_percent == pytest.approx(100 * (score.expected_cost / score.optimal_cost - 1))


def test_the_callback_takes_a_tasks_id():
    gaps = GapCallback(env_id="evswap/PremiumContinuous-v0", every=1000)

    model = PPO("MlpPolicy", "evswap/PremiumContinuous-v0", n_steps=32, batch_size=32, seed=0).learn(32, gaps)

    assert gaps.history[-1]["gap_percent"] == pytest.approx(evaluate(model).gap_percent)


def test_a_run_that_is_trained_by_a_tasks_id_remembers_it(evswap):
    settings = ("--steps", 64, "--set", "n_envs=8", "--set", "n_steps=8", "--set", "batch_size=64")

    trained = evswap("train", "--env-id", "evswap/PremiumContinuous-v0", "--out", "run", *settings, "--json").json

    assert (trained["action_mode"], trained["optimal_cost"]) == ("power", evaluate("never", "premium").optimal_cost)
    assert load_agent("run").env_id == "evswap/PremiumContinuous-v0"
    assert evswap("evaluate", "run", "--json").json[0]["expected_cost"] == trained["expected_cost"]
