"""The numbers behind each figure of section 6."""

import time
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import count_states
from evswap_baselines.policies.approximation import approximate
from evswap_baselines.scoring.scores import evaluate
from evswap_baselines.solvers.certificates import certify
from evswap_baselines.solvers.solution import Solution, schedule_rows
from evswap_baselines.solving import solve
from evswap_gym import Scenario, load_scenario
from evswap_gym.simulation.station import station_of

Rows = list[dict[str, Any]]

MEAN_HOURS = 0.78
APPROXIMATIONS = ("exponential", "erlang-mixture")


def _scenario(name: str, quick: bool, **overrides: Any) -> Scenario:
    return load_scenario(name, **overrides, **({"horizon_hours": 24} if quick else {}))


def setting(name: str) -> tuple[Solution, Rows]:
    """Run section 6.2: the marginal costs, threshold and certificate at each step."""
    solution = solve(name)
    periods = certify(name).periods
    station = solution.solved.station
    rows = []
    for time_hours in station.step_edges[:-1].tolist():
        charge = station.charger_cost.at(np.array([time_hours]))[0] * station.phases.mean_hours
        marginal = {f"marginal_cost_{i}": cost for i, cost in enumerate(solution.marginal_costs(time_hours), 1)}
        verdict = next(period.verdict for period in periods if time_hours < period.end_hours)
        threshold = solution.threshold(time_hours)
        rows.append(
            {"time_hours": time_hours, "charge_cost": charge, "threshold": threshold, "certificate": verdict} | marginal
        )
    return solution, rows


def projected_thresholds(quick: bool) -> tuple[dict[str, Solution], Rows]:
    """Run section 6.3.1. The fine step sets the times at which the threshold is read off."""
    solutions = {name: solve(_scenario(name, quick, step_hours=0.05)) for name in ("erlang3", "h2")}
    return solutions, [{"scenario": name, **row} for name, each in solutions.items() for row in schedule_rows(each)]


def variability(quick: bool) -> Rows:
    """Run section 6.3.2: the optimal cost and its split against the SCV."""
    distributions = {1 / k: {"kind": "erlang", "phases": k} for k in ((2, 1) if quick else (5, 3, 2, 1))}
    distributions |= {scv: {"kind": "hyperexponential", "scv": scv} for scv in ((2, 10) if quick else (2, 3, 5, 10))}
    rows = []
    for name in ("summer", "busy"):
        for scv, distribution in distributions.items():
            solution = solve(_scenario(name, quick, charging=distribution | {"mean_hours": MEAN_HOURS}))
            costs = {key: getattr(solution, key) for key in ("optimal_cost", "charging_cost", "lost_demand_cost")}
            rows.append({"setting": name, "scv": scv} | costs)
    return rows


def bimodal(quick: bool) -> Rows:
    """Run section 6.3.3: each model's optimum and solve time, and its policy's cost on the true station."""
    solve(load_scenario("grid-exponential", horizon_hours=1))  # so that no time includes loading the kernels
    rows = []
    for scv in (2, 4) if quick else (2, 4, 6, 8, 10):
        true = _scenario("bimodal", quick, charging={"kind": "bimodal", "mean_hours": MEAN_HOURS, "scv": scv})
        for model in ("bimodal", *APPROXIMATIONS):
            scenario = true if model == "bimodal" else approximate(true, model)
            started = time.perf_counter()
            optimal_cost = solve(scenario, cache=False).optimal_cost
            seconds = round(time.perf_counter() - started, 3)
            cost = optimal_cost if model == "bimodal" else evaluate(f"hjb-{model}", true, exact=True).expected_cost
            case = {"scv": scv, "model": model, "states": count_states(station_of(scenario))}
            rows.append(case | {"optimal_cost": optimal_cost, "cost_on_bimodal": cost, "solve_seconds": seconds})
    return rows
