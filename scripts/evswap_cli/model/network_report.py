"""What ``evswap solve`` reports for a network."""

from pathlib import Path
from typing import Any

import numpy as np

from evswap_baselines import NetworkSolution, Score, evaluate
from evswap_baselines.scoring.result.power import lagrangian_kw
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import number, print_facts, print_json, print_rounded_horizon, print_table, time_zone_in_words

_STATIONS_SHOWN = 30
_BLOCK_HOURS = 3


def report_network(name: str, solution: NetworkSolution, plot: Path | None, csv: Path | None, as_json: bool) -> None:
    """Print a network's bound and what sharing saves, and save each station's power."""
    network = solution.scenario
    benchmark = evaluate("lagrangian", network)
    achieved = benchmark.expected_cost
    if solution.optimal_cost is not None:
        achieved = solution.optimal_cost
    saving = solution.fixed_shares_cost - achieved
    if as_json:
        figures = {
            "scenario": name,
            "stations": len(network.stations),
            "lower_bound": solution.lower_bound,
            "optimal_cost": solution.optimal_cost,
            "lagrangian_cost": benchmark.expected_cost,
            "lagrangian_half_width": benchmark.half_width,
            "fixed_shares_cost": solution.fixed_shares_cost,
            "fixed_shares": solution.fixed_shares.tolist(),
            "saving": saving,
            "note": solution.note,
            "timezone": network.stations[0].timezone,
            "prices": _price_rows(solution),
            "power": _power_by_station(solution),
        }
        print_json(figures)
    else:
        _print_network(name, solution, benchmark, saving)
        _print_stations(solution)
    save_table(csv, lambda: _power_rows(solution))
    save_plot(plot, lambda figures: figures.network_figure(solution))


def _price_rows(solution: NetworkSolution) -> list[dict[str, Any]]:
    label = solution.scenario.stations[0].clock().label
    columns = (solution.step_edges_hours[:-1], solution.limit_kw, solution.prices_per_kw_hour)
    return [
        {"start": label(hours), "start_hours": hours, "limit_kw": limit, "price_per_kw_hour": price}
        for hours, limit, price in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _power_by_station(solution: NetworkSolution) -> list[dict[str, Any]]:
    """Return each station's share of the power under the lagrangian policy, and its mean kW in each step."""
    power = lagrangian_kw(solution.scenario)
    means = np.average(power, axis=0, weights=np.diff(solution.step_edges_hours))
    return [
        {"station": name, "share": float(mean / (means.sum() or 1)), "mean_kw": float(mean), "kw": steps.tolist()}
        for name, mean, steps in zip(solution.scenario.names, means, power.T, strict=True)
    ]


def _power_rows(solution: NetworkSolution) -> list[dict[str, Any]]:
    """Add two columns for each station: its mean kW in the step, and its share of all the stations' kW."""
    stations = _power_by_station(solution)
    rows = _price_rows(solution)
    for step, row in enumerate(rows):
        total_kw = sum(each["kw"][step] for each in stations)
        row |= {f"mean kW of {each['station']}": each["kw"][step] for each in stations}
        row |= {f"share of {each['station']}": each["kw"][step] / (total_kw or 1) for each in stations}
    return rows


def _print_stations(solution: NetworkSolution) -> None:
    """Print each station's share of the power, and its schedule by the time of day."""
    stations = _power_by_station(solution)[:_STATIONS_SHOWN]
    shares = []
    for each, fixed in zip(stations, solution.fixed_shares, strict=False):
        power = number(each["mean_kw"], 0), number(max(each["kw"]), 0)
        shares.append((each["station"], f"{fixed:.1%}", f"{each['share']:.1%}", *power))
    print()
    print_table(("station", "best fixed share", "share granted", "mean kW", "in its busiest step"), shares)

    edges = solution.step_edges_hours
    hours_of_day = solution.scenario.stations[0].clock().hours_of_day(edges[:-1])
    block_starts = hours_of_day // _BLOCK_HOURS * _BLOCK_HOURS
    hours_in_block = {start: np.diff(edges) * (block_starts == start) for start in np.unique(block_starts).tolist()}
    schedules = [
        (each["station"], *(number(np.average(each["kw"], weights=hours), 0) for hours in hours_in_block.values()))
        for each in stations
    ]
    print()
    print_table(("mean kW from", *(f"{start:02}:00" for start in hours_in_block)), schedules)
    if len(solution.fixed_shares) > _STATIONS_SHOWN:
        print(f"... and {len(solution.fixed_shares) - _STATIONS_SHOWN:,} more stations")
    print("The power granted is a simulated mean under the lagrangian policy. --csv has it for each step.")


def _print_network(name: str, solution: NetworkSolution, benchmark: Score, saving: float) -> None:
    stations = solution.scenario.stations
    print(
        f"{name}: {len(stations):,} stations, {sum(each.batteries for each in stations):,} batteries, "
        f"{sum(each.chargers for each in stations):,} chargers, {solution.step_edges_hours[-1]:g} h"
    )
    print(time_zone_in_words(stations[0]))
    print_rounded_horizon(solution.scenario)
    facts = {"lower bound": number(solution.lower_bound)}
    if solution.optimal_cost is not None:
        facts["optimal cost"] = number(solution.optimal_cost)
    facts["lagrangian policy"] = number(benchmark.expected_cost)
    if benchmark.method != "exact":
        facts["lagrangian policy"] += f" ± {number(benchmark.half_width)}, simulated"
    facts["best fixed shares"] = number(solution.fixed_shares_cost)
    facts["sharing saves"] = number(saving)
    if abs(solution.fixed_shares_cost) > 0.005:
        facts["sharing saves"] += f" ({saving / abs(solution.fixed_shares_cost):z.1%})"
    if solution.optimal_cost is None:
        most = solution.fixed_shares_cost - solution.lower_bound
        facts["sharing saves"] += f" with that policy, and at most {number(most)} with any"
    highest = max(_price_rows(solution), key=lambda row: row["price_per_kw_hour"])
    facts["one more kW"] = "is worth nothing, as the limit does not bind"
    if highest["price_per_kw_hour"] > 1e-9:
        facts["one more kW"] = f"is worth up to {highest['price_per_kw_hour']:.3g} an hour, at {highest['start']}"
    elif solution.limit_kw.min() < (charger_kw := max(each.charger_kw for each in stations)):
        facts["one more kW"] = f"has no price, but at times the limit is too low for one charger of {charger_kw:g} kW"
    print()
    print_facts(facts)
    if solution.note:
        print(f"\n{solution.note}")
