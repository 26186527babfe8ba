"""Three simulators of a built station agree: the kernel, the reference, and one that only asks ``to_charge``."""

import math
from dataclasses import replace

import numpy as np
import pytest

from evswap_baselines import plan
from evswap_baselines.planning.targets import kernel
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_baselines.planning.targets.plans import course_of
from evswap_gym import InputError, load_scenario
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import reference
from evswap_gym.simulation.rack import Stage
from evswap_gym.simulation.station import station_of

STATION = {
    "batteries": 7,
    "chargers": 4,
    "charger_kw": 30,
    "lost_swap_penalty": 9,
    "horizon_hours": 12,
    "final_charge_cost": 2,
    "initial_depleted": 2,
    "charging": {"kind": "erlang", "phases": 2, "mean_hours": 0.8},
    "demand": {"every_hours": 3, "values": [2, 7, 4, 6]},
    "price": {"every_hours": 2, "values": [0.05, 0.2, -0.03, 0.1, 0.25, 0.05]},
    "power_limit": {"every_hours": 4, "values": [120, 60, 90]},
}
BUILDS = {
    "the paper's station": {},
    "cars wait": {"patience_minutes": 15},
    "a bay and no patience": {"swap_minutes": 6},
    "a bay and a queue": {"swap_minutes": 5, "patience_minutes": 12},
    "a fixed time": {"charge_hours": 0.75, "swap_minutes": 3, "patience_minutes": 60},
}


@pytest.fixture(scope="module")
def found():
    return plan(STATION, swap_minutes=5, patience_minutes=12)


def one_episode(build, seed):
    """Return a course, a random table, and one episode's cars and first state."""
    scenario = load_scenario(STATION)
    course = course_of(station_of(scenario), AsBuilt.of(scenario, **build), repeat=False)
    generator = np.random.default_rng(seed)
    targets = generator.integers(scenario.batteries + 1, size=len(course.block_starts))
    return course, targets, *course.draw_episodes(1, generator)


def in_the_reference(course, targets, cars, states):
    hours = [*states.hours_left[0, : STATION["initial_depleted"]], *cars.charge_hours]
    return reference.simulate(
        course.station,
        Piecewise(np.append(course.block_starts, course.total_hours), targets),
        cars.arrival_hours[:-1].tolist(),
        ([Stage(each)] for each in hours),
        patience_hours=cars.patience_hours,
        swap_hours=cars.swap_hours,
        charges_by_car=True,
    )


def under_a_controller(table, arrivals, first_charges, charges, patience, swap):
    """Run a station that knows nothing of targets. Return its cost of energy, and when it served each car."""
    left = [*first_charges] + [0.0] * (STATION["batteries"] - len(first_charges))
    coming = list(zip(arrivals, charges, strict=False))
    queue = []
    served_at = []
    bay = None
    now = cost = 0.0
    while now < STATION["horizon_hours"]:
        while coming and coming[0][0] <= now:
            queue.append(coming.pop(0))
        while (bay and bay[0] <= now) or (not bay and queue and 0.0 in left):
            if bay:
                left.append(bay[1])
                bay = None
            else:
                left.remove(0.0)
                bay = now + swap, queue.pop(0)[1]
                served_at.append(now)
        queue = [car for car in queue if car[0] + patience > now]
        charging = table.to_charge(now, left, len(queue))
        events = [math.floor(now) + 1, *(now + left[each] for each in charging), *(car[0] for car in coming[:1])]
        then = min(*events, *(car[0] + patience for car in queue), bay[0] if bay else math.inf)
        for each in charging:
            left[each] = 0.0 if left[each] - (then - now) < 1e-9 else left[each] - (then - now)
        cost += len(charging) * (then - now) * STATION["charger_kw"] * STATION["price"]["values"][int(now // 2)]
        now = then
    owed = sum(left) + (bay[1] if bay else 0)
    return cost + STATION["final_charge_cost"] * owed / STATION["charging"]["mean_hours"], served_at


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_serves_each_car_when_the_reference_does(build, seed):
    course, targets, cars, states = one_episode(build, seed)
    expected = in_the_reference(course, targets, cars, states)
    pieces = course.pieces()
    swap_starts = np.full(len(cars.arrival_hours), np.nan)

    (totals,) = kernel.advance(cars, states, pieces, targets, 0, len(pieces.block), True, swap_starts)

    cost = totals[kernel.CHARGING_COST] + course.final_cost_per_hour * totals[kernel.HOURS_OWED]
    lost = totals[kernel.PENALTIES] / STATION["lost_swap_penalty"] + totals[kernel.WAITING]
    assert swap_starts[~np.isnan(swap_starts)] == pytest.approx(expected.served_at_hours)
    assert lost == len(expected.lost_at_hours)
    assert cost == pytest.approx(expected.charging_cost)
    assert totals[kernel.CHARGER_HOURS] * STATION["charger_kw"] == pytest.approx(expected.energy_kwh)


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_station_that_only_asks_to_charge_does_what_the_reference_does(found, build, seed):
    course, targets, cars, states = one_episode(build, seed)
    expected = in_the_reference(course, targets, cars, states)
    table = replace(found, targets=targets[found.step_edges_hours[:-1].astype(int)])

    cost, served_at = under_a_controller(
        table,
        cars.arrival_hours[:-1],
        states.hours_left[0, : STATION["initial_depleted"]],
        cars.charge_hours,
        cars.patience_hours,
        cars.swap_hours,
    )

    assert served_at == pytest.approx(expected.served_at_hours)
    assert cost == pytest.approx(expected.charging_cost)


def test_the_predicted_cost_agrees_with_a_separate_simulation(found):
    generator = np.random.default_rng(1)
    costs = []
    for _ in range(400):
        by_period = [3 * (at + generator.random(generator.poisson(3 * rate))) for at, rate in enumerate([2, 7, 4, 6])]
        arrivals = np.sort(np.concatenate(by_period))
        charges = generator.gamma(2, 0.4, len(arrivals) + 2)
        cost, served_at = under_a_controller(found, arrivals, charges[:2], charges[2:], 12 / 60, 5 / 60)
        costs.append(cost + STATION["lost_swap_penalty"] * (len(arrivals) - len(served_at)))

    assert found.results[0].cost == pytest.approx(np.mean(costs), abs=3.5 * np.std(costs) / np.sqrt(len(costs)))


def test_waiting_cars_add_to_the_target_as_far_as_the_power_allows(found):
    table = replace(found, targets=np.full_like(found.targets, 2))
    hours_left = [0.9, 0.0, 0.3, 0.5, 0.7]

    assert table.to_charge(0, hours_left) == [2]
    assert table.to_charge(0, hours_left, waiting_cars=2) == [2, 3, 4]
    assert table.to_charge(5, hours_left, waiting_cars=2) == [2, 3]  # 60 kW feeds two chargers


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((13, [0.0]), "covers the hours from 0 to 12"),
        ((1, [-0.1]), "hours_left"),
        ((1, [0.0] * 8), "has 8 batteries"),
        ((1, [0.0], -1), "waiting_cars"),
    ],
)
def test_to_charge_names_a_bad_argument(found, arguments, cause):
    with pytest.raises(InputError, match=cause):
        found.to_charge(*arguments)
