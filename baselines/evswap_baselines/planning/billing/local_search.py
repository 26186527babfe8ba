"""A local search on the true cost, for months whose bill is not the least of straight lines.

That is so where an energy tier costs more than the one before, where tiers differ between the times of day, and where
a minimum charge applies. Each month is searched by itself, from the last to the first, as if it began in the scenario's
own first state.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.billing.flows import Flows, energy_by_state, energy_cost
from evswap_baselines.planning.billing.limit_search import best_choice_on_line
from evswap_baselines.planning.billing.months import Choice, Month
from evswap_baselines.planning.billing.tier_lines import tier_lines
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.optimum import backup_of
from evswap_baselines.solvers.value_tables import BellmanBackup
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import Station

_BETWEEN_TIERS = 4
"""A month's energy may stop at a tier's end. So this many prices are tried from one tier's rate to the next."""

_Point = tuple[tuple[int, ...], int]
"""The limits, and the number of the amounts that are added to the price."""


def local_choices(station: Station, months: list[Month], choose_limits: bool) -> list[Choice]:
    """Return a choice for each month. Without ``choose_limits``, only what it adds to the price is chosen."""
    bellman = backup_of(station)
    states = states_of(station)
    start = states.start_distribution(station)
    later = states.final_values(station)
    choices: list[Choice] = []
    for month in track(months[::-1], "Searching among the tiers"):
        choice = Choice(month.most, np.zeros(0))
        if choose_limits or month.tiers:
            choice = _search(bellman, month, later, start, choose_limits)
        if any(each.tiers for each in months) or choose_limits:
            later = bellman.backup(month.priced(choice.added).under(choice.limits), later[None])[0]
        choices.insert(0, choice)
    return choices


def true_cost(bellman: BellmanBackup, month: Month, choice: Choice, later: Floats, start: Floats) -> float:
    """Return the month's whole bill under a choice, plus V after it."""
    timetable = month.priced(choice.added).under(choice.limits)
    rows = bellman.backup(timetable, np.array([later, later]), lost_weight=month.scenario.lost_swap_penalty)
    total, without_charging = (float(np.vdot(row, start)) for row in rows)
    total_kwh, *tier_kwh = (float(np.vdot(each, start)) for each in energy_by_state(bellman, month, timetable, later))
    flows = Flows(total - without_charging, 0.0, total_kwh, np.array(tier_kwh))
    charges = (
        energy_cost(month, flows, choice.added, choice.limits.max(initial=0)) + month.peak_costs(choice.limits).sum()
    )
    return float(without_charging + charges + month.top_up(charges))


def _search(bellman: BellmanBackup, month: Month, later: Floats, start: Floats, choose_limits: bool) -> Choice:
    lines = tier_lines(month)
    between = (np.linspace(one.added, other.added, _BETWEEN_TIERS, endpoint=False) for one, other in pairwise(lines))
    amounts = np.vstack([*between, lines[-1].added])

    def choice_at(point: _Point) -> Choice:
        return Choice(np.array(point[0], np.int64), amounts[point[1]])

    @cache
    def cost(point: _Point) -> float:
        return true_cost(bellman, month, choice_at(point), later, start)

    def with_limits(limits: np.ndarray, amount: int) -> _Point:
        return tuple(month.raised(np.clip(limits, 0, month.most)).tolist()), amount

    def neighbours(point: _Point) -> Iterator[_Point]:
        limits, amount = point
        yield point
        for other in (amount - 1, amount + 1, *range(0, len(amounts), _BETWEEN_TIERS)):
            if 0 <= other < len(amounts):
                yield limits, other
        if choose_limits:
            for move in (*np.eye(len(limits), dtype=np.int64), np.ones(len(limits), np.int64)):
                yield with_limits(limits + move, amount)
                yield with_limits(limits - move, amount)

    def downhill_from(point: _Point) -> _Point:
        while (better := min(neighbours(point), key=cost)) != point:
            point = better
        return point

    # The best limits depend on the tier that the month ends in, so the search starts once from each tier's rate.
    levels = np.unique(np.linspace(0, month.most.max(initial=0), 16).round().astype(np.int64))
    starts = []
    for line, amount in zip(lines, range(0, len(amounts), _BETWEEN_TIERS), strict=True):
        tried = [month.most]
        if choose_limits:
            tried.append(best_choice_on_line(bellman, month, line, later, start).limits)
            tried += [np.minimum(month.most, level) for level in levels]
        starts.append(min((with_limits(limits, amount) for limits in tried), key=cost))
    return choice_at(min(map(downhill_from, starts), key=cost))
