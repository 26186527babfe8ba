"""``log_dir``: every wrapper writes the same log, and a folder holds one run."""

import copy
import errno
import multiprocessing
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

from evswap_agents import EVSwapVecEnv, GapCallback, VecRecordGap
from evswap_baselines import ParallelRecordGap, RecordGap, VectorRecordGap, evaluate, report
from evswap_gym import DataWarning, InputError, parallel_env
from processes import run_python
from stations import awkward_station, random_network

STATION = awkward_station(horizon_hours=1.4)
STEPS = 4


def make_env(log_dir, **overrides):
    return RecordGap(gym.make("EVSwap-v0", scenario=STATION, **overrides), log_dir=log_dir)


def play(env, episodes=1, steps=STEPS):
    """Return the cost and the summed regret of each episode."""
    totals = []
    for episode in range(episodes):
        env.reset(seed=episode)
        results = [env.step(1) for _ in range(steps)]
        totals.append((-sum(result[1] for result in results), sum(result[4]["regret"] for result in results)))
    return np.array(totals)


def logged(folder):
    return pd.concat([pd.read_csv(path, skiprows=1) for path in sorted(folder.glob("*.csv"))])


def test_a_line_has_the_episodes_length_cost_optimum_and_regret(tmp_path):
    score = evaluate("never", STATION)

    totals = play(make_env(tmp_path), episodes=3)

    log = logged(tmp_path)
    np.testing.assert_allclose(log[["cost", "regret"]], totals, rtol=1e-9)
    np.testing.assert_allclose(log[["optimum", "regret_base"]], [[score.optimal_cost, score.stepped_optimum]] * 3)
    assert log[["steps", "usual_start", "complete"]].to_numpy().tolist() == [[STEPS, 1, 1]] * 3


@pytest.mark.parametrize("autoreset_mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync", "async"])
def test_a_vector_env_logs_what_its_envs_paid(tmp_path, vectorization, autoreset_mode):
    settings = {"autoreset_mode": autoreset_mode}
    if vectorization != "vector_entry_point":
        settings = {"vector_kwargs": settings}
    envs = VectorRecordGap(gym.make_vec("EVSwap-v0", 2, vectorization, scenario=STATION, **settings), log_dir=tmp_path)
    envs.reset(seed=0)

    paid = -np.sum([envs.step([1, 3])[1] for _ in range(2 * STEPS + (autoreset_mode == "NextStep"))])
    envs.close()

    log = logged(tmp_path)
    assert log[["steps", "usual_start", "complete"]].to_numpy().tolist() == [[STEPS, 1, 1]] * 4
    assert log["cost"].sum() == pytest.approx(paid)


def test_the_sb3_wrapper_logs_episodes_that_start_elsewhere_as_such(tmp_path):
    envs = VecRecordGap(EVSwapVecEnv(2, STATION, stagger=True), log_dir=tmp_path)
    envs.reset()

    for _ in range(STEPS):
        envs.step(np.array([1, 1]))

    assert logged(tmp_path)[["steps", "usual_start"]].to_numpy().tolist() == [[2, 0], [4, 1]]


def test_the_parallel_wrapper_logs_one_line_for_the_whole_network(tmp_path):
    env = ParallelRecordGap(parallel_env(random_network(0), reward="own"), log_dir=tmp_path)
    env.reset(seed=0)
    paid = 0.0

    while env.agents:
        paid -= sum(env.step(dict.fromkeys(env.agents, 1))[1].values())

    ((steps, cost, optimum),) = logged(tmp_path)[["steps", "cost", "optimum"]].to_numpy()
    assert (steps, cost) == (12, pytest.approx(paid))
    assert optimum == pytest.approx(evaluate("never", random_network(0)).lower_bound)


def test_an_episode_that_a_reset_cuts_short_is_logged_as_such(tmp_path):
    env = make_env(tmp_path)

    play(env, steps=3)
    play(env)

    assert logged(tmp_path)[["steps", "complete"]].to_numpy().tolist() == [[3, 0], [4, 1]]


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_the_envs_of_one_run_may_live_in_several_processes(tmp_path, start_method):
    wrapper = partial(RecordGap, log_dir=tmp_path)
    settings = {"vector_kwargs": {"context": start_method}, "wrappers": [wrapper], "scenario": STATION}
    envs = gym.make_vec("EVSwap-v0", 2, "async", **settings)
    envs.reset(seed=0)

    for _ in range(STEPS):
        envs.step([1, 1])
    envs.close()

    assert len(list(tmp_path.glob("*.csv"))) == len(logged(tmp_path)) == 2  # the spare env has none


def test_a_killed_run_keeps_its_finished_episodes_and_its_folder_is_not_used_again(tmp_path):
    script = (
        "import os, sys, gymnasium, evswap_baselines\n"
        "env = evswap_baselines.RecordGap(gymnasium.make('evswap/Premium-v0'), log_dir=sys.argv[1])\n"
        "env.reset()\n"
        "for step in range(1200):\n"
        "    if env.step(20)[2]:\n"
        "        env.reset()\n"
        "os.kill(os.getpid(), 9)"
    )

    killed = subprocess.run([sys.executable, "-c", script, tmp_path], check=False)

    (result,) = report(tmp_path)
    assert killed.returncode == -9
    assert "has 960 steps" in result.note
    with pytest.raises(InputError, match="earlier run"):
        RecordGap(gym.make("evswap/Premium-v0"), log_dir=tmp_path)


