"""A solution in a few numbers, as ``evswap solve`` reports it."""

from dataclasses import dataclass
from typing import Any

from evswap_baselines.mdp.forward import evaluate_on_off, smallest_mode
from evswap_baselines.mdp.states import count_states
from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.solvers.certificates import Certificates, certificates_of, why_no_certificates
from evswap_baselines.solvers.solution import Solution
from evswap_gym.simulation.dispatch import Dispatch


@dataclass(frozen=True)
class Summary:
    """The figures that ``evswap solve`` prints for a station."""

    optimal_cost: float
    charging_cost: float
    lost_demand_cost: float
    served_share: float
    always_on_cost: float | None
    """None, like ``saving``, where exact scoring would be slow."""
    saving: float | None
    horizon_hours: float
    steps: int
    states: int
    certificates: Certificates | None


def summarize(solution: Solution) -> Summary:
    """Return a solution's figures, beside the cost of always charging and the paper's certificates."""
    station = solution.solved.station
    always_on = None
    if not why_too_slow(station, Dispatch.of(station, smallest_mode(station))):
        always_on = evaluate_on_off(station, True).cost
    certificates = None
    if not why_no_certificates(station) and solution.repeating_cost is None:
        certificates = certificates_of(station)
    return Summary(
        optimal_cost=solution.optimal_cost,
        charging_cost=solution.charging_cost,
        lost_demand_cost=solution.lost_demand_cost,
        served_share=solution.served_share,
        always_on_cost=always_on,
        saving=None if always_on is None else always_on - solution.optimal_cost,
        horizon_hours=station.horizon_hours,
        steps=station.steps,
        states=count_states(station),
        certificates=certificates,
    )


def schedule_rows(solution: Solution) -> list[dict[str, Any]]:
    """Return the threshold schedule, with each period's start on the station's clock."""
    station = solution.solved.station
    rows = []
    for period in solution.schedule:
        row = {
            "start": station.clock.label(period.start_hours),
            "end": station.clock.label(period.end_hours),
            **vars(period),
        }
        named = {"regime": row.pop("regime"), "regime_name": station.regimes.names[period.regime]}
        rows.append(row | named if len(station.regimes) > 1 else row)
    return rows
