"""The report on made-up learners, whose true gaps are known."""

import copy
import csv
import json
import runpy
import shutil

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from evswap_baselines import VectorRecordGap, evaluate, make_policy, report, tabular_mdp
from evswap_baselines.figures import report_figure
from evswap_baselines.reporting import shipped
from evswap_gym import DataWarning, InputError
from evswap_gym.ids import TASKS_BY_ID
from processes import run_python
from stations import ROOT

PREMIUM = "evswap/Premium-v0"
ROUNDS = 32
"""With 64 envs, this many episodes of 480 steps come to 983,040 steps."""


def record_run(folder, policies, seed=0, num_envs=64, options=None, **env_arguments):
    """Play one round of episodes with each of these built-in policies."""
    envs = gym.make_vec(PREMIUM, num_envs, **env_arguments)
    envs = VectorRecordGap(envs, log_dir=folder)
    envs.reset(seed=seed)
    for name in policies:
        policy = make_policy(name, "premium")
        observations, _ = envs.reset(options=options)
        is_over = [False]
        while not is_over[0]:
            observations, _, terminated, truncated, _ = envs.step(policy.predict(observations)[0])
            is_over = terminated | truncated
    envs.close()


@pytest.fixture(scope="module")
def learner(tmp_path_factory):
    """Three whole runs of a learner that always charges for its first half, and then plays ``hjb-instant``."""
    folder = tmp_path_factory.mktemp("logs") / "switches"
    for seed in range(3):
        record_run(folder / "deep" / f"seed-{seed}", ["always-on"] * 16 + ["hjb-instant"] * 16, seed)
    return folder


@pytest.fixture
def own_copy(learner, tmp_path):
    return shutil.copytree(learner, tmp_path / "copy")


def true_gap(policy):
    return evaluate(policy, "premium").learning_gap_percent


def test_the_gaps_are_the_true_ones_of_the_policies_that_played(learner):
    (result,) = report(learner)

    assert (result.algorithm, result.task, result.runs, result.follows_the_rules) == ("switches", PREMIUM, 3, True)
    assert result.final_gap_percent == pytest.approx(true_gap("hjb-instant"), rel=0.03)
    expected = (true_gap("always-on") + true_gap("hjb-instant")) / 2
    assert result.gap_while_learning_percent == pytest.approx(expected, rel=0.01)
    assert result.curve.mean[0] == pytest.approx(true_gap("always-on"), rel=0.05)


def test_the_interval_is_students_over_the_runs(learner):
    finals = [report(run)[0].final_gap_percent for run in sorted((learner / "deep").iterdir())]

    (result,) = report(learner)

    low, high = stats.t.interval(0.95, df=2, loc=np.mean(finals), scale=stats.sem(finals))
    assert result.final_gap_half_width == pytest.approx((high - low) / 2)


def test_the_score_counts_a_missing_task_as_zero(learner):
    found = report(learner)

    (summary,) = found.summaries
    assert (summary.tasks, summary.tasks_won) == (1, 1)
    assert summary.score == pytest.approx((1 - found[0].final_gap_percent / true_gap("base-stock")) / 6)
    assert summary.score_interval[0] < summary.score < summary.score_interval[1]


def test_the_score_counts_a_lost_task_as_zero(tmp_path):
    record_run(tmp_path, ["never"])

    (summary,) = report(tmp_path).summaries

    assert (summary.tasks_won, summary.score, summary.score_interval) == (0, 0, None)


def test_a_run_on_the_family_is_measured_by_its_summed_costs(tmp_path):
    envs = VectorRecordGap(gym.make_vec("evswap/FamilyContinuous-v0", 12), log_dir=tmp_path)
    envs.reset(seed=0)
    scores = [evaluate("always-on", station) for station in envs.unwrapped.scenarios]
    regrets = sum(envs.step(np.ones((12, 1)))[4]["regret"].sum() for _ in range(288))

    (result,) = report(tmp_path)

    assert result.task == "evswap/FamilyContinuous-v0"
    assert result.gap_while_learning_percent == pytest.approx(100 * regrets / sum(s.optimal_cost for s in scores))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        pytest.param({}, "has 61,440 steps in whole episodes, under 95%", id="too short"),
        pytest.param({"num_envs": 65}, "too many envs at once, 65", id="too many envs"),
        pytest.param({"options": {"depleted": 5}}, "128 do not begin at the usual start", id="another start"),
        pytest.param({"max_episode_steps": 100}, "64 are cut short", id="truncated"),
    ],
)
def test_a_run_that_breaks_a_rule_is_named_with_the_cause(own_copy, settings, cause):
    record_run(own_copy / "odd", ["off-peak"] * 2, **settings)

    (result,) = report(own_copy)

    assert (result.runs, result.follows_the_rules) == (4, False)
    assert "the run odd" in result.note
    assert cause in result.note
    assert report(own_copy).summaries[0].score == 0


