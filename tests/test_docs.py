"""The manual's examples run, and the figures that it quotes are the ones that come out."""

import json
import os
import re
import shlex
import shutil
import tomllib

import pytest

from evswap_gym import __version__, load_scenario, scenario_names
from evswap_gym.families.encoder import NAMES as FAMILY_NAMES
from stations import ROOT, python

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def gaps_printed(folder, *arguments):
    printed = python(*arguments, cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return [float(gap) for gap in re.findall(r"([\d.]+)% above the optimum", printed)]


def test_the_readme_script_trains_an_agent(tmp_path):
    (script,) = blocks("README.md", "python")
    (gap,) = gaps_printed(tmp_path, "-c", script)
    assert 0 < gap < 2  # never charging has 27%, and always charging 50%


@pytest.mark.slow
def test_the_vectorised_example_learns(tmp_path):
    agent, rule = gaps_printed(tmp_path, ROOT / "scripts/train_vectorised.py", 250_000)
    assert 0 < agent < rule


def test_the_playing_example_shows_the_evening():
    assert "19:00" in python(ROOT / "scripts/play_day.py", encoding="utf-8")


def defined_by(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


def test_the_environment_page():
    names = defined_by("docs/environment.md")
    assert names["info"]["time_hours"] == 14.25
    assert names["env"].unwrapped.observation_names[9] == "price"  # as the scoring page assumes


def test_the_scoring_page():
    names = defined_by("docs/scoring.md")
    assert names["model_score"].method == "exact"
    assert names["info"]["gap_percent"] > names["info"]["learning_gap_percent"] > 1
    assert 0 < names["own_score"].gap_percent < 5.5  # it beats the price cutoff
    assert names["result"].median_gap_percent > 0
    assert FAMILY_NAMES[12] == "price_level"


def test_the_solving_page():
    names = defined_by("docs/solving.md")
    assert names["model"].initial @ names["values"] == pytest.approx(3134.776, abs=1e-3)


def test_the_networks_page():
    names = defined_by("docs/networks.md")
    assert (len(names["info"]["granted_chargers"]), len(names["observations"])) == (10, 3)
    assert len(names["observation"]) == 18 + 10 * 28
    (network,) = blocks("docs/networks.md", "toml")
    assert load_scenario(tomllib.loads(network)).names == ("harbour", "airport")


@pytest.mark.slow
def test_the_notebook(tmp_path):
    """It needs the extra "notebook"."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    printed = "".join(output.get("text", "") for output in outputs)
    gaps = {name: float(gap) for name, gap in re.findall(r"(\S+): ([\d.]+)% above", printed)}
    assert gaps["hjb"] < gaps["ppo"] < gaps["price-cutoff"]


def test_one_version_stands_everywhere(evswap):
    assert evswap("--version").out == f"evswap {__version__}\n"
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_scenarios_page():
    assert defined_by("docs/scenarios.md")["scenario"].price.jumps == (60,)
    (summer,) = blocks("docs/scenarios.md", "toml")
    assert load_scenario(tomllib.loads(summer)) == load_scenario("summer")
    text = (ROOT / "docs/scenarios.md").read_text(encoding="utf-8")
    assert [name for name in scenario_names() if f"`{name}`" not in text] == []


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_the_planners_page(evswap, tmp_path):
    shutil.copytree(ROOT / "docs/example", tmp_path, dirs_exist_ok=True)
    page, printed = "docs/your-station.md", ""
    assert blocks(page, "toml")[0] in (tmp_path / "station.toml").read_text()
    assert blocks(page, "toml")[1] in (tmp_path / "day.toml").read_text()
    for line in "".join(blocks(page, "sh")).splitlines():
        arguments = shlex.split(line)[1:]
        done = evswap(*arguments, *(["--steps", 1] if arguments[0] == "train" else []))
        assert done.status == 0, done.err
        printed += done.out
    assert [block for block in blocks(page, "text") if block not in printed] == []


def test_the_plans_page():
    assert defined_by("docs/plans.md")["to_charge"] == [3, 1, 2]


def test_the_other_pages_examples(tmp_path):
    assert defined_by("docs/families.md")["info"]["station"] == 7
    text = "".join(blocks("docs/bills.md", "toml")) + blocks("docs/uncertainty.md", "toml")[0]
    scenario = load_scenario("premium", **tomllib.loads(text))
    assert (scenario.regimes.names, len(scenario.energy_tiers)) == (("calm", "spike"), 1)


def test_the_architecture_page_names_real_files():
    text, files = (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), []
    for package in ("evswap_gym", "baselines", "agents", "scripts", "tests"):
        files += [path.as_posix() for path in (ROOT / package).rglob("*.py")]
    named = re.findall(r"[\w/]+\.py", text)
    assert len(named) > 15
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in files)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor else []
        anchors = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}
        if not target.exists() or (anchor and anchor not in anchors):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_page_on_studying_a_learner(tmp_path):
    figures = "q_learning.learning_gap_percent, bias / values.mean(), prices[0.99], estimate / true_cost"
    summary = (
        f"print(json.dumps([{figures}, planner_score.learning_gap_percent, evaluate(behaviour).learning_gap_percent]))"
    )
    script = "\n".join(["import json", *blocks("docs/studying.md", "python"), summary])
    environment = os.environ | {"OMP_NUM_THREADS": "1", "MINARI_DATASETS_PATH": str(tmp_path)}

    printed = python("-c", script, cwd=tmp_path, env=environment)

    q_learning_gap, relative_bias, price, estimate_ratio, planner_gap, behaviour_gap = json.loads(
        printed.splitlines()[-1]
    )
    assert 0 < q_learning_gap < 3
    assert abs(relative_bias) < 0.2
    assert price == pytest.approx(0.392, abs=5e-4)
    assert estimate_ratio == pytest.approx(1, abs=0.03)
    assert 0 <= planner_gap < 1
    assert behaviour_gap == pytest.approx(3)
    assert (tmp_path / "critic.png").exists()


def test_the_three_lines_that_record_a_run(evswap):
    env = defined_by("docs/benchmarking.md")["env"]
    env.reset(seed=0)
    for _ in range(480):
        env.step(20)

    done = evswap(*shlex.split(blocks("docs/benchmarking.md", "sh")[0])[1:])

    assert done.status == 0
    assert "my-algorithm" in done.out


@pytest.mark.slow
def test_the_recipe_for_a_shared_policy_beats_charging_all_the_time(tmp_path):
    """It needs the extra "recipes"."""
    printed = python(ROOT / "scripts/shared_policy.py", 24_000, cwd=tmp_path)

    (gap,) = re.findall(r"([\d.]+)% above the bound", printed)
    assert 2.1 < float(gap) < 35  # the optimum and always-on
