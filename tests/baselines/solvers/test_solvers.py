"""The solvers against closed forms, and against plain implementations that try every choice."""

from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from cases import named_cases
from evswap_baselines import evaluate, solve, stepped_optimum
from evswap_gym import Function, InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import CHARGING_KINDS, CONTINUOUS_KINDS, awkward_station, random_station


class BruteForceHjb:
    """The HJB equations with a minimum over every feasible allocation of the chargers, and no ranking.

    A state is the number of depleted batteries in each phase. ``demand`` and ``price`` are functions of the time.
    """

    def __init__(self, scenario, states, demand, price):
        self.scenario = scenario
        self.phases = scenario.charging.to_phases(1)
        self.number_of = {state: number for number, state in enumerate(states)}
        self.demand = demand
        self.price = price

    def _change(self, values, state, source, target):
        """Return what V gains when one battery moves. A place that is no phase means "ready"."""
        moved = tuple(count - (phase == source) + (phase == target) for phase, count in enumerate(state))
        return values[self.number_of[moved]] - values[self.number_of[state]]

    def hamiltonian(self, values, time, state, allocation):
        if sum(state) == self.scenario.batteries:
            per_arrival = self.scenario.lost_swap_penalty
        else:
            per_arrival = sum(
                probability * self._change(values, state, None, phase)
                for phase, probability in enumerate(self.phases.initial)
            )
        total = self.demand(time) * per_arrival
        for phase in np.flatnonzero(allocation):
            rates = enumerate(self.phases.move_rates[phase])
            drift = sum(rate * self._change(values, state, phase, target) for target, rate in rates)
            total += allocation[phase] * (self.scenario.charger_kw * self.price(time) + drift)
        return total

    def least_hamiltonian(self, values, time, state):
        allocations = product(*(range(count + 1) for count in state))
        feasible = [each for each in allocations if sum(each) <= self.scenario.chargers]
        return min(self.hamiltonian(values, time, state, each) for each in feasible)

    def start_values(self, jumps):
        """Return V(0), integrated from one jump of the rates to the next."""

        def derivative(time, values, start, end):
            inside = np.clip(time, start + 1e-12, end - 1e-12)
            return [-self.least_hamiltonian(values, inside, state) for state in self.number_of]

        values = np.zeros(len(self.number_of))
        for end, start in pairwise([self.scenario.horizon_hours, *jumps[::-1], 0]):
            values = solve_ivp(derivative, (end, start), values, args=(start, end), rtol=1e-9, atol=1e-10).y[:, -1]
        return values


@pytest.mark.parametrize("kind", CONTINUOUS_KINDS)
def test_ranking_the_phases_is_as_good_as_trying_every_allocation(kind):
    scenario = awkward_station(kind, batteries=3, chargers=2, horizon_hours=2.7, demand=3)

    solution = solve(scenario, tolerance=1e-9)

    states = list(map(tuple, solution.states.tolist()))
    brute_force = BruteForceHjb(scenario, states, lambda time: 3, lambda time: [0.06, 0.2, -0.04][int(time / 0.9)])
    assert solution.value(0) == pytest.approx(brute_force.start_values(jumps=[0.9, 1.8]), abs=2e-6)
    for time in (0.3, 1.2, 2.0):
        values = solution.value(time)
        for state, allocation in zip(states, solution.allocation(time), strict=True):
            least = brute_force.least_hamiltonian(values, time, state)
            assert brute_force.hamiltonian(values, time, state, allocation) == pytest.approx(least)


def test_smooth_rates_with_a_jump_are_solved_to_the_tolerance():
    def demand(time):
        return 4 + 3 * np.sin(time)

    def price(time):
        return 0.1 + 0.08 * np.cos(2 * time) + 0.05 * (time > 1.234)

    scenario = awkward_station(horizon_hours=5, demand=demand, price=Function(price, jumps=[1.234]))
    states = [(depleted,) for depleted in range(5)]
    expected = BruteForceHjb(scenario, states, demand, price).start_values(jumps=[1.234])[scenario.initial_depleted]

    assert solve(scenario).optimal_cost == pytest.approx(expected, rel=2e-6)


def test_the_grid_solver_is_as_good_as_trying_every_set_of_batteries():
    """Here a state lists the steps that each depleted battery has left. A charge takes 1 step or 3."""
    scenario = awkward_station("discrete", batteries=3, chargers=2, horizon_hours=3.5, initial_depleted=0)
    probability_of_steps = {1: 0.3, 3: 0.7}
    steps = station_of(scenario).timetable.pieces[:, 0, :3]

    @cache
    def value(step, steps_left):
        if step == len(steps):
            return 0.0
        hours, arrival_rate, charger_cost = steps[step]
        ready = scenario.batteries - len(steps_left)
        arrivals = stats.poisson(arrival_rate * hours)
        served_probabilities = [*arrivals.pmf(range(ready)), arrivals.sf(ready - 1)]
        lost = arrival_rate * hours - np.dot(served_probabilities, range(ready + 1))
        newcomers = Counter()
        for served, probability in enumerate(served_probabilities):
            for lengths in product(probability_of_steps, repeat=served):
                newcomers[lengths] += probability * np.prod([probability_of_steps[each] for each in lengths])

        def cost_of_charging(chosen):
            cost = len(chosen) * charger_cost * hours
            remaining = [left - (battery in chosen) for battery, left in enumerate(steps_left)]
            unfinished = [left for left in remaining if left]
            for lengths, probability in newcomers.items():
                cost += probability * value(step + 1, tuple(sorted([*unfinished, *lengths])))
            return cost

        batteries = range(len(steps_left))
        choices = [chosen for size in range(scenario.chargers + 1) for chosen in combinations(batteries, size)]
        return scenario.lost_swap_penalty * lost + min(map(cost_of_charging, choices))

    assert solve(scenario).optimal_cost == pytest.approx(value(0, ()), rel=1e-12)


