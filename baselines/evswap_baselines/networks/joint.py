"""The exact optimum of a small network, by backward induction over the joint states.

Given the grants, the stations move independently. So the joint transition is a product of small matrices, which are
applied along one axis of the value tensor after another.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from evswap_baselines.mdp.forward import Totals
from evswap_baselines.running.cache import Arrays, disk_cached
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.networks.feeder import FITS, Feeder
from evswap_gym.simulation.station import Station

MAX_JOINT_STATES = 30_000
MAX_JOINT_WORK = 1.5e12
"""In multiplications, of which a processor does some tens of billions a second."""
_MAX_TABLE_ENTRIES = 100_000_000
_WORK_PER_CALL = 1e6
"""What a call of NumPy costs, in multiplications."""


@dataclass(frozen=True, eq=False)
class _Step:
    """One station's step under each number of chargers."""

    transitions: Floats
    """Of shape (actions, states, states)."""
    flows: Floats
    """The expected charger-hours, charging cost and lost swaps, of shape (actions, states, 3)."""
    costs: Floats


def _step_of(station: Station, pieces: Floats) -> _Step:
    """Exponentiate the generator, with three more columns that add up the flows."""
    depleted = np.arange(station.batteries + 1)
    states = len(depleted)
    chargers = np.arange(min(station.chargers, station.batteries) + 1)[:, None]
    product = np.eye(states + 3)
    for hours, arrival_rate, charger_cost, allowed in pieces.tolist():
        running = np.minimum(np.minimum(chargers, depleted), allowed)
        generator = np.zeros((len(chargers), states + 3, states + 3))
        generator[:, depleted[:-1], depleted[1:]] = arrival_rate
        generator[:, depleted[1:], depleted[:-1]] = running[:, 1:] * station.phases.leave_rates[0]
        generator[:, depleted, depleted] = -generator[:, :states].sum(axis=2)
        generator[:, :states, states] = running
        generator[:, states - 1, states + 2] = arrival_rate
        exponential = expm(generator * hours)
        exponential[:, :states, states + 1] = charger_cost * exponential[:, :states, states]
        product = product @ exponential
    flows = product[:, :states, states:]
    transitions = np.ascontiguousarray(product[:, :states, :states])
    return _Step(transitions, flows, flows[..., 1] + station.penalty * flows[..., 2])


def _steps_of(feeder: Feeder, order: range, label: str) -> Iterator[tuple[int, list[_Step]]]:
    """Yield each step with its stations' matrices, which are computed again only when the rates change."""
    pieces_before: list[Floats] = []
    matrices: list[_Step] = []
    for step in track(order, label):
        pieces = [station.during(step).pieces[:, 0] for station in feeder.stations]
        if not matrices or not all(map(np.array_equal, pieces, pieces_before)):
            matrices = list(map(_step_of, feeder.stations, pieces))
        pieces_before = pieces
        yield step, matrices


def _shape(feeder: Feeder) -> tuple[int, ...]:
    return tuple((feeder.batteries + 1).tolist())


def _work(feeder: Feeder) -> float:
    """Return the multiplications of the induction and of one forward pass."""
    shape = _shape(feeder)
    states = math.prod(shape)
    per_step = float(states) ** 2
    powers = np.zeros(1)
    for size, chargers, charger_kw in zip(shape, feeder.chargers, feeder.charger_kw, strict=True):
        actions = min(chargers + 1, size)
        calls = len(powers)
        powers = (powers[:, None] + charger_kw * np.arange(actions)).ravel()
        powers = powers[powers <= feeder.limit_kw.max() * FITS]
        per_step += len(powers) * states * (size + 10.0) + calls * _WORK_PER_CALL + 20.0 * actions * size**3
    return per_step * feeder.steps


def why_no_optimum(feeder: Feeder) -> str | None:
    """Return why the network is too large for the exact optimum, or None if it is not."""
    states = math.prod(_shape(feeder))
    if states > MAX_JOINT_STATES:
        return f"it has about 10^{math.log10(states):.1f} joint states, and the limit is {MAX_JOINT_STATES:,}"
    if states * feeder.steps > _MAX_TABLE_ENTRIES or _work(feeder) > MAX_JOINT_WORK:
        return f"its {states:,} joint states and {feeder.steps:,} steps would take too long"
    return None


@dataclass(frozen=True, eq=False)
class JointOptimum:
    """The least expected cost, and the grants that reach it."""

    feeder: Feeder
    cost: float
    actions: Ints
    """The best joint action in each step and joint state, as its number among all joint actions."""

    def grants(self, steps: Ints, depleted: Ints) -> Ints:
        """Return the best grants for each row of ``depleted`` (rows, M)."""
        shape = _shape(self.feeder)
        actions = self.actions[steps, np.ravel_multi_index(tuple(depleted.T), shape)]
        return np.column_stack(np.unravel_index(actions, shape))


