"""Training agents for networks."""

import json

import numpy as np
import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from evswap_agents import EVSwapVecEnv, GapCallback, ShapedVecEnv, resume, train
from evswap_agents.auction import BiddingVecEnv
from evswap_baselines import evaluate
from evswap_baselines.networks import bound, joint
from evswap_gym import InputError, load_scenario
from stations import random_network


def test_a_users_network_trains_and_its_run_folder_stands_alone(evswap, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(random_network(0)))
    flags = ["--steps=150000", "--set=n_envs=300", "--set=n_steps=8", "--set=batch_size=600"]

    trained = evswap("train", "--scenario", "mine.json", "--out", "run", "--json", *flags).json
    (tmp_path / "mine.json").unlink()
    (score,) = evswap("evaluate", "run", "--json").json

    rule_costs = {rule["policy"]: rule["expected_cost"] for rule in trained["rules"]}
    (benchmarks_log,) = (tmp_path / "run").rglob("lagrangian")
    assert trained["lower_bound"] < trained["expected_cost"] < rule_costs["always-on"]
    assert score["expected_cost"] == pytest.approx(trained["expected_cost"])
    assert resume("run").scenario == load_scenario(random_network(0))
    assert "versus/gap_all_rules" in EventAccumulator(str(benchmarks_log)).Reload().Tags()["scalars"]


def test_the_bidders_rewards_need_no_solver(monkeypatch):
    monkeypatch.setattr(bound, "solve_each", None)
    monkeypatch.setattr(bound, "bound_of", None)
    monkeypatch.setattr(joint, "joint_optimum", None)
    bidders = BiddingVecEnv(EVSwapVecEnv(4, random_network(99), seed=0), shaping=True, reward_scale=2)
    bidders.reset()

    rewards = [bidders.step(np.full((bidders.num_envs, 2), 0.5))[1] for _ in range(12)]

    assert np.ptp(rewards) > 0


def test_the_callback_scores_a_central_agent_against_the_bound():
    envs = ShapedVecEnv(EVSwapVecEnv(8, random_network(0), seed=0))
    gaps = GapCallback()

    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=64, seed=0).learn(64, callback=gaps)

    score = evaluate(model)
    assert score.env_id == "EVSwapNetwork-v0"
    assert gaps.history[-1]["bound_gap_percent"] == pytest.approx(score.bound_gap_percent, abs=3)


def test_an_algorithm_that_cannot_bid_is_refused(tmp_path):
    with pytest.raises(InputError, match="network"):
        train("network-3", out=tmp_path, algo="dqn")
