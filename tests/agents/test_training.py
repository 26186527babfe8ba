"""`train`: what it learns, what it logs, and the run folder that it leaves."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cases import named_cases
from evswap_agents import EVSwapVecEnv, GapCallback, load_agent, resume, train
from evswap_agents.config import make_config
from evswap_agents.runs import Run
from evswap_baselines import evaluate
from evswap_gym import InputError, load_scenario
from stations import EXTENSIONS, awkward_station

STATION = awkward_station()


def weights_of(agent):
    return torch.cat([weights.flatten() for weights in agent.policy.parameters()])


def tensorboard_events(folder):
    keep_everything = {"scalars": 0, "images": 0, "tensors": 0}
    return EventAccumulator(str(folder), keep_everything).Reload()


def test_a_brief_ppo_run_beats_every_simple_rule(tmp_path):
    rules = [evaluate(rule, STATION) for rule in ("price-cutoff", "off-peak", "always-on", "never")]

    agent = train(STATION, out=tmp_path / "run", steps=200_000)

    _, history = Run.open(tmp_path / "run").progress()
    score = evaluate(agent, STATION)
    assert score.learning_gap < min(rule.learning_gap for rule in rules)
    assert score.gap_percent < history[0]["gap_percent"] / 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("summer", 600_000), ("h2", 600_000), ("bimodal", 1_000_000)])
def test_ppo_beats_the_off_peak_rule_at_full_size(tmp_path, name, steps):
    agent = train(name, out=tmp_path / "run", steps=steps)

    assert evaluate(agent, name).gap_percent < evaluate("off-peak", name).gap_percent


@pytest.mark.parametrize(("algo", "steps"), [("a2c", 150_000), ("dqn", 100_000), ("qrdqn", 100_000)])
def test_the_other_algorithms_halve_the_gap_of_always_charging(tmp_path, algo, steps):
    agent = train(STATION, algo=algo, out=tmp_path / "run", steps=steps)

    assert evaluate(agent, STATION).learning_gap < evaluate("always-on", STATION).learning_gap / 2


@pytest.mark.slow
def test_td3_beats_the_best_simple_rule(tmp_path):
    agent = train("summer", algo="td3", out=tmp_path / "run")

    assert evaluate(agent).gap < evaluate("price-cutoff").gap


def take_the_solvers_away(monkeypatch):
    """Make every solver fail, and keep the callback from asking them."""
    for function in ("hjb.compute", "stepped._solution", "stepped._induct", "optimum._solve"):
        monkeypatch.setattr(f"evswap_baselines.solvers.{function}", None)
    blank_entry = {"steps": 0, "gap_percent": 0, "method": "exact"}
    monkeypatch.setattr(GapCallback, "_on_training_start", lambda self: self.history.append(blank_entry))
    monkeypatch.setattr(GapCallback, "_on_step", lambda self: True)
    for hook in ("_prepare", "_on_rollout_start", "_on_training_end"):
        monkeypatch.setattr(GapCallback, hook, lambda self: None)


@named_cases(
    "stations", {"a station": {"scenario": awkward_station(**EXTENSIONS["all"])}, "a family": {"family": "train"}}
)
def test_a_learner_gets_nothing_from_the_solvers(tmp_path, briefly, monkeypatch, stations):
    monkeypatch.setattr("evswap_agents.validation._VALIDATION_STATIONS", 1)
    with_the_solvers = train(**stations, out=tmp_path / "with", **briefly)
    take_the_solvers_away(monkeypatch)

    without_them = train(**stations, out=tmp_path / "without", **briefly)

    assert torch.equal(weights_of(without_them), weights_of(with_the_solvers))


def test_the_seed_decides_the_agent(tmp_path, briefly):
    first = train(STATION, out=tmp_path / "first", seed=1, **briefly)

    same_seed = train(STATION, out=tmp_path / "same", seed=1, **briefly)
    other_seed = train(STATION, out=tmp_path / "other", seed=2, **briefly)

    assert torch.equal(weights_of(same_seed), weights_of(first))
    assert not torch.equal(weights_of(other_seed), weights_of(first))


def test_a_run_can_be_moved_and_holds_an_ordinary_zip(tmp_path, briefly):
    scenario = awkward_station("looping", demand=lambda hours: 3 + hours / 5)
    as_trained = evaluate(train(scenario, out=tmp_path / "here", action_mode="auto", **briefly), scenario)

    moved = shutil.move(tmp_path / "here", tmp_path / "there")

    stored_scenario = Run.open(moved).scenario
    assert json.loads((moved / "config.json").read_text())["format_version"] == 1
    for agent in (load_agent(moved), PPO.load(moved / "model.zip")):
        assert evaluate(agent, stored_scenario, "phases").expected_cost == pytest.approx(as_trained.expected_cost)


def test_tensorboard_has_the_gaps_the_rules_the_pictures_and_the_hyperparameters(tmp_path, briefly):
    agent = train(STATION, out=tmp_path / "run", **briefly)

    events = tensorboard_events(tmp_path / "run/tensorboard")
    last_gap = events.Scalars("gap/gap_percent")[-1]
    rules_gap = events.Scalars("rules_gap_percent/off-peak")[-1]
    assert last_gap.step == 2048
    assert last_gap.value == pytest.approx(evaluate(agent, STATION).gap_percent)
    assert rules_gap.value == pytest.approx(evaluate("off-peak", STATION).gap_percent)
    assert set(events.Tags()["images"]) == {"pictures/threshold", "pictures/what_it_does", "pictures/where_it_loses"}
    assert "custom_scalars__config__" in events.Tags()["tensors"]
    assert b"gae_lambda" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_callback_scores_and_draws_in_a_users_own_script(tmp_path, algorithm):
    env = gym.make("EVSwap-v0", scenario=STATION, action_mode="threshold")
    gaps = GapCallback(every=1024)

    model = algorithm("MlpPolicy", env, tensorboard_log=str(tmp_path), seed=0).learn(2048, callback=gaps)

    (log_folder,) = tmp_path.iterdir()
    assert gaps.history[-1]["gap_percent"] == evaluate(model, STATION, "threshold").gap_percent
    assert "pictures/where_it_loses" in tensorboard_events(log_folder).Tags()["images"]


def test_the_callback_looks_through_vec_normalize():
    envs = VecNormalize(EVSwapVecEnv(8, STATION))
    gaps = GapCallback()

    model = PPO("MlpPolicy", envs, n_steps=64, seed=0).learn(1024, callback=gaps)

    def as_trained(observations):
        return model.predict(envs.normalize_obs(observations), deterministic=True)[0]

    assert gaps.history[-1]["expected_cost"] == pytest.approx(evaluate(as_trained, STATION).expected_cost)


def test_where_no_optimum_can_be_had_training_charts_simulated_costs(tmp_path, briefly):
    too_large = load_scenario("bimodal", batteries=23, horizon_hours=3)

    train(too_large, out=tmp_path / "run", **briefly)

    _, history = Run.open(tmp_path / "run").progress()
    assert history[-1]["method"] == "simulated"
    assert history[-1]["gap_percent"] is None
    assert "rules_cost/off-peak" in tensorboard_events(tmp_path / "run/tensorboard").Tags()["scalars"]


SAVING_AFTER_EVERY_UPDATE = """
import signal
from evswap_agents import training
from evswap_cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
training._CHECKPOINT_SECONDS = 0
main()
"""
TOTAL_STEPS = 15_360
STOP_AFTER_STEPS = 3000


def start_training(tmp_path, folder):
    """Start `evswap train` in a child. It saves so often that a signal is likely to meet a checkpoint being written."""
    (tmp_path / "station.json").write_text(json.dumps(STATION.to_dict()))
    flags = f"--steps {TOTAL_STEPS} --set n_envs=16 --set n_steps=16 --set batch_size=256".split()
    command = ["train", "--scenario", tmp_path / "station.json", "--out", folder, *flags]
    return subprocess.Popen(
        [sys.executable, "-c", SAVING_AFTER_EVERY_UPDATE, *command], stderr=subprocess.PIPE, text=True
    )


def steps_saved(folder):
    if not (folder / "model.zip").exists():
        return 0
    steps, _ = Run.open(folder).progress()
    return steps


@named_cases("stop", {"Ctrl-C": signal.SIGINT, "a kill": signal.SIGKILL})
def test_a_run_that_a_signal_stops_resumes_where_it_was(tmp_path, stop):
    folder = tmp_path / "run"
    with start_training(tmp_path, folder) as child:
        while steps_saved(folder) < STOP_AFTER_STEPS:
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.01)
        child.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="another process"):
                resume(folder)
        finally:
            child.send_signal(stop)
            child.send_signal(signal.SIGCONT)
        assert "Traceback" not in child.stderr.read()
    run = Run.open(folder)
    steps_at_the_stop, history_at_the_stop = run.progress()
    assert STOP_AFTER_STEPS <= steps_at_the_stop < TOTAL_STEPS
    load_agent(folder)
    time.sleep(1)  # TensorBoard reads a run's files in the order of the second in which each was begun

    resume(folder)

    steps, history = run.progress()
    events = tensorboard_events(run.tensorboard_path)
    charted_steps = [event.step for event in events.Scalars("gap/gap_percent")]
    first_rate = run.config.arguments["learning_rate"]
    assert steps == TOTAL_STEPS
    assert history[: len(history_at_the_stop)] == history_at_the_stop
    assert charted_steps == sorted(set(charted_steps))
    assert [charted_steps[0], charted_steps[-1]] == [0, TOTAL_STEPS]
    for event in events.Scalars("train/learning_rate"):
        assert event.value == pytest.approx(first_rate * (1 - event.step / TOTAL_STEPS), abs=first_rate / 50)
    assert not list(folder.glob(".*.partial"))


@named_cases(
    ("arguments", "cause"),
    {
        "a misspelt algorithm": ({"algo": "pppo"}, "did you mean 'ppo'"),
        "a misspelt hyperparameter": ({"hyperparameters": {"learning_rat": 1}}, "did you mean 'learning_rate'"),
        "a discount above 1": ({"hyperparameters": {"gamma": 2}}, "from 0 to 1"),
        "a batch of one": ({"hyperparameters": {"batch_size": 1}}, "batch_size"),
        "no steps": ({"steps": 0}, "steps"),
        "a negative seed": ({"seed": -1}, "seed"),
    },
)
def test_a_mistake_is_named_and_leaves_no_folder(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        train(out=tmp_path / "run", **arguments)

    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("algo", "early_start"), [("ppo", "n_steps=16"), ("dqn", "learning_starts=8"), ("sac", "learning_starts=8")]
)
def test_diverging_gets_a_short_message(evswap, algo, early_start):
    settings = [f"--set={each}" for each in ("n_envs=8", "batch_size=64", "learning_rate=1e30", early_start)]

    output = evswap("train", "--algo", algo, "--steps", 2000, *settings)

    assert output.status == 2
    assert "diverged" in output.err.splitlines()[-1]


@named_cases("name", {"a new folder": "run", "an empty folder that exists": "."})
def test_of_runs_that_start_together_one_gets_the_folder(tmp_path, name):
    all_ready = threading.Barrier(6)

    def create_run(seed):
        config = make_config(STATION, "mine", "ppo", None, seed, None, {})
        all_ready.wait()
        with contextlib.suppress(InputError):
            return Run.create(tmp_path / name, config, STATION)

    with ThreadPoolExecutor(6) as threads:
        created = [run for run in threads.map(create_run, range(6)) if run is not None]

    assert len(created) == 1
    assert Run.open(tmp_path / name).config == created[0].config
