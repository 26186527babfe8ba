"""Moving the rows of a table, a few at a time, while that lowers the cost on the same sampled episodes.

Under a tariff a row holds on many days, and a move is judged on the month's whole bill. On dated prices it is judged on
the next hours, with the tiers as a marginal price. The episodes' states are then carried along, so that the work is
linear in the horizon.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from evswap_baselines.planning.meter.meter import cost_at_the_price, net_kwh
from evswap_baselines.planning.search.rows import KINDS_OF_DAY, Part, Table
from evswap_baselines.planning.search.trials import Trials
from evswap_baselines.planning.station import kernel
from evswap_gym.base.arrays import Bools, Floats, Ints

_SPANS = (1, 2, 4)
"""How many rows in a row are moved together. So is each run of equal rows."""
Report = Callable[[float], None]
"""Is told the share of the work that is done."""


class Mover:
    """Improves the rows of tables under their limits. ``added`` is what the tiers add to a kWh in each piece."""

    def __init__(self, trials: Trials, added: Floats) -> None:
        self._trials = trials
        self._rows = rows = trials.rows
        self._course = course = rows.course
        self._added = added
        charge_costs = (course.price + self._added) * course.scenario.charger_kw * course.built.mean_hours
        self._may_be_off = rows.means(charge_costs - trials.penalty / 2) > 0
        self._has_sun = rows.means(1.0 * course.surplus) > 0

    def _changes(self, table: Table, rows: Ints) -> int:
        """Count the changes along some rows."""
        codes = 4 * table.targets[rows] + 2 * table.is_off[rows] + (table.use_surplus[rows] & self._has_sun[rows])
        return int(np.count_nonzero(np.diff(codes)))

    def _moves(self, table: Table, ahead: list[Ints], before: int) -> Iterator[Callable[[Table], Table]]:
        """Yield ways to change a table at the first of these rows. Each entry of ``ahead`` is moved as one."""
        batteries = self._course.scenario.batteries
        first = ahead[0][0]

        def run_of(values: Ints | Bools) -> int:
            return next((place for place, rows in enumerate(ahead) if values[rows[0]] != values[first]), len(ahead))

        def shifted(span: int, distance: int, table: Table) -> Table:
            rows = np.concatenate(ahead[:span])
            return table.changed("targets", rows, np.clip(table.targets[rows] + distance, 0, batteries))

        def switched(name: str, span: int, value: bool, table: Table) -> Table:
            rows = np.concatenate(ahead[:span])
            if name == "use_surplus":
                return table.changed(name, rows[self._has_sun[rows]], value)
            return table.changed(name, rows[self._may_be_off[rows] | ~np.bool_(value)], value)

        for name, may in (("is_off", self._may_be_off), ("use_surplus", self._has_sun)):
            if may[first] or getattr(table, name)[first]:
                for span in sorted({1, min(run_of(may), run_of(getattr(table, name)))}):
                    yield partial(switched, name, span, not getattr(table, name)[first])
        run = run_of(table.targets)
        stride = 1 + batteries // 100
        for span in sorted({min(span, len(ahead)) for span in (*_SPANS, run)}):
            yield from (partial(shifted, span, stride), partial(shifted, span, -stride))
        # Far from the stock that the station really has, a small move changes nothing.
        leap = 2 + batteries // 12
        for span in sorted({1, run}):
            yield from (partial(shifted, span, leap), partial(shifted, span, -leap))
            for neighbour in (before, ahead[span % len(ahead)][0]):
                yield partial(
                    Table.changed, name="targets", places=np.concatenate(ahead[:span]), values=table.targets[neighbour]
                )

    def _improve_at(
        self, table: Table, ahead: list[Ints], before: int, cost_of: Callable[[Table], float], tried: dict[bytes, float]
    ) -> Table:
        """Make each move for as long as it pays. ``tried`` keeps the costs, by the rows that they depend on."""
        rows = np.sort(np.concatenate(ahead))

        def cost(table: Table) -> float:
            key = np.array([table.targets[rows], table.is_off[rows], table.use_surplus[rows]]).tobytes()
            if key not in tried:
                tried[key] = cost_of(table)
            return tried[key]

        for move in self._moves(table, ahead, before):
            while cost(moved := move(table)) < cost(table):
                table = moved
        return table

    def improve_month(self, table: Table, part: Part, each_day: bool, report: Report) -> Table:
        """Go once through the times of day of a part. Without ``each_day``, weekdays move together, as do weekends."""
        rows = self._rows
        assert part.kind_of_day is not None
        in_turn = rows.of_piece[rows.months[part.months[0]].pieces]
        in_turn = in_turn[np.diff(in_turn, prepend=-1) != 0]

        def cost_of(table: Table) -> float:
            return self._trials.cost_in(part, table) + self._trials.cost_of_a_change * self._changes(table, in_turn)

        kinds = rows.kinds[part.rows]
        if part.kind_of_day.max() == 6 and not each_day:
            kinds = KINDS_OF_DAY[1][kinds]
        done = 0
        for kind in np.unique(kinds):
            own = part.rows[kinds == kind]
            day = [own[rows.hours[own] == hour] for hour in np.unique(rows.hours[own])]
            tried: dict[bytes, float] = {}
            for slot in range(len(day)):
                report(done / len(part.rows))
                table = self._improve_at(table, day[slot:] + day[:slot], day[slot - 1][0], cost_of, tried)
                done += len(day[slot])
        return table

    def _cost_of_hours(self, states: kernel.States, pieces: slice, around: Ints, table: Table) -> float:
        """Return the mean cost of some pieces, with what is then left to pay and the changes along some rows."""
        course = self._course
        played = self._trials.episodes.play(states.copy(), pieces, self._rows.orders(table, pieces))
        hours = played.charger_hours
        if course.other_kw[pieces].min() >= 0:  # the cost is then linear in the energy
            hours = hours.mean(axis=0, keepdims=True)
        energy = cost_at_the_price(course, pieces, net_kwh(course, pieces, hours), self._added[pieces]).mean()
        penalties: Floats = self._trials.penalty[pieces]
        last = pieces.stop - 1
        if pieces.stop == len(course.lengths) and not course.repeats:
            hourly = course.final_cost_of_an_owed_hour()
            for_a_waiting_car = penalties[-1]
        else:  # the charging that is still owed, at that moment's price
            hourly = (course.price[last] + self._added[last]) * course.scenario.charger_kw
            hourly = min(hourly, penalties[-1] / course.built.mean_hours)
            for_a_waiting_car = hourly * course.built.mean_hours
        totals = played.totals.mean(axis=0)
        left_to_pay = hourly * totals[kernel.HOURS_OWED] + for_a_waiting_car * totals[kernel.WAITING]
        changes = self._trials.cost_of_a_change * self._changes(table, around)
        return float(energy + played.lost.mean(axis=0) @ penalties + left_to_pay + changes)

    def improve_dated(self, table: Table, report: Report) -> Table:
        """Go once through the rows of the horizon."""
        course = self._course
        rows = self._rows
        episodes = self._trials.episodes
        # Under a limit the stock takes longer to come back.
        memory_hours = course.memory_hours * (2 if np.isfinite(table.limits_kw).any() else 1)
        count = len(rows.hours)
        states = episodes.first_states.copy()
        position = 0
        for row, start in enumerate((course.edges[course.measured.start] + rows.hours).tolist()):
            report(row / count)
            first = course.piece_at(start)
            episodes.play(states, slice(position, first), rows.orders(table, slice(position, first)))
            position = first
            end = max(course.piece_at(start + memory_hours), first + 1)
            # A move must leave some hours in which to show what it does, unless the horizon ends there.
            last_moved = end if end == len(course.lengths) else course.piece_at(start + 0.7 * memory_hours)
            longest = len(np.unique(rows.of_piece[first : max(last_moved, first + 1)]))
            around = np.arange(count).take(
                np.arange(row - 1, row + longest + 1), mode="wrap" if course.repeats else "clip"
            )
            cost_of = partial(self._cost_of_hours, states, slice(first, end), around)
            table = self._improve_at(table, list(around[1:-1, None]), around[0], cost_of, {})
        return table
