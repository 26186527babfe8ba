import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from evswap_agents import EVSwapVecEnv, ShapedEnv, benchmark, load_agent, resume, train
from evswap_agents.runs import Run
from evswap_baselines import evaluate, evaluate_suite, stepped_optimum
from evswap_gym import EVSwapFamilyEnv, InputError, load_scenario
from evswap_gym.families.family import load_family
from stations import awkward, random_station


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine").mkdir()
    for seed in range(5):
        (tmp_path / f"mine/s{seed}.json").write_text(json.dumps(random_station(seed).to_dict()))
    return tmp_path / "mine"


@pytest.mark.parametrize("name", ["summer", "winter", "busy", "premium", "spot"])
def test_the_shipped_agent_plays_stations_that_it_never_saw(name):
    assert evaluate(load_agent("ppo:family"), name).gap_percent < 1


def test_it_plays_any_size_horizon_and_currency():
    keys = {"batteries": 60, "chargers": 50, "demand": 28, "horizon_hours": 100, "charger_kw": 4100}
    scenario = load_scenario("spot", lost_swap_penalty=100 * load_scenario("spot").lost_swap_penalty, **keys)
    assert evaluate(load_agent("ppo:family"), scenario).gap_percent < evaluate("price-cutoff", scenario).gap_percent / 2
    with pytest.raises(InputError, match="its charging is"):
        evaluate(load_agent("ppo:family"), "h2")


def test_its_exact_score_is_its_cost_in_the_family_env():
    agent, venv = load_agent("ppo:family"), EVSwapVecEnv(4000, family=[awkward()], seed=0, full_info=False)
    seen, costs, over = venv.reset(), 0, [False]
    while not over[0]:
        seen, rewards, over, _ = venv.step(agent.predict(seen)[0])
        costs -= rewards
    assert abs(evaluate(agent, awkward()).expected_cost - costs.mean()) < 4 * costs.std() / np.sqrt(4000)


def test_shaping_ranks_policies_as_their_costs_do():
    env, totals = ShapedEnv(EVSwapFamilyEnv([awkward()]), reward_scale=1), {0: [], 7: []}
    for action, returns in totals.items():
        for seed in range(400):
            env.reset(seed=seed)
            returns.append(sum(env.step(action)[1] for _ in range(29)) * env._shaping.units()[0])
    differences = np.subtract(totals[7], totals[0])
    true = evaluate("always-on", awkward()).expected_cost - evaluate("never", awkward()).expected_cost
    assert abs(differences.mean() - true) < 4 * differences.std() / 20


def test_a_suite_is_its_stations_scores(evswap, folder):
    agent, rule = evswap(
        "evaluate", "ppo:family", "off-peak", "--suite", folder, "--json", "--csv", "s.csv", "--plot", "s.png"
    ).json
    gaps = [evaluate("off-peak", random_station(seed)).gap_percent for seed in range(5)]
    assert [each["gap_percent"] for each in rule["stations"]] == pytest.approx(gaps)
    figures = [rule[f"{name}_gap_percent"] for name in ("median", "mean", "p90")]
    assert figures == pytest.approx([np.median(gaps), np.mean(gaps), np.quantile(gaps, 0.9)])
    assert agent["median_gap_percent"] < rule["median_gap_percent"]
    assert len(pd.read_csv("s.csv")) == 10
    assert imread("s.png").std() > 0.05


def test_a_suite_takes_any_charging_kind_for_a_built_in_policy():
    (found,) = evaluate_suite(["hjb"], [awkward("bimodal"), awkward("erlang")])
    assert [each.method for each in found.stations] == ["exact", "exact"]


def test_training_on_a_family_resumes_and_charts_the_validation_gaps(tmp_path, tiny, monkeypatch):
    save = Run.save

    def stop(run, model, history):
        save(run, model, history)
        if model.num_timesteps:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "save", stop)
        patch.setattr("evswap_agents.training._CHECKPOINT_SECONDS", 0)
        patch.setattr("evswap_agents.validation._VALIDATION_STATIONS", 3)
        train(family="train", num_stations=9, out=tmp_path / "run", **tiny)
    monkeypatch.setattr("evswap_agents.validation._VALIDATION_STATIONS", 3)
    agent = resume(tmp_path / "run")
    steps, history = Run.open(tmp_path / "run").progress()
    (now,) = evaluate_suite([agent], load_family("validation", 3))
    assert (steps, history[-1]["p90_gap_percent"]) == (2048, pytest.approx(now.p90_gap_percent))
    tags = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload().Tags()
    assert {"gap/median_gap_percent", "gap/p90_gap_percent", "rules_gap_percent/hjb"} <= set(tags["scalars"])
    assert tags["images"] == ["pictures/threshold"]


@pytest.mark.slow
def test_a_benchmark_takes_families(tmp_path, folder, tiny):
    result = benchmark({"families": ["train"], "suites": [str(folder)], **tiny}, tmp_path / "out", workers=1)
    (row,) = result.rows
    (again,) = evaluate_suite([load_agent(tmp_path / "out/jobs" / row["job"])], folder)
    assert row["mine/median_gap_percent"] == pytest.approx(again.median_gap_percent, rel=1e-3)
    assert "| hjb |" in (tmp_path / "out/leaderboard.md").read_text().partition("## Suite mine")[2]


@pytest.mark.slow
def test_sac_learns_and_is_scored_against_the_chargers_optimum(tmp_path):
    scenario = load_scenario("premium", horizon_hours=24)
    score = evaluate(train(scenario, algo="sac", steps=80_000, out=tmp_path / "run"))
    assert (score.action_mode, score.method) == ("power", "exact")
    assert score.stepped_optimum == stepped_optimum(scenario, "chargers")
    assert score.gap_percent < evaluate("always-on", scenario).gap_percent / 2
