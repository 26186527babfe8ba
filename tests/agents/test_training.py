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

from evswap_agents import EVSwapVecEnv, GapCallback, load_agent, resume, train
from evswap_agents.config import make_config
from evswap_agents.runs import Run
from evswap_baselines import evaluate
from evswap_gym import InputError, load_scenario
from stations import EXTRAS, awkward


def weights(agent):
    return torch.cat([each.flatten() for each in agent.policy.parameters()])


def board(folder):
    return EventAccumulator(str(folder), {"scalars": 0, "images": 0, "tensors": 0}).Reload()


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("summer", 600_000),
        ("h2", 600_000),
        ("bimodal", 1_000_000),
    ],
)
@pytest.mark.slow
def test_ppo_beats_the_off_peak_rule(tmp_path, name, steps):
    agent = train(name, out=tmp_path / "run", steps=steps)
    assert evaluate(agent, name).gap_percent < evaluate("off-peak", name).gap_percent


@pytest.mark.parametrize(("algo", "steps"), [("a2c", 150_000), ("dqn", 100_000), ("qrdqn", 100_000)])
def test_the_other_algorithms_learn(tmp_path, algo, steps):
    agent = train(awkward(), algo=algo, out=tmp_path / "run", steps=steps)
    assert evaluate(agent, awkward()).learning_gap < 0.5 * evaluate("always-on", awkward()).learning_gap


@pytest.mark.slow
def test_td3_beats_the_best_simple_rule(tmp_path):
    agent = train("summer", algo="td3", out=tmp_path / "run")
    assert evaluate(agent).gap < evaluate("price-cutoff").gap


@pytest.mark.parametrize("subject", [{"scenario": awkward(**EXTRAS["all"])}, {"family": "train"}])
def test_a_learner_gets_nothing_from_the_solvers(tmp_path, tiny, monkeypatch, subject):
    """Scoring only watches: with the solvers out of reach, the same weights are learned."""
    monkeypatch.setattr("evswap_agents.validation._VALIDATION_STATIONS", 1)
    scored = train(**subject, out=tmp_path / "scored", **tiny)
    for module in ("hjb.compute", "stepped._solution", "stepped._induct", "optimum._solve"):
        monkeypatch.setattr(f"evswap_baselines.solvers.{module}", None)
    blank = {"steps": 0, "gap_percent": 0, "method": "exact"}
    monkeypatch.setattr(GapCallback, "_on_training_start", lambda self: self.history.append(blank))
    for hook in ("_prepare", "_on_rollout_start", "_on_training_end"):
        monkeypatch.setattr(GapCallback, hook, lambda self: None)
    monkeypatch.setattr(GapCallback, "_on_step", lambda self: True)
    assert torch.equal(weights(scored), weights(train(**subject, out=tmp_path / "blind", **tiny)))


