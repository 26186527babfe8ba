import json

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from evswap_agents import EVSwapVecEnv, GapCallback, ShapedVecEnv, VecRecordGap, load_agent, resume, train
from evswap_baselines import compare, evaluate
from evswap_baselines.networks import bound, joint
from evswap_gym import InputError, load_scenario
from stations import awkward, random_network

SMALL = {"n_envs": 300, "n_steps": 8, "batch_size": 600}


def test_a_users_network_trains_and_its_run_folder_scores_the_same(evswap, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(random_network(0)))
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    trained = evswap("train", "--scenario", "mine.json", "--steps", 150_000, "--out", "run", "--json", *settings).json
    rules = {rule["policy"]: rule["expected_cost"] for rule in trained["rules"]}
    assert trained["lower_bound"] < trained["expected_cost"] < rules["always-on"]
    (tmp_path / "mine.json").unlink()
    assert evswap("evaluate", "run", "--json").json[0]["expected_cost"] == pytest.approx(trained["expected_cost"])
    assert resume("run").scenario == load_scenario(random_network(0))
    (log,) = {path.parent for path in (tmp_path / "run").rglob("events.*") if path.parent.name == "lagrangian"}
    assert "versus/gap_all_rules" in EventAccumulator(str(log)).Reload().Tags()["scalars"]


def test_the_learner_needs_no_solver(monkeypatch):
    from evswap_agents.bidding_env import BiddingVecEnv

    for module, name in ((bound, "solve_each"), (bound, "bound_of"), (joint, "joint_optimum")):
        monkeypatch.setattr(module, name, None)
    envs = BiddingVecEnv(EVSwapVecEnv(4, random_network(99), seed=0), shaping=True, reward_scale=2)
    envs.reset()
    assert np.ptp([envs.step(np.full((12, 2), 0.5))[1] for _ in range(12)]) > 0


def test_a_central_agent_of_ones_own(tmp_path):
    gaps = GapCallback()
    envs = ShapedVecEnv(EVSwapVecEnv(8, random_network(0), seed=0))
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=64, seed=0).learn(64, callback=gaps)
    score = evaluate(model)
    assert score.env_id == "EVSwapNetwork-v0"
    assert gaps.history[-1]["bound_gap_percent"] == pytest.approx(score.bound_gap_percent, abs=3)


def test_an_algorithm_that_cannot_bid_is_refused(tmp_path):
    with pytest.raises(InputError, match="network"):
        train("network-3", out=tmp_path, algo="dqn")


def test_the_shipped_agent_lies_between_the_benchmark_and_the_rules():
    benchmark, agent, rule = compare(["lagrangian", load_agent("ppo:network-10"), "uncoordinated"], episodes=100)
    assert benchmark.bound_gap_percent < agent.bound_gap_percent < 2 < rule.bound_gap_percent


@pytest.mark.parametrize(
    "make",
    [lambda: EVSwapVecEnv(100, awkward()), lambda: make_vec_env("EVSwap-v0", 100, env_kwargs={"scenario": awkward()})],
)
def test_gaps_in_a_stable_baselines3_vector_env(make):
    envs = VecRecordGap(make())
    envs.seed(0)
    envs.reset()
    infos = [info for _ in range(4 * 29) for info in envs.step(np.full(100, 3))[3]]
    gaps = [info["gap_percent"] for info in infos if "gap_percent" in info]
    assert len(gaps) == 400
    assert abs(np.mean(gaps) - evaluate("always-on", awkward()).gap_percent) < 4 * np.std(gaps) / 20
