"""The HJB solver against tests/reference_solver.py, which shares no code with it."""

import pytest

from cases import named_cases
from evswap_baselines import solve
from reference_solver import optimal_cost
from stations import CHARGING_KINDS, awkward_station


@named_cases(
    "charging",
    {
        "one phase": {"kind": "phase_type", "initial": [1], "rates": [[-1.25]]},
        "a fast and a slow phase": {"kind": "phase_type", "initial": [0.8, 0.2], "rates": [[-3, 0], [0, -0.4]]},
        "phases that loop": CHARGING_KINDS["looping"]["charging"],
    },
)
def test_the_solver_meets_the_plain_one(charging):
    arrival_rates = [3, 0, 6]
    prices = [0.06, -0.04, 0.2]
    scenario = awkward_station(
        batteries=3,
        chargers=2,
        horizon_hours=3.9,
        initial_depleted=0,
        charging=charging,
        demand={"values": arrival_rates, "every_hours": 1.3},
        price={"values": prices, "every_hours": 1.3},
    )
    pieces = [(1.3, rate, scenario.charger_kw * price) for rate, price in zip(arrival_rates, prices, strict=True)]
    expected = optimal_cost(
        batteries=3, chargers=2, penalty=5, initial=charging["initial"], rates=charging["rates"], pieces=pieces
    )

    assert solve(scenario).optimal_cost == pytest.approx(expected, rel=3e-6)
