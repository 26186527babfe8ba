"""What the paper proves about the optimum from the data alone, with no equation solved.

Proposition 3 is stated for one peak a cycle. Its proof gives this for any sequence of price periods:

- Shutdown in a period from t on, if e/μ ≥ π (1 - exp(-Λ(t, T))) there: no battery is worth more.
- Full activation in the period before a certified shutdown with demand A, if e/μ < π P(A ≥ N): even the
  first depleted battery then costs more. By Corollary 1 this carries back for as long as prices only rise.

The second bound drops a later marginal cost as non-negative. Where prices turn negative it may not be,
so the lowest later e/μ is put in its place.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from evswap_gym import Function, InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station, station_of

Verdict = Literal["shutdown", "full", "unproven"]


@dataclass(frozen=True)
class Certificate:
    """What Proposition 3 proves about one period.

    Attributes:
        start_hours: The period's start.
        end_hours: Its end.
        verdict: "shutdown", "full" for full activation, or "unproven".
    """

    start_hours: float
    end_hours: float
    verdict: Verdict


@dataclass(frozen=True)
class Certificates:
    """What the paper proves about a station's optimum from its data alone.

    Attributes:
        periods: The verdicts of Proposition 3. The periods cover the horizon.
        threshold_rises: Whether Theorem 2's sufficient condition holds, by which the threshold never falls.
        reason: Why it holds or does not.
    """

    periods: tuple[Certificate, ...]
    threshold_rises: bool
    reason: str


def why_no_certificates(station: Station) -> str | None:
    """Return what takes the station outside the paper's theorems, if anything does."""
    if len(station.phases) > 1 or station.on_grid:
        return "certificates exist for exponential charging with continuous dispatch only"
    beyond = {
        "regimes": station.scenario.regimes is not None,
        "a power limit": station.is_limited,
        "a final_charge_cost": station.scenario.final_charge_cost > 0,
    }
    return next((f"the paper's certificates do not cover {what}" for what, has in beyond.items() if has), None)


def certify(scenario: ScenarioLike = "summer") -> Certificates:
    """Find what the paper's theorems prove about a station, with no equation solved.

    Args:
        scenario: A station with exponential charging and continuous dispatch.

    Returns:
        The periods of certain shutdown and full activation, and whether the threshold can only rise.

    Raises:
        InputError: The theorems do not cover the station.
    """
    return certificates_of(station_of(load_one_station(scenario, "certify")))


def certificates_of(station: Station) -> Certificates:
    """Return the certificates of a station, or raise ``InputError`` if the theorems do not cover it."""
    if cause := why_no_certificates(station):
        raise InputError(cause)
    pieces = station.charger_cost
    charge = Piecewise.from_starts(pieces.edges[:-1], pieces.values * station.phases.mean_hours, pieces.edges[-1])
    demand_left = np.maximum(station.expected_arrivals - station.demand.integral(charge.edges), 0.0)
    periods = []
    first = 0
    for verdict, run in groupby(_verdicts(station, charge.values, demand_left)):
        end = first + len(list(run))
        periods.append(Certificate(float(charge.edges[first]), float(charge.edges[end]), verdict))
        first = end
    obstacle = _why_not_rising(station, charge, demand_left)
    reason = obstacle or "the price never falls fast enough to matter"
    return Certificates(tuple(periods), obstacle is None, reason)


def _verdicts(station: Station, charges: Floats, demand_left: Floats) -> list[Verdict]:
    verdicts: list[Verdict] = []
    bound = -np.inf
    lowest_later = 0.0
    shutdown_end = None
    for period in reversed(range(len(charges))):
        charge = charges[period]
        if charge >= station.penalty * -np.expm1(-demand_left[period]):
            shutdown_end = shutdown_end or period + 1
            runs_out = gammainc(station.batteries, demand_left[period] - demand_left[shutdown_end])
            bound = station.penalty * runs_out + (1 - runs_out) * lowest_later
            verdicts.append("shutdown")
        else:
            shutdown_end = None
            verdicts.append("full" if charge < bound else "unproven")
            # Going back in time, charging pulls the marginal cost down towards this price, never past it.
            if charge < bound:
                bound = np.nextafter(charge, np.inf)
            else:
                bound = -np.inf
        lowest_later = min(lowest_later, charge)
    return verdicts[::-1]


def _why_not_rising(station: Station, charge: Piecewise, demand_left: Floats) -> str | None:
    """Return why Theorem 2 (i) does not hold, or None if it does.

    It needs no downward jump, and ė/μ > -λ min(δ, π exp(-Λ)), where δ is the bound of Lemma 2.
    """
    label = station.clock.label
    price = station.scenario.price
    if station.demand.values.min() <= 0:
        closed = station.demand.edges[station.demand.values.argmin()]
        return f"it needs positive demand, and there is none at {label(closed)}"
    if charge.values.min() <= 0 or station.penalty == 0:
        return "it needs positive prices and a positive penalty"
    falls = np.flatnonzero(np.diff(charge.values) < 0) + 1
    times = charge.edges[falls]
    left = demand_left[falls]
    too_fast = np.ones(len(falls), bool)
    if isinstance(price, Function):
        rate = station.phases.leave_rates[0]
        batteries = station.batteries
        slopes = (
            (price.at(times + 1e-6, charge) - price.at(times - 1e-6, charge))
            / 2e-6
            * station.scenario.charger_kw
            / rate
        )
        spread = np.minimum(np.log(left), xlogy(batteries - 1, left) - gammaln(batteries))
        if batteries > 1:
            spread = spread - station.chargers * rate * (station.horizon_hours - times)
        else:
            spread = 0 * left
        too_fast = slopes < -station.demand.at(times) * station.penalty * np.exp(np.minimum(spread, 0) - left)
    if too_fast.any():
        return f"the price falls at {label(times[too_fast][0])}"
    return None