def test_an_env_that_was_made_before_an_earlier_run_ended_is_refused_at_its_first_step(tmp_path):
    first, second = make_env(tmp_path), make_env(tmp_path)
    play(first)
    first.close()

    with pytest.raises(InputError, match="earlier run"):
        play(second)
    assert len(logged(tmp_path)) == 1


def test_a_live_run_refuses_another_task(tmp_path):
    first = make_env(tmp_path)
    play(first)

    with pytest.raises(InputError, match="another task"):
        make_env(tmp_path, batteries=5)


@pytest.mark.parametrize("resume", [False, True])
def test_an_env_that_begins_late_is_an_evaluation_env_and_is_not_recorded(tmp_path, resume):
    training, second, evaluation = (
        RecordGap(gym.make("EVSwap-v0", scenario=STATION), tmp_path, resume=resume) for _ in range(3)
    )
    play(training)
    play(second)
    play(training)

    with pytest.warns(DataWarning, match="taken for an evaluation env"):
        play(evaluation, episodes=5)

    assert len(logged(tmp_path)) == 3
    with pytest.warns(DataWarning, match="taken for an evaluation env"):
        report(tmp_path)


def test_a_stopped_run_goes_on_as_one_with_any_of_the_wrappers(tmp_path):
    play(first := make_env(tmp_path), episodes=3)
    first.close()

    with pytest.raises(InputError, match="resume=True"):
        make_env(tmp_path)
    play(second := RecordGap(gym.make("EVSwap-v0", scenario=STATION), tmp_path, resume=True), episodes=2)
    second.close()
    for envs in (
        lambda: VectorRecordGap(gym.make_vec("EVSwap-v0", 1, scenario=STATION), tmp_path, resume=True),
        lambda: VecRecordGap(EVSwapVecEnv(1, STATION), tmp_path, resume=True),
    ):
        (later := envs()).reset()
        for _ in range(STEPS):
            later.step(np.ones(1, int))
        later.close()

    (result,) = report(tmp_path)
    assert (result.runs, result.curve.steps[-1]) == (1, 7 * STEPS)


@pytest.mark.parametrize(("options", "is_usual"), [(None, 1), ({"station": 51}, 0)])
def test_an_episode_on_a_chosen_station_is_not_from_the_usual_start(tmp_path, options, is_usual):
    env = RecordGap(gym.make("evswap/Family-v0"), tmp_path)
    env.reset(seed=0, options=options)
    while not env.step(20)[2]:
        pass

    assert logged(tmp_path)["usual_start"].tolist() == [is_usual]


def test_a_full_disk_is_an_error_and_spoils_no_line(tmp_path):
    script = f"""
import resource, signal, gymnasium, pathlib, evswap_baselines
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
env = evswap_baselines.RecordGap(gymnasium.make("EVSwap-v0", horizon_hours=0.25), {str(tmp_path)!r})
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
for episode in range(3):
    env.reset()
    if episode == 1:
        size = next(pathlib.Path({str(tmp_path)!r}).glob("*.csv")).stat().st_size
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 30, usual[1]))
    try:
        env.step(1)
    except OSError:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        print("told")
"""

    assert run_python("-c", script).strip() == "told"
    assert logged(tmp_path)["complete"].tolist() == [1, 1, 1]


def test_a_folder_that_cannot_be_locked_is_named(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    env = make_env(tmp_path)
    monkeypatch.setattr("fcntl.flock", no_locks)

    with pytest.raises(InputError, match="cannot be locked"):
        play(env)


def test_an_env_that_never_steps_leaves_nothing_and_the_spec_has_no_folder(tmp_path):
    env = make_env(tmp_path / "run")
    env.reset()

    play(gym.make(env.spec))

    assert not (tmp_path / "run").exists()
    assert str(tmp_path) not in env.spec.to_json()


def test_a_planners_copies_write_nothing(tmp_path):
    env = make_env(tmp_path)
    env.reset(seed=0)
    play(copy.deepcopy(env))
    env.step(1)
    play(copy.deepcopy(env))
    child = multiprocessing.get_context("fork").Process(target=play, args=[env])
    child.start()
    child.join()

    assert (child.exitcode, len(logged(tmp_path))) == (0, 0)


class SeesEverything(gym.Wrapper):
    """The scorer must copy what lies under an unknown wrapper."""


def test_the_episodes_of_scoring_are_no_part_of_the_run(tmp_path):
    env = SeesEverything(make_env(tmp_path))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0)

    model.learn(16, GapCallback(every=8))
    env.close()
    evaluate(model, episodes=5)
    evaluate(model, episodes=5, wrapper=partial(RecordGap, log_dir=tmp_path))

    assert logged(tmp_path)["steps"].sum() == 16


def test_a_file_is_no_log_dir(tmp_path):
    (tmp_path / "file").touch()

    with pytest.raises(InputError, match="is a file"):
        make_env(tmp_path / "file")


def test_a_run_stays_live_after_a_forked_child_closes_its_copy(tmp_path):
    envs = [RecordGap(gym.make("evswap/Premium-v0"), log_dir=tmp_path) for _ in range(2)]
    envs[0].reset(seed=0)
    envs[0].step(3)

    child = multiprocessing.get_context("fork").Process(target=envs[0].close)
    child.start()
    child.join()
    envs[1].reset(seed=1)
    envs[1].step(3)

    assert len(list(tmp_path.glob("*.episodes.csv"))) == 2
