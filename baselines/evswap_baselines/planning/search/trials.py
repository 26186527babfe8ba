"""What a table costs in a month, on the few sampled episodes that guide a search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.planning.meter.meter import MonthCharges, bill_load
from evswap_baselines.planning.search.rows import Part, Rows, Table
from evswap_baselines.planning.station import kernel
from evswap_baselines.planning.station.episodes import Episodes
from evswap_gym.base.arrays import Floats

_COST_OF_A_CHANGE = 0.002
"""A change from one row to the next must save this share of a mean hour's cost. That keeps the table short."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Sampled episodes, and the penalty that the search counts for a car that is lost in each piece."""

    rows: Rows
    episodes: Episodes
    penalty: Floats

    @cached_property
    def cost_of_a_change(self) -> float:
        """What the search counts for each change from one row to the next."""
        course = self.rows.course
        scenario = course.scenario
        charge_cost = (
            np.average(np.abs(course.price), weights=course.lengths) * scenario.charger_kw * course.built.mean_hours
        )
        swap_cost = min(charge_cost or np.inf, scenario.lost_swap_penalty or charge_cost or 1.0)
        return float(_COST_OF_A_CHANGE * swap_cost * course.expected_cars / course.clock.horizon_hours)

    @cached_property
    def _month_starts(self) -> list[tuple[int, kernel.States]]:
        """The piece and the states from which each month is played. Before it the station has always charged."""
        rows = self.rows
        states = self.episodes.first_states.copy()
        starts = [(0, states.copy())]
        for month in rows.months[:-1]:
            pieces = slice(starts[-1][0], month.pieces.stop)
            self.episodes.play(states, pieces, rows.orders(rows.always_on(), pieces))
            starts.append((pieces.stop, states.copy()))
        return starts

    def _play(
        self, table: Table, first: int, last: int, with_years: bool
    ) -> tuple[list[MonthCharges], kernel.Played, slice]:
        months = self.rows.months[first : last + 1]
        first_piece, states = self._month_starts[first]
        pieces = slice(first_piece, months[-1].pieces.stop)
        played = self.episodes.play(states.copy(), pieces, self.rows.orders(table, pieces))
        charges = bill_load(months, played.charger_hours[:, months[0].pieces.start - first_piece :], with_years)
        return charges, played, pieces

    def _cost(self, table: Table, first: int, last: int, with_years: bool, is_the_end: bool) -> float:
        course = self.rows.course
        charges, played, pieces = self._play(table, first, last, with_years)
        measured = slice(max(pieces.start, course.measured.start), pieces.stop)
        penalties = played.lost.mean(axis=0)[measured.start - pieces.start :] @ self.penalty[measured]
        owed, waiting = played.totals[:, [kernel.HOURS_OWED, kernel.WAITING]].mean(axis=0)
        left_to_pay = owed * self._owed_hour[is_the_end] + waiting * self.penalty[pieces.stop - 1]
        return float(sum(each.total.mean() for each in charges) + penalties + left_to_pay)

    @cached_property
    def _owed_hour(self) -> dict[bool, float]:
        course = self.rows.course
        return {False: course.usual_cost_of_an_owed_hour(), True: course.final_cost_of_an_owed_hour()}

    def cost_in(self, part: Part, table: Table) -> float:
        """Return the whole cost of the month that stands for a part, without what is settled by the year."""
        month = part.months[0]
        is_the_end = month == len(self.rows.months) - 1 and len(part.months) == 1 and not self.rows.course.repeats
        return self._cost(table, month, month, with_years=False, is_the_end=is_the_end)

    def cost_of_months(self, months: list[int], table: Table) -> float:
        """Return the whole cost of some months in a row."""
        return self._cost(table, months[0], months[-1], with_years=True, is_the_end=False)

    def marginal_tier_price(self, table: Table) -> Floats:
        """Return what the tiers add to one more kWh in each piece, at the energy that a table uses."""
        course = self.rows.course
        added = np.zeros(len(course.lengths))
        if course.scenario.energy_tiers:
            for place, month in enumerate(self.rows.months):
                (charges,) = self._play(table, place, place, with_years=False)[0]
                added[month.pieces] = month.marginal_tier_price(charges)
        return np.resize(added[course.first_round], len(added))
