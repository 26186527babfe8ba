"""What ``evswap solve`` reports for one station."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from evswap_baselines import Certificates, Solution
from evswap_baselines.mdp.forward import evaluate_on_off, smallest_mode
from evswap_baselines.mdp.states import count_states
from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.solvers.certificates import certificates_of, why_no_certificates
from evswap_baselines.solvers.solution import schedule_rows
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import number, print_facts, print_json, print_rounded_horizon, print_table, time_zone_in_words
from evswap_gym import Scenario
from evswap_gym.simulation.dispatch import Dispatch

_PERIODS_SHOWN = 12
_REGIMES_SHOWN = 4


def report_station(
    name: str,
    scenario: Scenario,
    solution: Solution,
    stepped: dict[str, float],
    plot: Path | None,
    csv: Path | None,
    as_json: bool,
) -> None:
    """Print an optimum, its schedule and the paper's certificates. ``stepped`` has the stepped optimum of a mode.

    A cached solution may hold an equal scenario, so only ``scenario`` says whether the time zone was guessed.
    """
    station = solution.solved.station
    repeats = solution.repeating_cost is not None
    always_on = certificates = None
    if not why_too_slow(station, Dispatch.of(station, smallest_mode(station))):
        always_on = evaluate_on_off(station, True).cost
    cause = why_no_certificates(station)
    if not cause and not repeats:
        certificates = certificates_of(station)
    rows = schedule_rows(solution)
    save_table(csv, lambda: rows)
    save_plot(plot, lambda figures: figures.solution_figure(solution))
    if as_json:
        costs = ("optimal_cost", "charging_cost", "lost_demand_cost", "served_share")
        figures = {
            "scenario": name,
            **{key: getattr(solution, key) for key in costs},
            "always_on_cost": always_on,
            "saving": None if always_on is None else always_on - solution.optimal_cost,
            "horizon_hours": station.horizon_hours,
            "steps": station.steps,
            "states": count_states(station),
            "certificates": certificates and asdict(certificates),
            **{key: value for key, value in vars(solution).items() if key.startswith("repeating") and repeats},
            "stepped_optimum": next(iter(stepped.values()), None),
            "timezone": scenario.timezone,
            "schedule": rows,
        }
        print_json(figures)
        return
    _print_summary(name, scenario, solution, always_on, stepped)
    if repeats:
        _print_long_run(solution)
    _print_schedule(rows, scenario.batteries, projected=not solution.solved.is_a_threshold)
    if certificates:
        _print_certificates(certificates, station.clock.label)
    elif cause:
        print(f"\n{cause[0].upper()}{cause[1:]}.")


def _print_summary(
    name: str, scenario: Scenario, solution: Solution, always_on: float | None, stepped: dict[str, float]
) -> None:
    station = solution.solved.station
    print(
        f"{name}: {scenario.batteries} batteries, {scenario.chargers} chargers, {scenario.charging.kind} charging, "
        f"{count_states(station):,} states, {station.horizon_hours:g} h"
    )
    print(time_zone_in_words(scenario))
    print_rounded_horizon(scenario)
    facts = {
        "optimal cost": number(solution.optimal_cost),
        "  charging": number(solution.charging_cost),
        "  lost demand": number(solution.lost_demand_cost),
        "swaps served": f"{solution.served_share:.1%}",
    }
    if always_on is not None:
        saving = always_on - solution.optimal_cost
        share = f", {saving / abs(always_on):.1%}" if abs(always_on) > 0.005 else ""
        facts["always charging"] = f"{number(always_on)} (the optimum saves {number(saving)}{share})"
    print()
    print_facts(facts | {f"best in {mode!r} mode": number(cost) for mode, cost in stepped.items()})


def _print_long_run(solution: Any) -> None:
    print(f"\nRepeated for ever, each {solution.horizon_hours:g} h, with the schedule below:")
    facts = {
        "long-run cost": number(solution.repeating_cost),
        "  charging": number(solution.repeating_cost - solution.repeating_lost_demand_cost),
        "  lost demand": number(solution.repeating_lost_demand_cost),
        "swaps served": f"{solution.repeating_served_share:.1%}",
    }
    print_facts(facts)


def _print_schedule(rows: list[dict[str, Any]], batteries: int, projected: bool) -> None:
    def rule(threshold: int) -> str:
        if threshold > batteries:
            return "all chargers off"
        if projected:
            return f"charge some batteries when {threshold} or more are depleted"
        return f"charge when {threshold} or more are depleted"

    regimes = list(dict.fromkeys(row.get("regime_name") for row in rows))
    for regime in regimes[:_REGIMES_SHOWN]:
        own = [row for row in rows if row.get("regime_name") == regime]
        print("" if regime is None else f"\nIn {regime}:")
        shown = [(row["start"], row["end"], rule(row["threshold"])) for row in own[:_PERIODS_SHOWN]]
        print_table(("from", "to", "projected threshold" if projected else "threshold"), shown, text_columns=3)
        if len(own) > len(shown):
            print(f"... and {len(own) - len(shown):,} more periods; --csv saves them all")
    if len(regimes) > _REGIMES_SHOWN:
        print(f"\n... and {len(regimes) - _REGIMES_SHOWN} more regimes; --csv saves them all")


def _print_certificates(certificates: Certificates, label: Any) -> None:
    print("\nProved from the data alone (Proposition 3):")
    facts = {}
    for verdict, meaning in (("shutdown", "  shutdown"), ("full", "  full activation"), ("unproven", "  not proved")):
        periods = [period for period in certificates.periods if period.verdict == verdict]
        spans = ", ".join(f"{label(period.start_hours)} to {label(period.end_hours)}" for period in periods[:3])
        if len(periods) > 3:
            spans += f" and {len(periods) - 3} more"
        hours = sum(period.end_hours - period.start_hours for period in periods)
        facts[meaning] = f"{hours:g} h: {spans}" if periods else "nowhere"
    print_facts(facts)
    holds = "holds" if certificates.threshold_rises else "does not hold"
    print(f"Theorem 2's condition for a threshold that only rises {holds}: {certificates.reason}.")