def test_two_runs_are_too_few(own_copy):
    shutil.rmtree(own_copy / "deep/seed-0")

    (result,) = report(own_copy)

    assert not result.follows_the_rules
    assert "too few runs" in result.note


def test_a_planner_that_peeks_at_the_future_does_not_pass(tmp_path):
    """Before each step it looks in a copy of the envs, and plays the best action for the stock that is coming."""
    envs = VectorRecordGap(gym.make_vec(PREMIUM, 64), log_dir=tmp_path)
    envs.reset(seed=0)
    mdp = tabular_mdp("premium")
    best = np.array([mdp.q_values(step).argmin(axis=0) for step in range(480)])
    for _ in range(ROUNDS):
        _, info = envs.reset()
        twin = copy.deepcopy(envs.unwrapped)
        infos = [twin.step(np.zeros(64, int))[4] for _ in range(480)]
        arrivals = np.array([each["served_swaps"] + each["lost_swaps"] for each in infos])
        surprises = arrivals - arrivals.mean(axis=1, keepdims=True)
        for step in range(480):
            coming = np.rint(info["depleted"] + surprises[step : step + 3].sum(axis=0)).astype(int)
            info = envs.step(best[step, coming.clip(0, 23)])[4]

    (result,) = report(tmp_path)

    assert not result.follows_the_rules
    assert "costs that its regrets cannot explain" in result.note


def test_a_cut_last_line_loses_one_episode(own_copy):
    (log,) = (own_copy / "deep/seed-1").glob("*.csv")
    log.write_bytes(log.read_bytes()[:-9])

    with pytest.warns(DataWarning, match="last line is cut off"):
        (result,) = report(own_copy)

    assert (result.runs, result.follows_the_rules) == (3, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        pytest.param(b"\n480,", b"\nabc,", "line 3 is not an episode", id="a bad cell"),
        pytest.param(b"#{", b"{{", "does not begin with the header", id="a bad header"),
        pytest.param(b'"format_version":2', b'"format_version":9', "upgrade", id="a later format"),
        pytest.param(b'"num_envs":64', b'"num_envs":Infinity', "does not begin with the header", id="no count"),
        pytest.param(b'"task":"evswap/Premium-v0"', b'"task":[]', "does not begin with the header", id="no task"),
    ],
)
def test_a_damaged_run_is_left_out_and_the_others_are_reported(own_copy, old, new, cause):
    (log,) = (own_copy / "deep/seed-1").glob("*.csv")
    log.write_bytes(log.read_bytes().replace(old, new, 1))

    with pytest.warns(DataWarning, match=cause):
        (result,) = report(own_copy)

    assert result.runs == 2


def test_an_empty_folder_gets_a_message_and_the_rest_is_reported(evswap, learner, tmp_path):
    (tmp_path / "empty").mkdir()

    done = evswap("report", "empty", learner, "--json")

    assert [row["algorithm"] for row in done.json] == ["switches"]
    assert "empty has no run" in done.err


def always_charge(folder, seed, rounds=1, num_envs=8, **env_arguments):
    envs = VectorRecordGap(gym.make_vec("EVSwap-v0", num_envs, **env_arguments), log_dir=folder)
    envs.reset(seed=seed)
    for _ in range(rounds):
        envs.reset()
        while not envs.step(np.full(num_envs, 20))[2][0]:
            pass
    envs.close()


def test_runs_on_another_scenario_get_their_gaps_over_all_their_steps_and_no_score(evswap, tmp_path):
    for seed in range(2):
        always_charge(tmp_path / f"mine/seed-{seed}", seed, rounds=10, num_envs=256)

    found = report(tmp_path / "mine")

    (result,) = found
    assert (result.task, result.runs, result.follows_the_rules, found.summaries) == ("summer", 2, False, [])
    assert result.final_gap_percent == pytest.approx(evaluate("always-on").learning_gap_percent, rel=0.02)
    assert result.curve.steps[-1] == 10 * 256 * 480
    assert "summer" in evswap("report", "mine", "--plot", "curves.png").out


def test_different_scenarios_of_one_name_are_not_pooled(tmp_path):
    for hours in (1, 2):
        always_charge(tmp_path / str(hours), 0, scenario="summer", horizon_hours=hours)

    first, second = report(tmp_path)

    assert first.task != second.task
    assert first.task.startswith("summer, changed")


def test_copies_count_once_also_if_they_were_made_before_the_end(own_copy):
    shutil.rmtree(own_copy / "deep/seed-2")
    (log,) = shutil.copytree(own_copy / "deep/seed-0", own_copy / "deep/backup").glob("*.csv")
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-20]))
    (log,) = (own_copy / "deep/seed-1").glob("*.csv")
    shutil.copy(log, log.with_name(f"copy of {log.name}"))

    with pytest.warns(DataWarning, match="count as one run"):
        (result,) = report(own_copy)

    assert (result.folders, result.note) == ("deep/seed-0, deep/seed-1", "too few runs, 2 where 3 seeds are needed")


