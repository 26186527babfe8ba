"""`python scripts/publish_leaderboard.py FOLDER...` merges finished benchmarks into docs/leaderboard.

It also copies their PPO agents of seed 0 into the package. That seed is fixed beforehand, so they are not the best of
several.
"""

import io
import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from evswap_agents.benchmarking.leaderboard import grouped, is_of_a_family, leaderboard, rules_on, rules_on_suites
from evswap_agents.benchmarking.report import curves_figure
from evswap_agents.loading import PRETRAINED
from evswap_agents.runs import PROGRESS_MEMBER
from evswap_gym import load_scenario, network_names
from evswap_gym.base import atomic
from evswap_gym.base.atomic import write_csv
from evswap_gym.base.drawing import BLUE, ORANGE, color_of, new_figure, save_figure
from evswap_gym.families.family import load_family

DOCS = Path(__file__).parent.parent / "docs" / "leaderboard"
FAMILY = "family train"
OPEN_PROBLEM = (
    "**[Networks](../networks.md) are the open problem.** Their gaps are to a lower bound, so each is an upper limit "
    "on the true gap.\n\n![The cost above the bound against the number of stations](networks.png)"
)


def weights_only(model: Path) -> bytes:
    """Return what `load_agent` reads of a zip, without the optimiser, the pickles or the machine's description."""
    packed = io.BytesIO()
    with zipfile.ZipFile(model) as source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as target:
        data = json.loads(source.read("data"))
        parts = ("policy_class", "policy_kwargs", "observation_space", "action_space")
        described = {part: {key: data[part][key] for key in data[part] if key != ":serialized:"} for part in parts}
        target.writestr("data", json.dumps(described))
        for member in ("policy.pth", PROGRESS_MEMBER):
            target.writestr(member, source.read(member))
    return packed.getvalue()


def merge(folder: Path, published: pd.DataFrame) -> pd.DataFrame:
    """Return the published runs, with the folder's in the place of any with the same scenario and algorithm."""
    runs = pd.read_csv(folder / "results.csv")
    runs = runs[[name for name in runs if name in published]]  # hyperparameters.toml has the other columns
    for run in runs.query("algo == 'ppo' and seed == 0").itertuples():
        if run.scenario == FAMILY:
            name = "family"
        else:
            name = run.scenario
        atomic.write(PRETRAINED / f"{name}.zip", weights_only(folder / "jobs" / run.job / "model.zip"))
    replaced = (published["scenario"] + published["algo"]).isin(runs["scenario"] + runs["algo"])
    return pd.concat([published[~replaced], runs], ignore_index=True)


def shipped_figure(rules: dict[str, list[Any]]) -> Figure:
    """Draw the learning curves of the shipped agents."""
    runs = []
    for name in rules:
        with zipfile.ZipFile(PRETRAINED / f"{name}.zip") as archive:
            runs.append({"scenario": name, "algo": "ppo"} | json.loads(archive.read(PROGRESS_MEMBER)))
    figure = curves_figure(runs, rules)
    figure.suptitle("How the shipped agents learned")
    return figure


def stations_figure(runs: pd.DataFrame, hjb_median: float) -> Figure:
    """Draw the test gap against the number of training stations."""
    short = runs[runs["scenario"].str.startswith(f"{FAMILY}, first ")]
    by_count = short.groupby(short["scenario"].str.rpartition(" ")[2].astype(int))
    figure = new_figure(7, 4)
    axes = figure.subplots()
    for key, label, color in (("p90", "90th percentile", ORANGE), ("median", "median", BLUE)):
        gaps = by_count[f"test/{key}_gap_percent"].agg(["min", "median", "max"])
        axes.loglog(gaps["median"], "o-", color=color, label=f"{label} of the test stations")
        axes.fill_between(gaps.index, gaps["min"], gaps["max"], color=color, alpha=0.2, linewidth=0)
    axes.axhline(hjb_median, color="black", linestyle=":", linewidth=1, label="hjb's median")
    axes.set(xlabel="stations trained on", ylabel="gap, %", xticks=gaps.index)
    axes.set_title(f"PPO after {short['steps'].max() / 1e6:.0f}M steps: the median seed, and the range of three")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def networks_figure(runs: pd.DataFrame, rules: dict[str, list[Any]]) -> Figure:
    """Draw each policy's cost above the bound against the number of stations."""
    rows = [rule | {"scenario": name} for name in network_names() for rule in rules[name]]
    table = pd.concat([runs[runs["scenario"].isin(network_names())], pd.DataFrame(rows)], ignore_index=True)
    table["stations"] = [len(load_scenario(name).stations) for name in table["scenario"]]
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    for place, name in enumerate(("ppo", "lagrangian", "uncoordinated", "fixed-shares")):
        gaps = table[table["algo"] == name].groupby("stations")["bound_gap_percent"].agg(["min", "median", "max"])
        axes.loglog(gaps["median"], "o-", color=color_of(place), label=name, linewidth=2.5 if name == "ppo" else 1.2)
        axes.fill_between(gaps.index, gaps["min"], gaps["max"], color=color_of(place), alpha=0.2, linewidth=0)
    solved = table.dropna(subset="optimal_cost").drop_duplicates("stations")
    optimal_gaps = 100 * (solved["optimal_cost"] / solved["lower_bound"] - 1)
    axes.plot(solved["stations"], optimal_gaps, "k*", markersize=9, label="exact optimum")
    axes.set(xlabel="stations", ylabel="cost above the lower bound, %", xticks=gaps.index)
    axes.set_title("Networks: PPO's median seed and the range of three, beside the built-in policies", fontsize=11)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower left")
    return figure


def publish(folders: list[Path]) -> None:
    """Write the results, the leaderboard and its figures."""
    runs = pd.read_csv(DOCS / "results.csv")
    for folder in folders:
        runs = merge(folder, runs)
    rows = runs.astype(object).where(runs.notna(), None).to_dict("records")
    single = grouped((row for row in rows if not is_of_a_family(row)), "scenario")
    rules = {name: rules_on(load_scenario(name), list(grouped(each, "action_mode"))) for name, each in single.items()}
    suite_rules = rules_on_suites({name: load_family(name) for name in ("test", "shifted")}, "threshold")
    shown = [row for row in rows if not row["scenario"].startswith(f"{FAMILY}, first ")]  # those are in the figure
    write_csv(DOCS / "results.csv", rows)
    atomic.write(DOCS / "leaderboard.md", leaderboard(shown, rules, suite_rules, {}, OPEN_PROBLEM))
    save_figure(networks_figure(runs, rules), DOCS / "networks.png")
    save_figure(shipped_figure(rules), DOCS / "curves.png")
    save_figure(stations_figure(runs, suite_rules[0]["test/median_gap_percent"]), DOCS / "stations.png")


if __name__ == "__main__":
    publish([Path(each) for each in sys.argv[1:]])