def test_the_seed_decides_the_agent(tmp_path, tiny):
    first, again, other = (
        weights(train(awkward(), out=tmp_path / str(n), seed=seed, **tiny)) for n, seed in enumerate((1, 1, 2))
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_a_run_can_be_moved_and_holds_an_ordinary_zip(tmp_path, tiny):
    scenario = awkward("looping", demand=lambda hours: 3 + hours / 5)
    expected = evaluate(train(scenario, out=tmp_path / "here", action_mode="auto", **tiny), scenario)
    moved = shutil.move(tmp_path / "here", tmp_path / "there")
    assert json.loads((moved / "config.json").read_text())["format_version"] == 1
    stored = Run.open(moved).scenario
    for agent in (load_agent(moved), PPO.load(moved / "model.zip")):
        assert evaluate(agent, stored, "phases").expected_cost == pytest.approx(expected.expected_cost)


def test_tensorboard_has_gaps_rules_pictures_and_hyperparameters(tmp_path, tiny):
    agent = train(awkward(), out=tmp_path / "run", **tiny)
    events = board(tmp_path / "run/tensorboard")
    last = events.Scalars("gap/gap_percent")[-1]
    assert (last.step, last.value) == pytest.approx((2048, evaluate(agent, awkward()).gap_percent))
    rule = events.Scalars("rules_gap_percent/off-peak")[-1]
    assert rule.value == pytest.approx(evaluate("off-peak", awkward()).gap_percent)
    assert set(events.Tags()["images"]) == {"pictures/threshold", "pictures/what_it_does", "pictures/where_it_loses"}
    assert "custom_scalars__config__" in events.Tags()["tensors"]
    assert b"gae_lambda" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_callback_in_a_users_own_script(tmp_path, algorithm):
    env, callback = (gym.make("EVSwap-v0", scenario=awkward(), action_mode="threshold"), GapCallback(every=1024))
    model = algorithm("MlpPolicy", env, tensorboard_log=str(tmp_path), seed=0).learn(2048, callback=callback)
    assert callback.history[-1]["gap_percent"] == evaluate(model, awkward(), "threshold").gap_percent
    assert "pictures/where_it_loses" in board(next(tmp_path.iterdir())).Tags()["images"]


def test_the_callback_looks_through_vec_normalize():
    envs, callback = VecNormalize(EVSwapVecEnv(8, awkward())), GapCallback()
    model = PPO("MlpPolicy", envs, n_steps=64, seed=0).learn(1024, callback=callback)

    class AsTrained:
        def predict(self, observations):
            return model.predict(envs.normalize_obs(observations), deterministic=True)

    assert callback.history[-1]["expected_cost"] == pytest.approx(evaluate(AsTrained(), awkward()).expected_cost)


def test_training_where_no_optimum_can_be_had(tmp_path, tiny):
    train(load_scenario("bimodal", batteries=23, horizon_hours=3), out=tmp_path / "run", **tiny)
    last = Run.open(tmp_path / "run").progress()[1][-1]
    assert (last["method"], last["gap_percent"]) == ("simulated", None)
    assert "rules_cost/off-peak" in board(tmp_path / "run/tensorboard").Tags()["scalars"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_run_continues(tmp_path, stop):
    """The child saves after every update, so the signal is likely to meet a checkpoint being written."""
    script = """
import signal, sys
from evswap_agents import training
from evswap_cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
training._CHECKPOINT_SECONDS = 0
main()
"""
    folder, keys = (
        tmp_path / "run",
        ["--steps", "30720", "--set", "n_envs=16", "--set", "n_steps=16", "--set", "batch_size=256"],
    )
    (tmp_path / "s.json").write_text(json.dumps(awkward().to_dict()))
    command = [sys.executable, "-c", script, "train", "--scenario", tmp_path / "s.json", "--out", folder, *keys]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        while not (folder / "model.zip").exists() or Run.open(folder).progress()[0] < 3000:
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.01)
        child.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match="another process"):
            resume(folder)
        child.send_signal(stop)
        child.send_signal(signal.SIGCONT)
        assert "Traceback" not in child.stderr.read()
    run = Run.open(folder)
    steps, history = run.progress()
    assert 3000 <= steps < 30_720
    load_agent(folder)

    resume(folder)
    assert run.progress()[0] == 30_720
    assert run.progress()[1][: len(history)] == history
    events, first_rate = board(run.tensorboard_path), run.config.arguments["learning_rate"]
    logged = [each.step for each in events.Scalars("gap/gap_percent")]
    assert logged == sorted(set(logged))
    assert (logged[0], logged[-1]) == (0, 30_720)
    for each in events.Scalars("train/learning_rate"):
        assert each.value == pytest.approx(first_rate * (1 - each.step / 30_720), abs=first_rate / 100)
    assert not list(folder.glob(".*.partial"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"algo": "pppo"}, "did you mean 'ppo'"),
        ({"hyperparameters": {"learning_rat": 1}}, "did you mean 'learning_rate'"),
        ({"hyperparameters": {"gamma": 2}}, "from 0 to 1"),
        ({"hyperparameters": {"batch_size": 1}}, "batch_size"),
        ({"steps": 0}, "steps"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes_leave_no_folder(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        train(out=tmp_path / "run", **keys)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("algo", ["ppo", "dqn", "sac"])
def test_diverging_gets_a_short_message(evswap, algo):
    small = ["n_envs=8", "n_steps=16" if algo == "ppo" else "learning_starts=8", "batch_size=64", "learning_rate=1e30"]
    done = evswap("train", "--algo", algo, "--steps", 2000, *(part for each in small for part in ("--set", each)))
    assert done.status == 2
    assert "diverged" in done.err.splitlines()[-1]


@pytest.mark.parametrize("exists", [False, True])
def test_of_runs_that_start_together_one_gets_the_folder(tmp_path, exists):
    folder, barrier = tmp_path if exists else tmp_path / "run", threading.Barrier(6)

    def create(seed):
        config = make_config(awkward(), "mine", "ppo", None, seed, None, {})
        barrier.wait()
        with contextlib.suppress(InputError):
            return Run.create(folder, config, awkward())

    with ThreadPoolExecutor(6) as pool:
        (winner,) = filter(None, pool.map(create, range(6)))
    assert Run.open(folder).config == winner.config
