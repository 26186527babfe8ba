"""The search for a table at given penalties: first tables, then the limits and the rows in turn."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from evswap_baselines.planning.outcomes import cars_of
from evswap_baselines.planning.search.first_guess import first_guess
from evswap_baselines.planning.search.limits import choose_limits
from evswap_baselines.planning.search.moves import Mover, Report
from evswap_baselines.planning.search.rows import Rows, Table
from evswap_baselines.planning.search.trials import Trials
from evswap_baselines.planning.station.episodes import Episodes
from evswap_baselines.running.threads import ThreadPool
from evswap_gym.base.arrays import Floats
from evswap_gym.base.waiting import bar

ROUNDS = 3
_PENALTY_SCALES = (1.0, 1.15, 1.5)
"""The inventory model tends to expect too few lost cars, so it is also solved with higher penalties."""
_CARS_IN_A_TRIAL = 100_000
"""A month's episodes have about this many cars together, so a busy station needs fewer."""
_MOST_PARTS_IN_FULL = 2
"""Where more months than this need a table of their own, they share that many cars, down to a fifth each."""
_CARS_AN_HOUR = 3000
"""The same for each hour of the episodes that move dated rows."""
_MOST_CARS = 20_000_000


class Search:
    """Finds tables for some rows, always on the same sampled episodes."""

    def __init__(self, rows: Rows, seed: np.random.SeedSequence, threads: ThreadPool) -> None:
        self.rows = rows
        self._draw = partial(Episodes.draw, rows.course, generator=np.random.default_rng(seed), threads=threads)
        course = rows.course
        longest = max(rows.months, key=lambda month: month.hours)
        size = (cars_of(course) + len(course.lengths) / 3) * longest.hours / course.total_hours
        cars = _CARS_IN_A_TRIAL * np.clip(_MOST_PARTS_IN_FULL / len(rows.parts), 0.2, 1)
        self._episodes = self._draw(2 * int(np.clip(round(cars / size / 2), 1, 500)))

    @cached_property
    def _episodes_for_dated_rows(self) -> Episodes:
        course = self.rows.course
        # Netting a piece against the sun costs as much as a car. Under limits, a move is judged on more hours.
        size = cars_of(course) + (len(course.lengths) if course.other_kw.min() < 0 else 0)
        size *= 2 if self.rows.months[0].charges else 1
        wanted = np.clip(_CARS_AN_HOUR * course.total_hours / size, 12, 1500)
        return self._draw(int(min(wanted, _MOST_CARS / cars_of(course))))

    def rough(self, penalty: Floats) -> Table:
        """Return the best of a few first tables, under the limits that suit it. ``penalty`` is for each piece."""
        trials = Trials(self.rows, self._episodes, penalty)
        # Where tiers fall, a station that is shut is a false optimum, so the search starts from always charging.
        table = choose_limits(trials, self.rows.always_on())
        return choose_limits(trials, self.best_first_table(penalty, table))

    def best_first_table(self, penalty: Floats, table: Table) -> Table:
        """Return in each part the best of a table and of the inventory model's tables under its limits."""
        rows = self.rows
        course = rows.course
        scenario = course.scenario
        trials = Trials(rows, self._episodes, penalty)
        always_on = replace(rows.always_on(), limits_kw=table.limits_kw)
        most = rows.orders(always_on).most
        prices = [course.price + trials.marginal_tier_price(table)]
        has_sun = rows.means(1.0 * course.surplus) > 0
        if course.other_kw.min() < 0:  # a price that falls towards the export price in sunny hours
            usual_kw = course.expected_cars / course.clock.horizon_hours * course.built.mean_hours * scenario.charger_kw
            sunny = rows.means(np.clip(-course.other_kw / max(usual_kw, 1e-9), 0, 1))[rows.of_piece]
            prices += [prices[0] + share * sunny * (course.export_price - prices[0]) for share in (0.5, 1.0)]
        too_dear = rows.means(prices[0] * scenario.charger_kw * course.built.mean_hours - penalty) > 0
        tables = [table, always_on]
        for price in prices:
            for scale in _PENALTY_SCALES:
                targets = first_guess(rows, price, scale * penalty, most)
                tables.append(Table(targets, too_dear, has_sun, table.limits_kw))
                if too_dear.any():
                    tables.append(replace(tables[-1], is_off=always_on.is_off))
        for part in rows.parts:
            table = table.with_rows_of(min(tables, key=partial(trials.cost_in, part)), part.rows)
        return table

    def improve(self, table: Table, penalty: Floats, rounds: int, keep_limits: bool = False) -> Table:
        """Move the rows and then choose the limits again, for some rounds or until one changes nothing."""
        trials = Trials(self.rows, self._episodes, penalty)
        with bar("Searching for the table") as update:
            for done in range(rounds):
                before = table
                table = self._move_rows(trials, table, done == rounds - 1, _part_of(update, done, rounds))
                if not keep_limits:
                    table = choose_limits(trials, table)
                if all(map(np.array_equal, vars(table).values(), vars(before).values())):
                    break
        return table

    def _move_rows(self, trials: Trials, table: Table, is_last: bool, report: Report) -> Table:
        added = trials.marginal_tier_price(table)
        if self.rows.are_dated:
            return Mover(replace(trials, episodes=self._episodes_for_dated_rows), added).improve_dated(table, report)
        mover = Mover(trials, added)
        for done, part in enumerate(self.rows.parts):
            table = mover.improve_month(table, part, is_last, _part_of(report, done, len(self.rows.parts)))
        return table


def _part_of(report: Report, done: int, parts: int) -> Report:
    return lambda share: report((done + share) / parts)
