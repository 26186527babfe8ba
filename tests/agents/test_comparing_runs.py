"""Runs and callbacks that differ have curves of their own, under names that a person can read."""

import csv

from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from evswap_agents import EVSwapVecEnv, GapCallback, benchmark


def curves_in(folder):
    events = EventAccumulator(str(folder)).Reload()
    return {tag: [round(point.value, 3) for point in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def test_two_callbacks_on_two_scenarios_draw_two_curves(tmp_path):
    envs = EVSwapVecEnv(2, "premium", "threshold")
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0, tensorboard_log=str(tmp_path))
    own, shifted = GapCallback(every=64), GapCallback("busy", every=64)

    model.learn(64, [own, shifted])

    curves = curves_in(tmp_path / "PPO_1")
    for tag, callback in {"gap/gap_percent": own, "gap (busy)/gap_percent": shifted}.items():
        assert curves[tag] == [round(entry["gap_percent"], 3) for entry in callback.history]
    assert curves["gap/gap_percent"] != curves["gap (busy)/gap_percent"]


def test_a_benchmark_has_curves_and_columns_that_tell_its_jobs_apart(tmp_path):
    small = {"n_envs": 8, "n_steps": 8, "batch_size": 64}
    groups = [{"label": f"lr={rate}", "hyperparameters": small | {"learning_rate": rate}} for rate in (0.001, 0.01)]

    benchmark({"scenarios": ["premium"], "steps": 64, "group": groups}, tmp_path, workers=1)

    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["learning_rate"] for row in rows] == ["0.001", "0.01"]
    assert "n_envs" not in rows[0]
    for row in rows:
        curves = curves_in(tmp_path / "tensorboard/premium" / row["algo"] / "seed 0")
        assert curves["gap/gap_percent"][-1] == round(float(row["gap_percent"]), 3)
