"""The phase-type distribution with the fewest phases that has a given mean and SCV."""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from evswap_gym.base.arrays import Floats
from evswap_gym.model.charging import Phases


def fit_distribution(mean_hours: float, scv: float, max_phases: int) -> dict[str, Any]:
    """Return the fitted distribution as a ``[charging]`` table.

    The mean is always met, but no distribution of k phases has an SCV below 1 / k. Above an SCV of 1 this is the
    paper's balanced hyperexponential. Below it, it is Tijms's mixture of two Erlang distributions, of k and k - 1
    phases, with one rate.
    """
    if max_phases == 1 or abs(scv - 1) < 1e-9:
        return {"kind": "exponential", "mean_hours": mean_hours}
    if scv > 1:
        return {"kind": "hyperexponential", "mean_hours": mean_hours, "scv": scv}
    if scv * max_phases <= 1:
        return {"kind": "erlang", "phases": max_phases, "mean_hours": mean_hours}
    count = math.ceil(1 / scv - 1e-9)
    shorter = max(0.0, (count * scv - math.sqrt(max(0.0, count * (1 + scv) - count**2 * scv))) / (1 + scv))
    rates = (np.eye(count, k=1) - np.eye(count)) * (count - shorter) / mean_hours
    return {"kind": "phase_type", "initial": [1 - shorter, shorter] + [0.0] * (count - 2), "rates": rates.tolist()}


def scv_of(phases: Phases) -> float:
    """Return the squared coefficient of variation of a phase-type distribution."""
    second_moment = 2 * phases.initial @ np.linalg.solve(-phases.rates, phases.hours_left)
    return float(second_moment / phases.mean_hours**2 - 1)


def finished_by(phases: Phases, hours: Floats) -> Floats:
    """Return the probability that a charge has finished by each time."""
    return np.array([1 - (phases.initial @ expm(phases.rates * time)).sum() for time in hours])
