"""The solvers against closed forms, and against plain implementations that try every choice."""

from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from evswap_baselines import evaluate, solve, stepped_optimum
from evswap_gym import Function, InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import LAWS, awkward, random_station


def moved(state, source=None, target=None):
    return tuple(count - (phase == source) + (phase == target) for phase, count in enumerate(state))


def brute_force_hjb(scenario, states, demand, cost, jumps):
    """V(0), minimising over every feasible allocation, and the Hamiltonian of one allocation."""
    phases, index = scenario.charging.to_phases(1), {state: row for row, state in enumerate(states)}
    places = range(len(phases))

    def slope(values, time, state, chargers):
        def change(source, target):
            return values[index[moved(state, source, target)]] - values[index[state]]

        full = sum(state) == scenario.batteries
        arrival = scenario.lost_swap_penalty if full else sum(phases.initial[j] * change(None, j) for j in places)
        return demand(time) * arrival + sum(
            chargers[j] * (cost(time) + sum(rate * change(j, k) for k, rate in enumerate(phases.move_rates[j])))
            for j in places
            if chargers[j]
        )

    def best(values, time, state):
        choices = (each for each in product(*(range(count + 1) for count in state)) if sum(each) <= scenario.chargers)
        return min(slope(values, time, state, each) for each in choices)

    values, edges = np.zeros(len(states)), [scenario.horizon_hours, *jumps[::-1], 0]
    for end, start in pairwise(edges):

        def derivative(time, values, start=start, end=end):
            return [-best(values, np.clip(time, start + 1e-12, end - 1e-12), state) for state in states]

        values = solve_ivp(derivative, (end, start), values, rtol=1e-9, atol=1e-10).y[:, -1]
    return values, best, slope


@pytest.mark.parametrize("law", ["exponential", "erlang", "hyperexponential", "looping"])
def test_ranking_equals_brute_force(law):
    scenario = awkward(law, batteries=3, chargers=2, horizon_hours=2.7, demand=3)
    solution = solve(scenario, tolerance=1e-9)
    states = list(map(tuple, solution.states.tolist()))
    values, best, slope = brute_force_hjb(
        scenario, states, lambda time: 3, lambda time: 40 * [0.06, 0.2, -0.04][int(time / 0.9)], [0.9, 1.8]
    )
    assert solution.value(0) == pytest.approx(values, abs=2e-6)
    for time in (0.3, 1.2, 2.0):
        now = solution.value(time)
        for state, chargers in zip(states, solution.allocation(time), strict=True):
            assert slope(now, time, state, chargers) == pytest.approx(best(now, time, state))


def test_smooth_rates():
    def demand(time):
        return 4 + 3 * np.sin(time)

    def price(time):
        return 0.1 + 0.08 * np.cos(2 * time) + 0.05 * (time > 1.234)

    scenario = awkward(horizon_hours=5, demand=demand, price=Function(price, jumps=[1.234]))
    values, *_ = brute_force_hjb(scenario, [(i,) for i in range(5)], demand, lambda time: 40 * price(time), [1.234])
    assert solve(scenario).optimal_cost == pytest.approx(values[1], rel=2e-6)


def test_grid_equals_brute_force_over_batteries():
    """Here a state lists each depleted battery's steps left."""
    law = {"kind": "discrete", "hours": [0.35, 1.05], "probabilities": [0.3, 0.7]}
    scenario = awkward(charging=law, batteries=3, chargers=2, horizon_hours=3.5, initial_depleted=0)
    pieces = station_of(scenario).timetable.pieces[:, 0, :3]

    @cache
    def value(step, left):
        if step == len(pieces):
            return 0.0
        hours, rate, cost = pieces[step]
        ready, arrivals = 3 - len(left), stats.poisson(rate * hours)
        served = [*arrivals.pmf(range(ready)), arrivals.sf(ready - 1)]
        lost = rate * hours - np.dot(served, range(ready + 1))
        newcomers = Counter()
        for count, probability in enumerate(served):
            for times in product((1, 3), repeat=count):
                newcomers[times] += probability * np.prod([0.3 if each == 1 else 0.7 for each in times])

        def after(chosen):
            rest = [steps - (place in chosen) for place, steps in enumerate(left)]
            return sum(
                probability * value(step + 1, tuple(sorted(filter(None, [*rest, *new]))))
                for new, probability in newcomers.items()
            )

        choices = [each for size in range(3) for each in combinations(range(len(left)), size)]
        return 5 * lost + min(len(chosen) * cost * hours + after(chosen) for chosen in choices)

    assert solve(scenario).optimal_cost == pytest.approx(value(0, ()), rel=1e-12)


