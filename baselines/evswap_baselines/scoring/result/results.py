"""What scoring returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from evswap_baselines.running.sampling import Estimate


@dataclass(frozen=True)
class Score:
    """One policy on one scenario. A figure that cannot be had at this size is None, and ``note`` says why.

    Attributes:
        policy: The policy's name.
        action_mode: The action mode that it played in.
        method: How the cost, its parts, the energy and the share served were found: "exact" or "simulated".
        expected_cost: The expected cost of an episode. A simulated one is the stepped optimum, or a network's
            bound, plus the mean of the summed regrets. Where that is out of reach it is the plain mean.
        charging_cost: The part of the cost that is for energy, with any final cost.
        lost_demand_cost: The part that is for lost swaps.
        energy_kwh: The expected energy.
        served_share: The share of the arriving cars that get a battery.
        optimal_cost: The optimum in continuous time, or of a network the optimum in the env.
        stepped_optimum: The least cost that any agent can have with this step and action mode.
        gap: The cost less ``optimal_cost``.
        gap_percent: That in percent of the size of ``optimal_cost``. It is None where that is about zero.
        learning_gap: The cost less ``stepped_optimum``, which is the part of the gap that the agent could close.
        learning_gap_percent: That in percent of the size of ``optimal_cost``.
        simulated_cost: The plain mean over any episodes that were played, as an independent check.
        paired_difference: In ``compare``, the simulated cost less the first policy's, episode by episode.
        note: Why a figure is simulated or missing.
        scenario: What it was scored on: a built-in name, the path that was given, or "custom".
        half_width: Half the width of the 95% confidence interval of ``expected_cost``. It is 0 if that is exact.
            Otherwise it allows for mistakes that are too rare to be among the episodes, and is never 0.
        env_id: The env whose observations and actions the policy was given.
        lower_bound: For a network, the Lagrangian bound on the cost of every policy.
        bound_gap_percent: For a network, the cost above that bound, which is an upper limit on the true gap.
        path: What gave the cost: "plain loop", or a faster path that has agreed with that loop. "table" asks the agent
            about every state, "held states" does so through its wrappers, and "batches" plays episodes side by side.
    """

    policy: str
    action_mode: str
    method: str
    expected_cost: float
    charging_cost: float
    lost_demand_cost: float
    energy_kwh: float
    served_share: float
    optimal_cost: float | None
    stepped_optimum: float | None
    gap: float | None
    gap_percent: float | None
    learning_gap: float | None
    learning_gap_percent: float | None
    simulated_cost: Estimate | None = None
    paired_difference: Estimate | None = None
    note: str | None = None
    scenario: str | None = None
    half_width: float = 0.0
    env_id: str | None = None
    lower_bound: float | None = None
    bound_gap_percent: float | None = None
    path: str | None = None


@dataclass(frozen=True)
class SuiteScore:
    """One policy on a suite. Stations with no ``gap_percent`` are left out of the figures.

    Attributes:
        policy: The policy's name.
        median_gap_percent: The median of the stations' gaps.
        mean_gap_percent: Their mean.
        p90_gap_percent: Their 90th percentile.
        median_learning_gap_percent: The median of their learning gaps.
        groups: The same four figures for each named group of stations.
        stations: The score on each station.
        note: How many stations were left out or simulated, if any were.
        median_gap_interval: A 95% bootstrap interval of the median gap, from resampling the stations.
    """

    policy: str
    median_gap_percent: float | None
    mean_gap_percent: float | None
    p90_gap_percent: float | None
    median_learning_gap_percent: float | None
    groups: dict[str, dict[str, float | None]]
    stations: list[Score]
    note: str | None = None
    median_gap_interval: tuple[float, float] | None = None


def score_rows(scores: Sequence[Score]) -> list[dict[str, Any]]:
    """Return the scores as rows, with each estimate spread over columns."""
    rows = [dict(vars(score)) for score in scores]
    for row in rows:
        for key in ("simulated_cost", "paired_difference"):
            if estimate := row.pop(key):
                row |= {key: estimate.mean, f"{key}_half_width": estimate.half_width, "episodes": estimate.episodes}
    return rows
