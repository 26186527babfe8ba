"""The solvers' size limits, and the disk cache of slow solutions."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import evaluate, solve
from evswap_baselines.running import cache
from evswap_baselines.solvers import hjb
from evswap_gym import TooLargeError, load_scenario
from evswap_gym.base import sources
from stations import awkward_station


@named_cases(
    ("scenario", "states"),
    {
        "far too many states": (load_scenario("bimodal", batteries=23), "960,566,918,220"),
        "too many states": (load_scenario("erlang5", batteries=60), "8,259,888"),
        "too long a horizon": (load_scenario("erlang5", horizon_hours=8760), "98,280"),
    },
)
def test_a_solver_refuses_before_it_allocates(scenario, states):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=f"{states} states.*fewer batteries"):
            solve(scenario)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert peak_bytes < 20e6


def test_past_the_limit_scoring_simulates_and_says_so():
    score = evaluate("always-on", load_scenario("bimodal", batteries=23, horizon_hours=6), episodes=50)

    assert score.method == "simulated"
    assert score.optimal_cost is None
    assert score.gap_percent is None
    assert score.simulated_cost.half_width > 0
    assert "Simulated" in score.note


@pytest.mark.slow
def test_bimodal_at_scv_10_lies_just_above_its_erlang_mixture():
    solution = solve(load_scenario("bimodal", charging={"kind": "bimodal", "mean_hours": 0.78, "scv": 10}))

    assert len(solution.states) == 2_331_890
    assert solution.optimal_cost == pytest.approx(456.80, rel=3e-3)


@pytest.fixture
def solver(tmp_path, monkeypatch):
    """The real solver, with its calls counted. The cache starts empty, and takes every solution."""
    monkeypatch.setenv("EVSWAP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "MIN_WORK_TO_CACHE", 1)
    monkeypatch.setattr(hjb, "compute", Mock(wraps=hjb.compute))
    return hjb.compute


def test_a_second_solve_comes_from_the_cache(solver):
    first = solve(awkward_station("looping"))

    second = solve(awkward_station("looping"))

    assert solver.call_count == 1
    assert second.optimal_cost == first.optimal_cost
    assert second.schedule == first.schedule


@pytest.mark.parametrize(
    ("key", "value"), [("lost_swap_penalty", 6), ("charger_kw", 41), ("initial_depleted", 2), ("chargers", 2)]
)
def test_another_scenario_is_solved_anew(solver, key, value):
    first = solve(awkward_station("looping"))

    changed = solve(awkward_station("looping", **{key: value}))

    assert solver.call_count == 2
    assert changed.optimal_cost != first.optimal_cost


def test_another_version_of_the_solver_solves_anew(solver, monkeypatch):
    solve(awkward_station("looping"))
    monkeypatch.setattr(cache, "source_digest", lambda module: "another source")

    solve(awkward_station("looping"))

    assert solver.call_count == 2


@named_cases(
    "damage",
    {
        "cut short": lambda content: content[: len(content) // 2],
        "emptied": lambda content: b"",
        "partly zeroed": lambda content: content[:900] + bytes(99) + content[999:],
    },
)
def test_a_damaged_file_is_solved_again_once(solver, damage):
    expected = solve(awkward_station()).value(0)
    (path,) = cache.folder().iterdir()
    path.write_bytes(damage(path.read_bytes()))

    solved_again = solve(awkward_station())
    from_the_mended_file = solve(awkward_station())

    assert np.array_equal(solved_again.value(0), expected)
    assert np.array_equal(from_the_mended_file.value(0), expected)
    assert solver.call_count == 2


def test_concurrent_solves_leave_one_whole_file(solver):
    with ThreadPoolExecutor(6) as threads:
        costs = set(threads.map(lambda _: solve(awkward_station()).optimal_cost, range(24)))
    solver.reset_mock()

    solve(awkward_station())

    assert len(costs) == 1
    assert len(list(cache.folder().iterdir())) == 1
    assert solver.call_count == 0


def test_a_cache_that_cannot_be_written_costs_only_time(solver):
    cache.folder().write_text("a file in the way")

    first = solve(awkward_station())
    second = solve(awkward_station())

    assert second.optimal_cost == first.optimal_cost
    assert solver.call_count == 2


def test_the_key_changes_with_the_source_of_a_kernel_that_the_solver_imports(monkeypatch):
    source = sources._source
    before = sources.source_digest.__wrapped__("evswap_baselines.solvers.optimum")

    monkeypatch.setattr(sources, "_source", lambda name: source(name) + b"#" * name.endswith("hjb_kernels"))

    assert sources.source_digest.__wrapped__("evswap_baselines.solvers.optimum") != before
