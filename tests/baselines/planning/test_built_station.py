"""The compiled kernel against the reference simulator, and against a station that only asks ``to_charge``."""

import math

import numpy as np
import pytest

from bills import PEAK_CHARGES, SITE, STATION
from cases import named_cases
from evswap_baselines import plan
from evswap_baselines.planning.station import kernel
from evswap_baselines.planning.station.episodes import Episodes
from evswap_baselines.running.threads import ThreadPool
from evswap_gym import InputError
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import reference
from evswap_gym.simulation.reference import Stage
from evswap_gym.simulation.station import station_of

DRAWN_TIMES = {"charging": {"kind": "erlang", "phases": 2, "mean_hours": 0.9}, "initial_depleted": 2}
VARIANTS = {
    "the paper's station": DRAWN_TIMES | {"as_built": {}},
    "a queue and peak charges": {"peak_charges": PEAK_CHARGES},
    "hours in which charging does not pay": {"lost_swap_penalty": 6},
    "a limit that changes within steps": {"power_limit": {"every_hours": 0.8, "values": [130, 50, 0, 160]}},
    "a site": DRAWN_TIMES | {"site": SITE, "batteries": 12, "as_built": {"swap_minutes": 6, "patience_minutes": 20}},
    "a site with limits": {"site": SITE, "batteries": 12, "peak_charges": PEAK_CHARGES, "power_limit": 150},
}


@pytest.fixture(scope="module", params=VARIANTS)
def found(request):
    return plan(STATION | VARIANTS[request.param], episodes=2)


def one_episode(found, seed):
    """Return an episode's cars, and what the kernel does with them under the plan."""
    course = found.rows.course
    with ThreadPool(0) as threads:
        drawn = Episodes.draw(course, 1, np.random.default_rng(seed), threads)
        return drawn, drawn.play(drawn.first_states.copy(), course.measured, found.rows.orders(found.table))


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_does_what_the_reference_does(found, seed):
    course = found.rows.course
    drawn, played = one_episode(found, seed)
    initial = drawn.first_states.hours_left[0, : found.scenario.initial_depleted]
    by_step = (Piecewise(found.step_edges_hours, values) for values in (found.targets, found.use_surplus))

    episode = reference.simulate(
        station_of(found.scenario),
        next(by_step),
        drawn.cars.arrival_hours[:-1].tolist(),
        ([Stage(hours)] for hours in (*initial, *drawn.cars.charge_hours)),
        patience_hours=drawn.cars.patience_hours,
        swap_hours=drawn.cars.swap_hours,
        charges_by_car=True,
        meter=reference.Meter(found.limit, next(by_step), Piecewise(course.edges, course.other_kw)),
    )

    assert played.totals[0, kernel.SERVED] == episode.served_swaps
    assert played.totals[0, kernel.WAITED_HOURS] == pytest.approx(episode.waited_hours)
    assert played.lost.sum() + played.totals[0, kernel.WAITING] == len(episode.lost_at_hours)
    assert 40 * played.charger_hours[0] @ course.price == pytest.approx(episode.charging_cost)


def test_a_station_that_only_asks_to_charge_draws_the_same_power(found):
    course = found.rows.course
    drawn, played = one_episode(found, seed=0)
    cars = drawn.cars
    coming = list(zip(cars.arrival_hours, cars.charge_hours, strict=True))
    left = drawn.first_states.hours_left[0].tolist()
    queue = []
    bay = None
    charger_hours = np.zeros(len(course.lengths))

    now = 0.0
    for piece, end in enumerate(course.edges[1:]):
        while now < end:
            while coming[0][0] <= now:
                queue.append(coming.pop(0))
            while (bay and bay[0] <= now) or (not bay and queue and 0 in left):
                if bay:
                    left.append(bay[1])
                    bay = None
                else:
                    left.remove(0)
                    bay = now + cars.swap_hours, queue.pop(0)[1]
            queue = [car for car in queue if car[0] + cars.patience_hours > now]
            charging = found.to_charge(now, left, len(queue), course.other_kw[piece])
            leaving = queue[0][0] + cars.patience_hours if queue else math.inf
            then = min(
                end, coming[0][0], leaving, bay[0] if bay else math.inf, *(now + left[each] for each in charging)
            )
            for each in charging:
                left[each] = 0 if left[each] - (then - now) < 1e-9 else left[each] - (then - now)
            charger_hours[piece] += len(charging) * (then - now)
            now = then

    assert charger_hours == pytest.approx(played.charger_hours[0], abs=1e-6)


def test_the_variants_use_every_part_of_a_table():
    assert plan(STATION | VARIANTS["a site"], episodes=2).use_surplus.any()
    assert plan(STATION | VARIANTS["hours in which charging does not pay"], episodes=2).limits_kw.min() == 0


@named_cases(
    ("arguments", "cause"),
    {
        "after the end": ((30, [0.0], 0, 0), "covers the hours from 0 to 24"),
        "a negative time left": ((1, [-1.0], 0, 0), "hours_left"),
        "too many batteries": ((1, [0.0] * 7, 0, 0), "has 7 batteries"),
        "half a car": ((1, [0.0], 0.5, 0), "waiting_cars"),
        "nothing on the site": ((1, [0.0]), "other_kw"),
    },
)
def test_to_charge_names_a_bad_argument(arguments, cause):
    found = plan(STATION | {"site": {"load": 5}, "price": 0.1, "horizon_hours": 24}, episodes=2)

    with pytest.raises(InputError, match=cause):
        found.to_charge(*arguments)
