"""Training on a family, and scoring on a suite."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from evswap_agents import EVSwapVecEnv, benchmark, load_agent, resume, train
from evswap_agents.runs import Run
from evswap_baselines import evaluate, evaluate_suite, stepped_optimum
from evswap_gym import load_scenario
from evswap_gym.families.family import load_family
from stations import awkward_station, random_station

FIVE_STATIONS = [random_station(seed) for seed in range(5)]


@pytest.fixture
def suite_folder(tmp_path):
    (tmp_path / "mine").mkdir()
    for number, station in enumerate(FIVE_STATIONS):
        (tmp_path / f"mine/station-{number}.json").write_text(json.dumps(station.to_dict()))
    return tmp_path / "mine"


def test_a_family_agents_exact_score_is_its_cost_in_the_family_env():
    agent = load_agent("ppo:family")
    envs = EVSwapVecEnv(4000, family=[awkward_station()], seed=0, full_info=False)
    observations = envs.reset()
    costs = np.zeros(envs.num_envs)
    dones = [False]
    while not dones[0]:
        observations, rewards, dones, _ = envs.step(agent.predict(observations)[0])
        costs -= rewards

    score = evaluate(agent, awkward_station())

    assert abs(score.expected_cost - costs.mean()) < 4 * stats.sem(costs)


def test_a_suites_figures_sum_up_its_stations_own_scores(evswap, suite_folder):
    gaps = [evaluate("off-peak", station).gap_percent for station in FIVE_STATIONS]
    outputs = ("--json", "--csv", "scores.csv", "--plot", "scores.png")

    agent, rule = evswap("evaluate", "ppo:family", "off-peak", "--suite", suite_folder, *outputs).json

    assert [score["gap_percent"] for score in rule["stations"]] == pytest.approx(gaps)
    assert rule["median_gap_percent"] == pytest.approx(np.median(gaps))
    assert rule["mean_gap_percent"] == pytest.approx(np.mean(gaps))
    assert rule["p90_gap_percent"] == pytest.approx(np.quantile(gaps, 0.9))
    assert agent["median_gap_percent"] < rule["median_gap_percent"]
    assert len(pd.read_csv("scores.csv")) == 2 * len(FIVE_STATIONS)
    assert imread("scores.png").std() > 0.05


def test_for_a_built_in_policy_a_suite_takes_any_kind_of_charging():
    (result,) = evaluate_suite(["hjb"], [awkward_station("bimodal"), awkward_station("erlang")])

    assert [score.method for score in result.stations] == ["exact", "exact"]


def train_until_the_first_checkpoint(monkeypatch, **arguments):
    save = Run.save

    def save_and_stop(run, model, history):
        save(run, model, history)
        if model.num_timesteps:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "save", save_and_stop)
        patch.setattr("evswap_agents.training._CHECKPOINT_SECONDS", 0)
        train(**arguments)


def test_training_on_a_family_resumes_and_charts_the_validation_gaps(tmp_path, briefly, monkeypatch):
    monkeypatch.setattr("evswap_agents.validation._VALIDATION_STATIONS", 3)
    train_until_the_first_checkpoint(monkeypatch, family="train", num_stations=9, out=tmp_path / "run", **briefly)

    agent = resume(tmp_path / "run")

    steps, history = Run.open(tmp_path / "run").progress()
    (on_validation,) = evaluate_suite([agent], load_family("validation", 3))
    tags = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload().Tags()
    assert steps == 2048
    assert history[-1]["p90_gap_percent"] == pytest.approx(on_validation.p90_gap_percent)
    assert {"gap/median_gap_percent", "gap/p90_gap_percent", "rules_gap_percent/hjb"} <= set(tags["scalars"])
    assert tags["images"] == ["pictures/threshold"]


@pytest.mark.slow
def test_a_benchmark_trains_on_a_family_and_scores_on_a_suite(tmp_path, suite_folder, briefly):
    spec = briefly | {"families": ["train"], "suites": [str(suite_folder)]}

    (row,) = benchmark(spec, tmp_path / "out", workers=1).rows

    (scored_again,) = evaluate_suite([load_agent(tmp_path / "out/jobs" / row["job"])], suite_folder)
    _, _, suites_table = (tmp_path / "out/leaderboard.md").read_text().partition("## Suite mine")
    assert row["mine/median_gap_percent"] == pytest.approx(scored_again.median_gap_percent, rel=1e-3)
    assert "| hjb |" in suites_table


@pytest.mark.slow
def test_sac_learns_and_is_scored_against_the_optimum_of_the_chargers_mode(tmp_path):
    scenario = load_scenario("premium", horizon_hours=24)

    score = evaluate(train(scenario, algo="sac", steps=80_000, out=tmp_path / "run"))

    assert score.action_mode == "power"
    assert score.method == "exact"
    assert score.stepped_optimum == stepped_optimum(scenario, "chargers")
    assert score.gap_percent < evaluate("always-on", scenario).gap_percent / 2