def test_where_charging_never_pays_the_cost_is_a_poisson_tail():
    station = awkward_station(price=1, demand=0.5, initial_depleted=0)
    lost_swaps = stats.poisson(0.5 * 10).expect(lambda arrivals: np.maximum(arrivals - station.batteries, 0))

    solution = solve(station)

    assert solution.optimal_cost == pytest.approx(station.lost_swap_penalty * lost_swaps, rel=1e-6)
    assert [period.threshold for period in solution.schedule] == [station.batteries + 1]


def test_one_battery_stops_charging_when_the_closed_form_says():
    """With the charger off, Δ(t) = π (1 - exp(-λ (T - t))), and it goes on where that passes e / μ."""
    cost_of_a_charge = 0.1 * 40 * 0.8

    on, off = solve(awkward_station(batteries=1, demand=2, price=0.1)).schedule

    assert on.threshold == 1
    assert off.threshold == 2
    assert off.start_hours == pytest.approx(10 + np.log(1 - cost_of_a_charge / 5) / 2, abs=1e-3)


@named_cases(
    "charging",
    {
        "one phase": {"kind": "phase_type", "initial": [1], "rates": [[-1.25]]},
        "Erlang-1": {"kind": "erlang", "phases": 1, "mean_hours": 0.8},
        "two equal means": {"kind": "hyperexponential", "probabilities": [0.3, 0.7], "means_hours": [0.8, 0.8]},
        "two phases that end at one rate": {"kind": "phase_type", "initial": [1, 0], "rates": [[-3.25, 2], [1, -2.25]]},
    },
)
def test_exponential_charging_in_disguise_costs_the_same(charging):
    plain = awkward_station("exponential")
    disguised = awkward_station(charging=charging)

    assert solve(disguised).optimal_cost == pytest.approx(solve(plain).optimal_cost, rel=2e-6)
    assert stepped_optimum(disguised) == pytest.approx(stepped_optimum(plain), rel=1e-10)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_the_tolerance_is_met(tolerance):
    short_steps = [random_station(seed, step_hours=0.25) for seed in range(0, 30, 2)]
    long_steps = [random_station(seed, step_hours=4) for seed in range(1, 30, 2)]
    short_horizons = [random_station(seed, horizon_hours=1, initial_depleted=2) for seed in range(30)]
    others = [awkward_station("looping"), load_scenario("premium", lost_swap_penalty=1e4)]

    for scenario in short_steps + long_steps + short_horizons + others:
        exact = solve(scenario, tolerance=1e-11).optimal_cost
        found = solve(scenario, tolerance=tolerance).optimal_cost
        assert found == pytest.approx(exact, rel=tolerance, abs=tolerance * scenario.lost_swap_penalty / 30)


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_the_optimum_is_below_the_stepped_optimum_and_that_below_the_hjb_policy(kind, mode):
    hjb = evaluate("hjb", awkward_station(kind), mode)
    optimal = evaluate("optimal", awkward_station(kind), mode)

    assert optimal.expected_cost == pytest.approx(optimal.stepped_optimum, rel=1e-10)
    assert optimal.optimal_cost <= optimal.stepped_optimum <= hjb.expected_cost + 1e-9


@pytest.mark.parametrize(("kind", "mode"), [("exponential", "threshold"), ("hyperexponential", "phases")])
def test_with_short_steps_the_hjb_policy_reaches_the_optimum_and_its_split(kind, mode):
    scenario = awkward_station(kind, step_hours=0.002, chargers=4)

    score = evaluate("hjb", scenario, mode)

    assert 0 <= score.gap_percent < 0.05
    assert score.charging_cost == pytest.approx(solve(scenario).charging_cost, rel=5e-3)


def test_a_large_table_of_values_is_kept_only_on_request():
    scenario = load_scenario("erlang3", horizon_hours=60)

    by_default = solve(scenario)
    on_request = solve(scenario, keep_values=True)

    with pytest.raises(InputError, match="keep_values"):
        by_default.value(0)
    assert on_request.value(0)[0] == on_request.optimal_cost


def test_the_projected_threshold_of_two_phases_stops_for_the_peak():
    solution = solve("h2")

    assert [solution.threshold(time) for time in (0, 5, 16, 30)] == [1, 1, 24, 1]


def test_the_projected_threshold_counts_only_states_that_can_be_reached():
    opens_at_five = load_scenario("h2", demand={"daily": {"00:00": 0, "05:00": 10}}, horizon_hours=12)

    solution = solve(opens_at_five)

    assert solution.threshold(4.9) == 24  # there is nothing to charge yet
    assert solution.threshold(5) == 1


@pytest.mark.parametrize("kind", ["exponential", "looping", "bimodal"])
def test_the_number_of_threads_changes_nothing(kind, monkeypatch):
    on_one_thread = solve(awkward_station(kind), cache=False)
    monkeypatch.setattr("evswap_baselines.running.threads.cores", lambda: 3)
    monkeypatch.setattr("evswap_baselines.running.threads._MIN_WORK_PER_THREAD", 1)

    on_three = solve(awkward_station(kind), cache=False)

    assert on_three.charging_cost == on_one_thread.charging_cost
    assert on_three.schedule == on_one_thread.schedule
    assert np.array_equal(on_three.value(0), on_one_thread.value(0))
