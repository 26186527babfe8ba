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
from processes import run_python
from stations import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1"}


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    """Return a page's fenced blocks in this language."""
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def evswap_commands(page):
    """Return the arguments of each line in a page's shell blocks that calls the command line."""
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("evswap ")]


def names_defined_by(page):
    """Run a page's Python blocks as one script, and return its variables."""
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


def gaps_printed(folder, *arguments):
    printed = run_python(*arguments, cwd=folder, env=ONE_THREAD)
    return [float(gap) for gap in re.findall(r"([\d.]+)% above the optimum", printed)]


def test_the_readmes_script_trains_an_agent(tmp_path):
    (script,) = blocks("README.md", "python")

    (gap_percent,) = gaps_printed(tmp_path, "-c", script)

    assert 0 < gap_percent < 2  # never charging has 27%, and always charging 50%


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("arguments", evswap_commands("README.md"), ids=" ".join)
def test_a_command_of_the_readme_succeeds(evswap, tmp_path, arguments):
    shutil.copytree(ROOT / "docs/example", tmp_path / "docs/example")

    output = evswap(*arguments)

    assert output.status == 0, output.err
    assert output.out


@pytest.mark.slow
def test_the_vectorised_example_beats_the_rule(tmp_path):
    agents_gap, rules_gap = gaps_printed(tmp_path, ROOT / "scripts/train_vectorised.py", 250_000)

    assert 0 < agents_gap < rules_gap


def test_the_playing_example_shows_the_evening():
    assert "19:00" in run_python(ROOT / "scripts/play_day.py", encoding="utf-8")


def words_and_numbers(text):
    number = r"\d[\d,]*\.?\d*"
    words = re.sub(number, " ", text).split()
    return words, [float(digits.replace(",", "")) for digits in re.findall(number, text)]


def assert_has_what_the_page_shows(printed, page):
    """Allow for another processor's rounding, which can move the last digits."""
    shown = blocks(page, "text")[0]
    shown_words, shown_numbers = words_and_numbers(shown)
    lines = printed.splitlines()
    first_line = [words_and_numbers(line)[0] for line in lines].index(words_and_numbers(shown.splitlines()[0])[0])

    words, numbers = words_and_numbers("\n".join(lines[first_line : first_line + shown.count("\n")]))

    assert words == shown_words
    assert numbers == pytest.approx(shown_numbers, rel=0.01, abs=0.002)


@pytest.mark.parametrize("page", ["docs/environment.md", "docs/studying.md"])
def test_a_pages_first_script_prints_what_it_shows(capsys, page):
    exec(blocks(page, "python")[0], {})

    assert_has_what_the_page_shows(capsys.readouterr().out, page)


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize(
    "page",
    [
        "docs/scoring.md",
        "docs/solving.md",
        "docs/files.md",
        "docs/replays.md",
        pytest.param("docs/bills.md", marks=pytest.mark.slow),
        pytest.param("docs/families.md", marks=pytest.mark.slow),
        pytest.param("docs/networks.md", marks=pytest.mark.slow),
        pytest.param("docs/uncertainty.md", marks=pytest.mark.slow),
    ],
)
def test_a_pages_first_command_prints_what_it_shows(evswap, tmp_path, page):
    shutil.copytree(ROOT / "docs/example", tmp_path, dirs_exist_ok=True)

    output = evswap(*evswap_commands(page)[0])

    assert_has_what_the_page_shows(output.out, page)


def test_the_environment_pages_examples_run():
    names = names_defined_by("docs/environment.md")

    assert names["info"]["time_hours"] == 14.25
    assert names["env"].unwrapped.observation_names[9] == "price"  # as the scoring page assumes


def test_the_scoring_pages_examples_give_what_it_says():
    price_cutoffs_gap = 5.5

    names = names_defined_by("docs/scoring.md")

    assert names["model_score"].method == "exact"
    assert names["info"]["gap_percent"] > names["info"]["learning_gap_percent"] > 1
    assert 0 < names["own_score"].gap_percent < price_cutoffs_gap
    assert names["result"].median_gap_percent > 0
    assert names["recurrent_score"].method == "simulated"
    assert FAMILY_NAMES[12] == "price_level"


def test_the_solving_pages_induction_gives_the_stepped_optimum():
    names = names_defined_by("docs/solving.md")

    assert names["model"].initial @ names["values"] == pytest.approx(3134.776, abs=1e-3)


def test_the_networks_pages_examples_have_the_shapes_that_it_says():
    names = names_defined_by("docs/networks.md")

    assert len(names["info"]["granted_chargers"]) == 10
    assert len(names["observation"]) == 18 + 10 * 28
    assert len(names["observations"]) == 3


def test_the_networks_pages_file_loads():
    (network,) = blocks("docs/networks.md", "toml")

    assert load_scenario(tomllib.loads(network)).names == ("harbour", "airport")