@lru_cache(maxsize=2)
def joint_optimum(feeder: Feeder) -> JointOptimum:
    """Return the exact optimum. Check ``why_no_optimum`` first."""
    work = _work(feeder) / 20
    arrays = disk_cached(feeder, ("joint optimum",), work, lambda: _induct(feeder))
    return JointOptimum(feeder, float(arrays["cost"]), arrays["actions"])


def _all_states(feeder: Feeder) -> Ints:
    """Return the depleted batteries of each station in every joint state, of shape (states, M)."""
    return np.indices(_shape(feeder)).reshape(len(feeder.stations), -1).T


def _start_state(feeder: Feeder) -> int:
    depleted = tuple(station.scenario.initial_depleted for station in feeder.stations)
    return int(np.ravel_multi_index(depleted, _shape(feeder)))


@lru_cache(maxsize=1)
def joint_values(feeder: Feeder) -> Floats:
    """Return the optimal cost from each step and joint state, of shape (steps, N_1 + 1, ..., N_M + 1)."""
    kept = np.empty((feeder.steps, math.prod(_shape(feeder))))
    _induct(feeder, kept)
    return kept.reshape(feeder.steps, *_shape(feeder))


def _induct(feeder: Feeder, kept_values: Floats | None = None) -> Arrays:
    values = _all_states(feeder) @ feeder.final_costs
    actions = np.empty((feeder.steps, len(values)), np.uint16)
    for step, matrices in _steps_of(feeder, range(feeder.steps)[::-1], "Solving the joint states"):
        best = np.full(len(values), np.inf)
        for first_action, q_values in _q_values(matrices, feeder.charger_kw, values, feeder.limit_kw[step] * FITS):
            lowest = q_values.min(axis=0)
            better = np.flatnonzero(lowest < best)
            best[better] = lowest[better]
            actions[step, better] = first_action + q_values[:, better].argmin(axis=0)
        values = best
        if kept_values is not None:
            kept_values[step] = values
    return {"cost": values[_start_state(feeder)], "actions": actions}


def _q_values(
    matrices: list[_Step], charger_kw: Floats, values: Floats, free_kw: float, prefix: int = 0
) -> Iterator[tuple[int, Floats]]:
    """Yield Q (actions, states) for each run of joint actions that differ only at the last station.

    Each station's matrices are applied along the first axis, which then becomes the last. After all the stations the
    axes are in their order again. ``prefix`` is the number of the earlier stations' joint action.
    """
    own, *others = matrices
    states = own.costs.shape[1]
    actions = int(min(max(free_kw, 0.0) / charger_kw[0] + 1, len(own.costs)))
    q_values = values.reshape(states, -1).T @ own.transitions[:actions].swapaxes(1, 2)
    q_values += own.costs[:actions, None]
    if not others:
        yield prefix * states, q_values.reshape(actions, -1)
        return
    for action in range(actions):
        left_kw = free_kw - action * charger_kw[0]
        yield from _q_values(others, charger_kw[1:], q_values[action], left_kw, prefix * states + action)


def _outer_rows(factors: list[Floats], rows: int) -> Floats:
    """Return, for each row, the outer product of the factors' rows."""
    product = np.ones((rows, 1))
    for factor in factors:
        product = (product[:, :, None] * factor[:, None]).reshape(rows, -1)
    return product


def evaluate_jointly(feeder: Feeder, grants_of: Callable[[Ints, Ints], Ints]) -> Totals:
    """Return the exact totals of a policy that gives the grants for steps (rows) and depleted batteries (rows, M)."""
    all_states = _all_states(feeder)
    visits = np.zeros(len(all_states))
    visits[_start_state(feeder)] = 1.0
    flows = np.zeros((len(feeder.stations), 3))
    sizes = np.cumprod(_shape(feeder))
    half = int(np.argmin(sizes + sizes[-1] / sizes)) + 1  # the split that keeps both factors narrow
    for step, matrices in _steps_of(feeder, range(feeder.steps), "Scoring"):
        reached = np.flatnonzero(visits > 1e-30)
        depleted = all_states[reached]
        grants = np.minimum(grants_of(np.full(len(reached), step), depleted), feeder.batteries)
        rows = []
        for station, own in enumerate(matrices):
            flows[station] += visits[reached] @ own.flows[grants[:, station], depleted[:, station]]
            rows.append(own.transitions[grants[:, station], depleted[:, station]])
        first_half = _outer_rows([visits[reached, None], *rows[:half]], len(reached))
        visits = (first_half.T @ _outer_rows(rows[half:], len(reached))).ravel()
    charger_hours, charging_costs, lost_swaps = flows.T
    charging_cost = float(charging_costs.sum() + visits @ all_states @ feeder.final_costs)
    lost_demand_cost = float(lost_swaps @ [station.penalty for station in feeder.stations])
    energy_kwh = float(charger_hours @ feeder.charger_kw)
    return Totals(charging_cost + lost_demand_cost, charging_cost, energy_kwh, float(lost_swaps.sum()))
