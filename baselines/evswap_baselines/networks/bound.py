"""The Lagrangian lower bound of a network (Adelman and Mersereau, 2008).

Put a price ν(t) ≥ 0 on each kW granted in step t. Each station then has a small problem of its own, and

    L(ν) = Σ_m V_m(0) - Σ_t ν(t) limit(t)

is a lower bound on the cost of every policy. That holds for any ν, so an unfinished search still gives a valid bound.
L is concave. It is maximised by L-BFGS-B on a soft minimum that is sharpened in three rounds, and is then evaluated
with the true minimum.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from evswap_baselines.mdp import work_limits
from evswap_baselines.networks.kernels import StationProblems, solve_stations
from evswap_baselines.running.cache import Arrays, disk_cached
from evswap_baselines.running.threads import ThreadPool
from evswap_gym import TooLargeError
from evswap_gym.base.arrays import Floats, Ints, NeverCopied
from evswap_gym.base.waiting import bar
from evswap_gym.networks.feeder import FITS, Feeder

_TEMPERATURES = (1e-2, 2e-3, 4e-4)
"""For each round, as a share of the most that one charger can gain in a step."""
_EVALUATIONS_PER_ROUND = 50
_FAR_ABOVE = 10
_MOST_SCALES = 6
MAX_ACTION_VALUES = 100_000_000
"""Of all the stations, steps, states and actions together."""


@lru_cache(maxsize=2)
def problems_of(feeder: Feeder) -> StationProblems:
    """Return the stations as flat arrays, or raise ``TooLargeError`` if their action values would not fit."""
    stations = feeder.stations
    offsets = np.cumsum([0, *((feeder.batteries + 1) * (feeder.chargers + 1))])
    entries = int(offsets[-1]) * feeder.steps
    if entries > MAX_ACTION_VALUES:
        raise TooLargeError(
            f"this network has {entries:,} action values: steps × the sum of (batteries + 1) × (chargers + 1). "
            f"The limit for a bound is {MAX_ACTION_VALUES:,}. Use a shorter horizon or longer steps"
        )
    if solve_work(feeder) > work_limits.MAX_SOLVE_WORK / 20:
        raise TooLargeError("this network has too many events for a bound; use a shorter horizon")
    piece_offsets = np.cumsum([0, *(len(station.allowed) for station in stations[:-1])])
    return StationProblems(
        pieces=np.concatenate([station.timetable.pieces[:, 0] for station in stations]),
        first_piece=np.array([station.first_piece for station in stations]) + piece_offsets[:, None],
        batteries=feeder.batteries,
        actions=feeder.chargers + 1,
        rates=np.array([station.phases.leave_rates[0] for station in stations], float),
        penalties=np.array([station.penalty for station in stations], float),
        charger_kw=feeder.charger_kw,
        final_costs=feeder.final_costs,
        initial_depleted=np.array([station.scenario.initial_depleted for station in stations], np.int64),
        offsets=offsets,
    )


def solve_work(feeder: Feeder) -> float:
    """Return the work of solving every station once, in the units of ``work_limits``."""
    terms = [
        station.expected_arrivals
        + work_limits.top_charging_rate(station) * station.horizon_hours
        + 15 * len(station.allowed)
        for station in feeder.stations
    ]
    return float((feeder.batteries + 1) * (feeder.chargers + 1) @ terms) / 2


@dataclass(frozen=True, eq=False)
class StationValues:
    """Every station's solution at given prices."""

    start_values: Floats
    """V_m(0) of each station."""
    granted_kw: Floats
    """With a temperature, the expected grants, of shape (M, steps)."""
    q_values: Floats
    """If they were kept, Q of shape (steps, entries). ``StationProblems.offsets`` says where each station's are."""


def solve_each(
    feeder: Feeder, prices: Floats, most_chargers: Ints, temperature: float = 0.0, keep_q_values: bool = False
) -> StationValues:
    """Solve each station alone, at the prices (steps) and with at most ``most_chargers`` (M, steps)."""
    problems = problems_of(feeder)
    kept_steps = feeder.steps if keep_q_values else 0
    values = StationValues(
        start_values=np.empty(len(feeder.stations)),
        granted_kw=np.zeros(most_chargers.shape),
        q_values=np.empty((kept_steps, problems.offsets[-1])),
    )
    with ThreadPool(problems.offsets[-1] * feeder.steps) as pool:
        bounds = np.searchsorted(problems.offsets, pool.even_bounds(problems.offsets[-1])).tolist()
        outputs = values.start_values, values.granted_kw, values.q_values
        pool.run_ranges(solve_stations, bounds, problems, prices, most_chargers, temperature, *outputs)
    return values


def by_station(feeder: Feeder, q_values: Floats) -> list[Floats]:
    """Return a view of each station's Q, of shape (steps, N + 1, K + 1)."""
    parts = np.split(q_values, problems_of(feeder).offsets[1:-1], axis=1)
    return [part.reshape(feeder.steps, size + 1, -1) for part, size in zip(parts, feeder.batteries, strict=True)]


def _possible_chargers(feeder: Feeder) -> Ints:
    """Return K for each station and step, or 0 where the whole limit is below one of its chargers."""
    return feeder.chargers[:, None] * (feeder.charger_kw[:, None] <= feeder.limit_kw * FITS)