def test_when_charging_never_pays_the_cost_is_a_poisson_tail():
    solution = solve(awkward(price=1, demand=0.5, initial_depleted=0))
    assert solution.optimal_cost == pytest.approx(5 * stats.poisson(5).expect(lambda k: np.maximum(k - 4, 0)), rel=1e-6)
    assert [each.threshold for each in solution.schedule] == [5]


def test_switching_time_of_one_battery():
    """With the charger off, Δ(t) = π (1 - exp(-λ (T - t))), and it goes on where that passes e / μ."""
    on, off = solve(awkward(batteries=1, demand=2, price=0.1)).schedule
    assert (on.threshold, off.threshold) == (1, 2)
    assert off.start_hours == pytest.approx(10 + np.log(1 - 0.1 * 40 * 0.8 / 5) / 2, abs=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        {"kind": "phase_type", "initial": [1], "rates": [[-1.25]]},
        {"kind": "erlang", "phases": 1, "mean_hours": 0.8},
        {"kind": "hyperexponential", "probabilities": [0.3, 0.7], "means_hours": [0.8, 0.8]},
        {"kind": "phase_type", "initial": [1, 0], "rates": [[-3.25, 2], [1, -2.25]]},
    ],
)
def test_exponential_in_disguise(law):
    assert solve(awkward(charging=law)).optimal_cost == pytest.approx(solve(awkward()).optimal_cost, rel=2e-6)
    assert stepped_optimum(awkward(charging=law)) == pytest.approx(stepped_optimum(awkward()), rel=1e-10)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_the_tolerance_is_met(tolerance):
    scenarios = [random_station(seed, step_hours=[0.25, 4][seed % 2]) for seed in range(30)]
    scenarios += [random_station(seed, horizon_hours=1, initial_depleted=2) for seed in range(30)]
    for scenario in [*scenarios, awkward("looping"), load_scenario("premium", lost_swap_penalty=1e4)]:
        exact = solve(scenario, tolerance=1e-11).optimal_cost
        assert solve(scenario, tolerance=tolerance).optimal_cost == pytest.approx(
            exact, rel=tolerance, abs=tolerance * scenario.lost_swap_penalty / 30
        )


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases"])
@pytest.mark.parametrize("law", LAWS)
def test_optimum_then_stepped_optimum_then_hjb_policy(law, mode):
    hjb, optimal = (evaluate(name, awkward(law), mode) for name in ("hjb", "optimal"))
    assert optimal.expected_cost == pytest.approx(optimal.stepped_optimum, rel=1e-10)
    assert optimal.optimal_cost <= optimal.stepped_optimum <= hjb.expected_cost + 1e-9


@pytest.mark.parametrize(("law", "mode"), [("exponential", "threshold"), ("hyperexponential", "phases")])
def test_with_short_steps_the_hjb_policy_reaches_the_optimum_and_its_split(law, mode):
    scenario = awkward(law, step_hours=0.002, chargers=4)
    score, solution = evaluate("hjb", scenario, mode), solve(scenario)
    assert 0 <= score.gap_percent < 0.05
    assert score.charging_cost == pytest.approx(solution.charging_cost, rel=5e-3)


def test_values_are_kept_only_when_small_or_asked_for():
    scenario = load_scenario("erlang3", horizon_hours=60)
    with pytest.raises(InputError, match="keep_values"):
        solve(scenario).value(0)
    kept = solve(scenario, keep_values=True)
    assert kept.value(0)[0] == kept.optimal_cost


def test_projected_threshold():
    solution = solve("h2")
    assert [solution.threshold(time) for time in (0, 5, 16, 30)] == [1, 1, 24, 1]
    opens_late = solve(load_scenario("h2", demand={"daily": {"00:00": 0, "05:00": 10}}, horizon_hours=12))
    assert [opens_late.threshold(time) for time in (4.9, 5)] == [24, 1]  # until 05:00 there is nothing to charge


@pytest.mark.parametrize("law", ["exponential", "looping", "bimodal"])
def test_the_number_of_threads_changes_nothing(law, monkeypatch):
    alone = solve(awkward(law), cache=False)
    monkeypatch.setattr("evswap_baselines.running.threads.cores", lambda: 3)
    monkeypatch.setattr("evswap_baselines.running.threads._MIN_WORK_PER_THREAD", 1)
    shared = solve(awkward(law), cache=False)
    assert (shared.charging_cost, shared.schedule) == (alone.charging_cost, alone.schedule)
    assert np.array_equal(shared.value(0), alone.value(0))
