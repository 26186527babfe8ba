import pytest

from evswap_baselines import solve
from reference_solver import optimal_cost
from stations import LAWS, awkward


@pytest.mark.parametrize(
    "charging",
    [
        {"kind": "phase_type", "initial": [1], "rates": [[-1.25]]},
        {"kind": "phase_type", "initial": [0.8, 0.2], "rates": [[-3, 0], [0, -0.4]]},
        LAWS["looping"]["charging"],
    ],
)
def test_the_solver_meets_the_plain_one(charging):
    demand, prices = [3, 0, 6], [0.06, -0.04, 0.2]
    keys = {"demand": {"values": demand, "every_hours": 1.3}, "price": {"values": prices, "every_hours": 1.3}}
    scenario = awkward(batteries=3, chargers=2, horizon_hours=3.9, initial_depleted=0, charging=charging, **keys)
    pieces = [(1.3, rate, 40 * price) for rate, price in zip(demand, prices, strict=True)]
    expected = optimal_cost(3, 2, 5, charging["initial"], charging["rates"], pieces)
    assert solve(scenario).optimal_cost == pytest.approx(expected, rel=3e-6)


def test_the_long_run_schedule_does_not_depend_on_the_start():
    """The station is closed at night, so on its first night there is nothing to charge."""
    keys = {
        "demand": {"daily": {"07:00": 1.0, "22:00": 0}},
        "price": {"daily": {"00:00": 0.05, "07:00": 0.3}},
        "lost_swap_penalty": 12,
        "step_hours": 0.25,
    }
    full, empty = (awkward("erlang", horizon_hours=24, initial_depleted=number, **keys) for number in (0, 4))
    fifth_night = solve(awkward("erlang", horizon_hours=240, **keys)).threshold(99)
    assert solve(full, repeat=True).threshold(3) == solve(empty, repeat=True).threshold(3) == fifth_night == 1