@dataclass(frozen=True, eq=False)
class Bound(NeverCopied):
    """A lower bound, with the prices ν that give it and the stations' action values at those prices."""

    feeder: Feeder
    prices: Floats
    q_values: Floats
    """Of shape (steps, entries). They include the step's price."""

    @cached_property
    def _values(self) -> Floats:
        """V of shape (steps, entries), with each station's states side by side."""
        stations = zip(by_station(self.feeder, self.q_values), _possible_chargers(self.feeder), strict=True)
        return np.hstack([np.where(most[:, None] > 0, q.min(axis=2), q[..., 0]) for q, most in stations])

    @cached_property
    def _first_states(self) -> Ints:
        return np.cumsum(self.feeder.batteries + 1) - (self.feeder.batteries + 1)

    @cached_property
    def value(self) -> float:
        """L, the bound on the cost of an episode."""
        return self.value_from(0, problems_of(self.feeder).initial_depleted)

    @cached_property
    def largest(self) -> float:
        """The largest regret of one station in one step."""
        return max(float(np.ptp(own, axis=2).max()) for own in by_station(self.feeder, self.q_values))

    def value_from(self, step: int, depleted: Ints) -> float:
        """Return the bound on the cost from this step on, given the depleted batteries of each station."""
        rents = self.prices[step:] @ self.feeder.limit_kw[step:]
        return float(self._values[step, self._first_states + depleted].sum() - rents)

    def regrets(self, steps: Ints, depleted: Ints, grants: Ints) -> Floats:
        """Return Σ_m (Q_m - V_m) + ν × (limit - power granted) for each row of ``depleted`` and ``grants``.

        No term is negative, and over an episode they add up, on average, to the policy's cost less the bound.
        """
        problems = problems_of(self.feeder)
        q_values = self.q_values[steps[:, None], problems.offsets[:-1] + depleted * problems.actions + grants]
        values = self._values[steps[:, None], self._first_states + depleted]
        unused_kw = np.maximum(self.feeder.limit_kw[steps] - grants @ self.feeder.charger_kw, 0.0)
        return (q_values - values).sum(axis=1) + self.prices[steps] * unused_kw


@lru_cache(maxsize=1)
def bound_of(feeder: Feeder) -> Bound:
    """Return the network's bound, or raise ``TooLargeError`` past the limits."""
    problems_of(feeder)
    work = 2 * len(_TEMPERATURES) * _EVALUATIONS_PER_ROUND * solve_work(feeder)
    prices = disk_cached(feeder, ("prices",), work, lambda: _best_prices(feeder))["prices"]
    return Bound(feeder, prices, solve_each(feeder, prices, _possible_chargers(feeder), keep_q_values=True).q_values)


def _gains(feeder: Feeder) -> list[float]:
    """Return the scales to search at: about the most that one charger can gain in a step.

    The first goes by the penalties. Where those are far above the cost of a charge, finer ones follow.
    """
    step_hours = min(feeder.network.step_hours, feeder.network.horizon_hours)
    charges = np.array([min(step_hours / each.phases.mean_hours, 1) for each in feeder.stations])
    gains = [float(np.mean(charges * [each.money_scale for each in feeder.stations]))]
    finest = float(np.mean(charges * [each.battery_value for each in feeder.stations]))
    while gains[-1] > _FAR_ABOVE * finest and len(gains) < _MOST_SCALES:
        gains.append(max(gains[-1] / _FAR_ABOVE**2, finest))
    return gains


def _best_prices(feeder: Feeder) -> Arrays:
    prices: Floats = np.zeros(feeder.steps)
    for gain in _gains(feeder):
        prices = _search(feeder, prices, gain)
    return {"prices": prices}


def _search(feeder: Feeder, first_prices: Floats, gain: float) -> Floats:
    """Return prices whose bound is no lower than that of the first ones."""
    most = _possible_chargers(feeder)
    can_bind = feeder.charger_kw @ np.minimum(most, feeder.batteries[:, None]) > feeder.limit_kw * FITS
    price_unit = gain / feeder.charger_kw.mean()
    money_unit = gain * len(feeder.stations)
    limit_kw = np.where(can_bind, feeder.limit_kw, 0.0)
    evaluations = 0

    def true_bound(prices: Floats) -> float:
        return float(solve_each(feeder, prices, most).start_values.sum() - prices @ limit_kw)

    def loss(scaled_prices: Floats, temperature: float) -> tuple[float, Floats]:
        nonlocal evaluations
        evaluations += 1
        update(min(evaluations / (len(_TEMPERATURES) * _EVALUATIONS_PER_ROUND), 0.99))
        prices = scaled_prices * price_unit
        values = solve_each(feeder, prices, most, temperature * gain)
        gradient = np.where(can_bind, values.granted_kw.sum(axis=0) - limit_kw, 0.0)
        return (prices @ limit_kw - values.start_values.sum()) / money_unit, -gradient * price_unit / money_unit

    candidates = [first_prices]
    if not can_bind.any():
        return first_prices
    options = {"maxfun": _EVALUATIONS_PER_ROUND, "maxcor": 30, "ftol": 0.0, "gtol": 1e-6}
    ranges = [(0.0, None)] * feeder.steps
    with bar("Searching for the best lower bound") as update:
        for temperature in _TEMPERATURES:
            start = candidates[-1] / price_unit
            found = minimize(loss, start, (temperature,), "L-BFGS-B", jac=True, bounds=ranges, options=options)
            candidates.append(np.maximum(found.x, 0.0) * price_unit)
    return max(candidates, key=true_bound)
