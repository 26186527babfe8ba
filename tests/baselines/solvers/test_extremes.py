"""Every scenario inside the limits is solved, and nothing keeps a user waiting after Ctrl-C."""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest

from evswap_baselines import evaluate, solve
from evswap_baselines.solvers import cycles
from evswap_baselines.solvers.regrets import regret_table
from evswap_gym import load_scenario
from evswap_gym.simulation.station import station_of
from stations import LAWS, awkward


def extreme_station(seed):
    """Every number is inside the stated limits, so no such station may be refused."""
    generator = np.random.default_rng(seed)

    def extreme(usual, low, high):
        tiny = 10 ** generator.uniform(-18, -12)
        return generator.choice([usual, usual, 0.0, 10 ** generator.uniform(low, high), tiny])

    return awkward(
        generator.choice(["exponential", "hyperexponential", "bimodal"]),
        lost_swap_penalty=extreme(5, -300, 12),
        charger_kw=extreme(40, -300, 6) or 1,
        final_charge_cost=extreme(0, -300, 12),
        demand={"values": [extreme(3, -300, 3.5) for _ in range(2)], "every_hours": 3},
        price={"values": [extreme(0.1, -300, 12) * generator.choice([1, 1, -1]) for _ in range(3)], "every_hours": 2},
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(120))
def test_extreme_magnitudes(seed):
    scenario = extreme_station(seed)
    solution = solve(scenario)
    score = evaluate("hjb", scenario)
    assert solution.schedule
    assert math.isfinite(score.expected_cost)
    size = abs(score.charging_cost) + score.lost_demand_cost + scenario.lost_swap_penalty + scenario.final_charge_cost
    assert solution.optimal_cost <= score.stepped_optimum + 1e-5 * size + 1e-290


def test_a_price_next_to_nothing_is_as_none():
    tiny, none = (solve(load_scenario("summer", price=price)).optimal_cost for price in (5e-17, 0))
    assert tiny == pytest.approx(none, rel=1e-5)


@pytest.mark.parametrize("law", ["erlang", "hyperexponential"])
def test_skipping_settled_days_keeps_the_answer(law, monkeypatch):
    scenario = load_scenario("premium", batteries=6, chargers=5, horizon_hours=24 * 9, **LAWS[law])
    skipped, settled = [], cycles.CycleSkipper.settled
    monkeypatch.setattr(
        cycles.CycleSkipper, "settled", lambda *given: skipped.extend(found := list(settled(*given))) or found
    )
    quick = solve(scenario, cache=False)
    assert len(skipped) > 4
    monkeypatch.setattr(cycles.CycleSkipper, "settled", lambda *given: [])
    slow = solve(scenario, cache=False)
    assert quick.optimal_cost == pytest.approx(slow.optimal_cost, rel=2e-7)
    assert quick.lost_demand_cost == pytest.approx(slow.lost_demand_cost, rel=2e-5)
    assert quick.schedule == slow.schedule


@pytest.mark.parametrize(("name", "hours"), [("premium", 131), ("rush", 200), ("summer-slow", 400)])
def test_the_stepped_optimum_skips_settled_days_to_the_last_digits(name, hours):
    """A regret map's values come from an induction that skips nothing."""
    station = station_of(load_scenario(name, horizon_hours=hours))
    every_day = (
        regret_table(station, "threshold").values[0].reshape(len(station.regimes), -1)[:, 0] @ station.regimes.initial
    )
    score = evaluate("optimal", station.scenario, "threshold")
    assert (score.stepped_optimum, score.expected_cost) == pytest.approx((every_day, every_day), rel=1e-11)


@pytest.mark.parametrize(
    "job",
    [
        "solve(load_scenario('erlang5', horizon_hours=70, batteries=26))",
        "solve(load_scenario('summer', demand=1e5, horizon_hours=8000, step_hours=4000))",
        "stepped_optimum(load_scenario('summer', batteries=900, chargers=900, demand=600, horizon_hours=60))",
    ],
)
def test_ctrl_c_is_heard(job):
    """Each job takes longer than the time limit, so one that is deaf runs into it."""
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job ignores it
    script += f"; from evswap_baselines import *; from evswap_gym import *; print(flush=True); {job}"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1.5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()


@pytest.mark.parametrize("name", ["deep.toml", "deep.json"])
@pytest.mark.parametrize("depth", [100, 5000])
def test_deep_nesting_gets_a_short_message(evswap, tmp_path, name, depth):
    nest = "[" * depth + "]" * depth
    (tmp_path / name).write_text(f"price = {nest}" if name.endswith("toml") else f'{{"price": {nest}}}')
    done = evswap("solve", name)
    assert done.refuses(name)
    assert len(done.err) < 200
