"""The best power limits, by branch and bound, a month at a time from the last.

A higher limit never raises V, and never lowers the fee. So within a box of limits, V at the highest plus the fee at
the lowest is a bound. Months are joined by the state at midnight, so a candidate for the later months is a vector
over states. All that are the best in some sense are kept: only one that is no better in any state is dropped.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.billing.months import Choice, Month
from evswap_baselines.planning.billing.tier_lines import TierLine, tier_lines
from evswap_baselines.running.progress import bar
from evswap_baselines.solvers.optimum import backup_of
from evswap_baselines.solvers.value_tables import BellmanBackup
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.station import Station

_TIE = 1e-8
"""Costs that differ by this share are equal, far below the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    """Choices for the months from one on, and their cost with fees from each state (R, states) at its start."""

    choices: tuple[Choice, ...]
    values: Floats


def best_choices(station: Station, months: list[Month]) -> tuple[list[Choice], float]:
    """Return a choice for each month and their total cost, taking each month's tiers as the least of their lines."""
    bellman = backup_of(station)
    states = states_of(station)
    candidates = [_Candidate((), states.final_values(station))]
    start = states.start_distribution(station)
    with bar("Choosing the limits") as update:
        for done, month in enumerate(reversed(months)):

            def report(share: float, done: int = done, name: str = month.name) -> None:
                update((done + share) / len(months), f"Choosing the limits for {name}")

            known_start = start if month is months[0] else None
            candidates = _add_month(bellman, month, tier_lines(month), candidates, known_start, report)
    best = min(candidates, key=lambda candidate: np.vdot(candidate.values, start))
    return list(best.choices), float(np.vdot(best.values, start))


def best_choice_on_line(bellman: BellmanBackup, month: Month, line: TierLine, later: Floats, start: Floats) -> Choice:
    """Return the best choice of one month on one tier's line, given V after it and the distribution at its start."""
    candidates = _add_month(bellman, month, [line], [_Candidate((), later)], start, lambda share: None)
    return min(candidates, key=lambda candidate: np.vdot(candidate.values, start)).choices[0]


def _add_month(
    bellman: BellmanBackup,
    month: Month,
    lines: list[TierLine],
    later: list[_Candidate],
    start: Floats | None,
    report: Callable[[float], None],
) -> list[_Candidate]:
    """Return the candidates from this month on. ``start`` gives the state's distribution, so only means matter."""
    floor = np.min([candidate.values for candidate in later], axis=0)
    slack = min(float((candidate.values - floor).max()) for candidate in later)
    found = []
    incumbent = None
    for line in lines:
        linear = month.priced(line.added, line.per_charger, line.constant)

        @cache
        def bound(limits: tuple[int, ...], linear: Month = linear) -> Floats:
            values = bellman.backup(linear.under(np.array(limits, np.int64)), floor[None])[0]
            if start is None:
                return np.ravel(values)
            return np.atleast_1d(np.vdot(values, start))

        survivors, incumbent = _survivors(linear, bound, slack, incumbent, report)
        for limits in survivors:
            for candidate in later:
                values = bellman.backup(linear.under(limits), candidate.values[None])[0] + linear.fee(limits)
                found.append(_Candidate((Choice(limits, line.added), *candidate.choices), values))
    kept: list[_Candidate] = []
    for candidate in sorted(found, key=lambda each: each.values.sum()):
        if not any(np.all(other.values <= candidate.values + _TIE * np.abs(candidate.values).max()) for other in kept):
            kept.append(candidate)
    return kept


def _survivors(
    month: Month,
    bound: Callable[[tuple[int, ...]], Floats],
    slack: float,
    incumbent: Floats | None,
    report: Callable[[float], None],
) -> tuple[list[Ints], Floats]:
    """Return the limits that no others are sure to beat. A true cost is at most ``slack`` above its bound."""
    order = count()
    kept = list[tuple[Ints, Floats]]()
    leader = month.most
    best = bound(tuple(month.most)) + month.fee(month.most)

    if incumbent is not None and incumbent.sum() < best.sum():
        best = incumbent

    def is_beaten(least: Floats) -> bool:
        tie = _TIE * np.abs(least).max()
        return bool(np.all(best + slack + tie < least)) or any(np.all(each + slack <= least + tie) for _, each in kept)

    boxes = [(0.0, next(order), np.zeros_like(month.most), month.most, bound(tuple(month.most)))]
    while boxes:
        tried = next(order)
        report(tried / (tried + 4 * len(boxes) + 50))
        *_, low, high, values = heapq.heappop(boxes)
        if is_beaten(values + month.fee(low)):
            continue
        high = high.copy()
        for period, raised in enumerate(np.tile(low, (len(low), 1))):  # leave out what its fee alone rules out
            raised[period] = high[period]
            while raised[period] > low[period] and is_beaten(values + month.fee(raised)):
                raised[period] -= 1
            high[period] = raised[period]
        values = bound(tuple(high))
        if np.sum(values + month.fee(high)) < best.sum():
            leader = high
            best = values + month.fee(high)
        if is_beaten(values + month.fee(low)):
            continue
        if np.array_equal(low, high):
            kept.append((low, values + month.fee(low)))
            continue
        period = int(np.argmax((high - low) * month.period_fees))
        upper_low = low.copy()
        lower_high = high.copy()
        lower_high[period] = (low[period] + high[period]) // 2
        upper_low[period] = lower_high[period] + 1
        for first, last in ((low, lower_high), (month.raised(upper_low), high)):
            if np.all(first <= last):
                heapq.heappush(boxes, (float(values.mean()) + month.fee(first), next(order), first, last, values))
    # Where costs tie within the solver's error, the leader can beat its own box.
    return list(np.unique([month.raised(leader), *(limits for limits, _ in kept)], axis=0)), best