@pytest.mark.parametrize(
    "names", [("ppo/seed-0", "dqn/seed-0"), ("ppo-0", "ppo-1", "dqn-0"), ("lr-0.1/s0", "lr-0.1/s1", "lr-0.2/s0")]
)
def test_runs_that_look_like_several_algorithms_are_not_pooled_in_silence(tmp_path, names):
    for seed, name in enumerate(names):
        always_charge(tmp_path / name, seed, horizon_hours=1)

    with pytest.warns(DataWarning, match="taken as one algorithm"):
        (result,) = report(tmp_path)

    assert result.folders == ", ".join(sorted(names))


def test_an_evaluation_env_in_a_log_of_format_1_is_left_out(own_copy):
    (expected,) = report(own_copy)
    (log,) = (own_copy / "deep/seed-1").glob("*.csv")
    header, columns, *rows = log.read_text().splitlines()
    keys = json.loads(header[1:]) | {"format_version": 1, "start_time": float(rows[-200].split(",")[1])}
    del keys["stations"], keys["is_for_evaluation"]
    log.with_name(f"late{log.name}").write_text("\n".join([f"#{json.dumps(keys)}", columns, *rows[-99:], ""]))

    with pytest.warns(DataWarning, match="evaluation env"):
        assert report(own_copy)[0] == expected


def test_nothing_to_report_is_an_error(tmp_path):
    with pytest.warns(DataWarning), pytest.raises(InputError, match="no run to report"):
        report(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        report(tmp_path / "missing")


def test_the_command_prints_the_table_and_saves_the_files(evswap, learner, tmp_path):
    done = evswap("report", learner, "--csv", "table.csv", "--plot", "curves.pdf")

    (row,) = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert all(
        text in done.out for text in ("switches", "SB3 PPO", "the rule, base-stock", "2.10", "1 of 6", "deep/seed-2")
    )
    assert float(row["final_gap_percent"]) == pytest.approx(report(learner)[0].final_gap_percent)
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")


def test_an_algorithms_name_stays_text_in_the_picture(learner, tmp_path):
    figure = report_figure(report(shutil.copytree(learner, tmp_path / "_$a_$")))

    figure.canvas.draw()

    assert figure.legends[0].get_texts()[0].get_text() == r"_\$a_\$"
    assert figure.axes[0].get_yscale() == "log"


def test_the_report_needs_no_pytorch(learner, tmp_path):
    script = "import sys; from evswap_cli.main import run; run(sys.argv[1:]); print('torch' in sys.modules)"

    printed = run_python("-c", script, "report", learner, "--plot", tmp_path / "curves.png")

    assert printed.splitlines()[-1] == "False"


@pytest.mark.parametrize(
    ("name", "gap"),
    [("Premium", 2.104), ("Spiky", 2.84), ("PhaseType", 4.20), ("Bimodal", 3.79), ("Network", 12.1)],
)
def test_the_shipped_gap_of_each_rule_is_that_of_a_separate_implementation(name, gap):
    gaps = [shipped.rule_gaps()[f"evswap/{name}{suffix}-v0"] for suffix in ("", "Continuous")]

    assert gaps == pytest.approx([gap, gap], rel=0.003)


@pytest.mark.parametrize(
    "task",
    [
        task if "Premium" in task or "Spiky" in task else pytest.param(task, marks=pytest.mark.slow)
        for task in TASKS_BY_ID
    ],
)
def test_the_shipped_gap_of_each_rule_is_what_the_scorer_gives_now(task):
    assert shipped.rule_gaps()[task] == pytest.approx(
        runpy.run_path(ROOT / "scripts/train_baselines.py")["measure_rule_gap"](task), rel=1e-3
    )


def test_the_baselines_follow_the_rules_on_every_task_that_they_can_play():
    results = shipped.baseline_results()

    counts = {name: sum(each.algorithm == f"SB3 {name}" for each in results) for name in ("PPO", "A2C", "DQN")}

    assert counts == {"PPO": 12, "A2C": 12, "DQN": 5}
    assert all(each.follows_the_rules and each.runs == 3 for each in results)


def test_the_manual_quotes_the_shipped_baselines():
    page = (ROOT / "docs/benchmarking.md").read_text(encoding="utf-8")

    quotes = [f"{each.final_gap_percent:.2f} ± {each.final_gap_half_width:.2f}" for each in shipped.baseline_results()]

    assert [quote for quote in quotes if quote not in page] == []


@pytest.mark.slow
def test_the_example_in_plain_pytorch_learns_and_gets_its_row(evswap, tmp_path):
    run_python(ROOT / "scripts/plain_ppo.py", "--out", tmp_path / "plain", "--seeds", 0, "--steps", 250_000)

    (row,) = json.loads(evswap("report", "plain", "--json").out)

    assert row["final_gap_percent"] < row["gap_while_learning_percent"] < true_gap("random")