@pytest.mark.slow
def test_the_notebook_draws_its_pictures_and_trains_an_agent(tmp_path):
    """It needs the extra "notebook"."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)

    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    gaps = {name: float(gap) for name, gap in re.findall(r"(\S+): ([\d.]+)% above", printed)}
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert gaps["hjb"] < gaps["ppo"] < gaps["base-stock"]


def test_one_version_stands_everywhere(evswap):
    assert evswap("--version").out == f"evswap {__version__}\n"
    assert f"\nversion: {__version__}\n" in text_of("CITATION.cff")
    assert f"\n## {__version__}\n" in text_of("CHANGELOG.md")
    assert f"evswap-gym {__version__}," in text_of("docs/benchmarking.md")


def test_the_scenarios_pages_examples_load():
    (summer,) = blocks("docs/scenarios.md", "toml")

    assert load_scenario(tomllib.loads(summer)) == load_scenario("summer")
    assert names_defined_by("docs/scenarios.md")["scenario"].price.jumps == (60,)


def test_the_scenarios_page_lists_every_built_in_one():
    assert [name for name in scenario_names() if f"`{name}`" not in text_of("docs/scenarios.md")] == []


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_the_planners_page_quotes_its_files_and_what_its_commands_print(evswap, tmp_path):
    page = "docs/your-station.md"
    shutil.copytree(ROOT / "docs/example", tmp_path, dirs_exist_ok=True)
    (station_lines,) = blocks(page, "toml")

    printed = ""
    for arguments in evswap_commands(page):
        output = evswap(*arguments)
        assert output.status == 0, output.err
        printed += output.out

    assert station_lines in (tmp_path / "depot.toml").read_text()
    assert [block for block in blocks(page, "text") if block not in printed] == []


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_the_plans_pages_examples_give_what_it_says(capsys, monkeypatch):
    monkeypatch.chdir(ROOT / "docs/example")

    names = names_defined_by("docs/plans.md")

    assert_has_what_the_page_shows(capsys.readouterr().out, "docs/plans.md")
    assert names["to_charge"] == [3, 1, 2]


def test_the_families_pages_example_chooses_its_station():
    assert names_defined_by("docs/families.md")["info"]["station"] == 7


def test_the_keys_on_the_pages_for_bills_and_uncertainty_load():
    lines = "".join(blocks("docs/bills.md", "toml")) + blocks("docs/uncertainty.md", "toml")[0]

    scenario = load_scenario("premium", **tomllib.loads(lines))

    assert scenario.regimes.names == ("calm", "spike")
    assert len(scenario.energy_tiers) == 1


def test_the_architecture_page_names_real_files():
    folders = ("evswap_gym", "baselines", "agents", "scripts", "tests")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]

    named = re.findall(r"[\w/]+\.py", text_of("docs/architecture.md"))

    assert len(named) > 15
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in files)] == []


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page))

    broken = []
    for file, anchor in links:
        target = page.parent / (file or page.name)
        if not target.exists() or (anchor and anchor not in anchors_in(target)):
            broken.append(f"{file}#{anchor}")

    assert broken == []


PRINT_THE_STUDYS_FIGURES = """
import json
figures = {
    "q_learning_gap": q_learning.learning_gap_percent,
    "relative_bias": bias / values.mean(),
    "price_of_the_discount": prices[0.99],
    "estimate_over_truth": estimate / true_cost,
    "planners_gap": planner_score.learning_gap_percent,
    "holding_gap": holding_gap_percent,
    "holding_cost": cost_with_holding - evaluate("base-stock", day, "phases").expected_cost,
    "behaviours_gap": evaluate(behaviour).learning_gap_percent,
}
print(json.dumps(figures))
"""


def test_the_examples_that_study_a_learner_give_what_their_page_says(tmp_path):
    script = "\n".join([*blocks("docs/studying.md", "python"), PRINT_THE_STUDYS_FIGURES])

    printed = run_python("-c", script, cwd=tmp_path, env=ONE_THREAD | {"MINARI_DATASETS_PATH": str(tmp_path)})

    figures = json.loads(printed.splitlines()[-1])
    assert 0 < figures["q_learning_gap"] < 3
    assert abs(figures["relative_bias"]) < 0.2
    assert figures["price_of_the_discount"] == pytest.approx(0.392, abs=5e-4)
    assert figures["estimate_over_truth"] == pytest.approx(1, abs=0.03)
    assert 0 <= figures["planners_gap"] < 1
    assert figures["behaviours_gap"] == pytest.approx(3)
    assert 0 < figures["holding_cost"] < 0.2 * 23 * 24
    assert f"{figures['holding_gap']:.1f}% above" in text_of("docs/studying.md")
    assert (tmp_path / "critic.png").exists()


def test_the_three_lines_that_record_a_run(evswap):
    env = names_defined_by("docs/benchmarking.md")["env"]
    env.reset(seed=0)
    for _ in range(480):
        env.step(20)

    done = evswap(*evswap_commands("docs/benchmarking.md")[0])

    assert done.status == 0
    assert "my-algorithm" in done.out


@pytest.mark.slow
def test_the_recipe_for_a_shared_policy_beats_charging_all_the_time(tmp_path):
    """It needs the extra "recipes"."""
    printed = run_python(ROOT / "scripts/shared_policy.py", 24_000, cwd=tmp_path)

    (gap,) = re.findall(r"([\d.]+)% above the bound", printed)
    assert 2.1 < float(gap) < 35  # the optimum and always-on
