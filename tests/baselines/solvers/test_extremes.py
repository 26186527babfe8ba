"""Every scenario inside the limits is solved, and nothing keeps a user waiting after Ctrl-C."""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import evaluate, solve
from evswap_gym import load_scenario
from stations import awkward_station


def extreme_station(seed):
    """Return a station whose numbers are usual, zero, tiny or huge, but all inside the stated limits."""
    generator = np.random.default_rng(seed)

    def extreme(usual, highest_exponent):
        tiny = 10 ** generator.uniform(-18, -12)
        any_size = 10 ** generator.uniform(-300, highest_exponent)
        return generator.choice([usual, usual, 0.0, any_size, tiny])

    return awkward_station(
        generator.choice(["exponential", "hyperexponential", "bimodal"]),
        lost_swap_penalty=extreme(5, 12),
        charger_kw=extreme(40, 6) or 1,
        final_charge_cost=extreme(0, 12),
        demand={"values": [extreme(3, 3.5) for _ in range(2)], "every_hours": 3},
        price={"values": [extreme(0.1, 12) * generator.choice([1, 1, -1]) for _ in range(3)], "every_hours": 2},
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(120))
def test_a_station_of_extreme_magnitudes_is_solved_and_scored(seed):
    scenario = extreme_station(seed)

    solution = solve(scenario)
    score = evaluate("hjb", scenario)

    money = abs(score.charging_cost) + score.lost_demand_cost + scenario.lost_swap_penalty + scenario.final_charge_cost
    assert solution.schedule
    assert math.isfinite(score.expected_cost)
    assert solution.optimal_cost <= score.stepped_optimum + 1e-5 * money + 1e-290


def test_a_price_of_next_to_nothing_costs_what_none_does():
    nearly_free = solve(load_scenario("summer", price=5e-17))
    free = solve(load_scenario("summer", price=0))

    assert nearly_free.optimal_cost == pytest.approx(free.optimal_cost, rel=1e-5)


JOB_SCRIPT = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
from evswap_baselines import solve, stepped_optimum
from evswap_gym import load_scenario
print("started", flush=True)
{job}
"""


@named_cases(
    "job",
    {
        "many states, on several threads": "solve(load_scenario('erlang5', horizon_hours=70, batteries=26))",
        "many events in one step": "solve(load_scenario('summer', demand=1e5, horizon_hours=8000, step_hours=4000))",
        "many actions": (
            "stepped_optimum(load_scenario('summer', batteries=900, chargers=900, demand=600, horizon_hours=60))"
        ),
    },
)
def test_ctrl_c_is_heard(job):
    """Each job takes longer than the time limit, so one that is deaf runs into it."""
    command = [sys.executable, "-c", JOB_SCRIPT.format(job=job)]

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1.5)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=20)
        finally:
            process.kill()

    assert b"KeyboardInterrupt" in errors


@named_cases(("name", "template"), {"TOML": ("deep.toml", "price = {}"), "JSON": ("deep.json", '{{"price": {}}}')})
@pytest.mark.parametrize("depth", [100, 5000])
def test_deep_nesting_gets_a_short_message(evswap, tmp_path, name, template, depth):
    (tmp_path / name).write_text(template.format("[" * depth + "]" * depth))

    output = evswap("solve", name)

    assert output.refuses(name)
    assert len(output.err) < 200
