import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from evswap_baselines import evaluate, solve
from evswap_baselines.running import cache
from evswap_baselines.solvers import hjb
from evswap_gym import TooLargeError, load_scenario
from stations import awkward


@pytest.mark.parametrize(
    ("scenario", "count"),
    [
        (load_scenario("bimodal", batteries=23), "960,566,918,220 states"),
        (load_scenario("erlang5", batteries=60), "8,259,888 states"),
        (load_scenario("erlang5", horizon_hours=8760), "98,280 states"),
    ],
)
def test_a_solver_refuses_before_it_allocates(scenario, count):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=f"{count}.*fewer batteries"):
            solve(scenario)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_past_the_limit_scoring_simulates_and_says_so():
    score = evaluate("always-on", load_scenario("bimodal", batteries=23, horizon_hours=6), episodes=50)
    assert (score.method, score.optimal_cost, score.gap_percent) == ("simulated", None, None)
    assert score.simulated_cost.half_width > 0
    assert "Simulated" in score.note


@pytest.mark.slow
def test_bimodal_at_scv_10_lies_just_above_its_erlang_mixture():
    solution = solve(load_scenario("bimodal", charging={"kind": "bimodal", "mean_hours": 0.78, "scv": 10}))
    assert len(solution.states) == 2_331_890
    assert solution.optimal_cost == pytest.approx(456.80, rel=3e-3)


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """Counts real solves, with every solution taken as worth caching."""
    monkeypatch.setenv("EVSWAP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "MIN_WORK_TO_CACHE", 1)
    calls, compute = [], hjb.compute
    monkeypatch.setattr(hjb, "compute", lambda *arguments: calls.append(1) or compute(*arguments))
    return calls


def test_the_key_is_the_scenario_and_the_solver_version(solves, monkeypatch):
    first, second = solve(awkward("looping")), solve(awkward("looping"))
    assert (len(solves), first.optimal_cost, first.schedule) == (1, second.optimal_cost, second.schedule)
    for change in ({"lost_swap_penalty": 6}, {"charger_kw": 41}, {"initial_depleted": 2}, {"chargers": 2}):
        assert solve(awkward("looping", **change)).optimal_cost != first.optimal_cost
    monkeypatch.setattr(cache, "SOLVER_VERSION", -1)
    solve(awkward("looping"))
    assert len(solves) == 6


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[: len(raw) // 2], lambda raw: b"", lambda raw: raw[:900] + bytes(99) + raw[999:]]
)
def test_a_damaged_file_is_solved_again(solves, damage):
    expected = solve(awkward()).value(0)
    (path,) = cache.folder().iterdir()
    path.write_bytes(damage(path.read_bytes()))
    for _ in range(2):
        assert np.array_equal(solve(awkward()).value(0), expected)
    assert len(solves) == 2


def test_concurrent_solves_leave_one_whole_file(solves):
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda _: solve(awkward()).optimal_cost, range(24)))) == 1
    solves.clear()
    solve(awkward())
    assert (len(list(cache.folder().iterdir())), solves) == (1, [])


def test_a_cache_that_cannot_be_written_is_no_obstacle(solves):
    cache.folder().write_text("a file in the way")
    assert solve(awkward()).optimal_cost == solve(awkward()).optimal_cost
    assert len(solves) == 2
