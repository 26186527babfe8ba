"""The meter: what a load costs under the scenario's tariff, with the site's load and solar behind the same meter.

Energy is netted in each step. What is bought costs the price and its tiers, and what is sold earns the export price.
A peak is the highest mean power that is bought in a demand window. A part of a month or a year pays its share of the
charges, by hours.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from evswap_baselines.planning.meter.calendar import (
    CalendarMonth,
    calendar_months,
    minutes_of_week,
    named_charges,
    weeks_of,
)
from evswap_baselines.planning.station.course import Course
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.tariff import PeakCharge


def _firsts(*labels: Ints | Floats) -> Ints:
    """Return the places at which any of the labels changes, and 0."""
    return np.flatnonzero(np.append(True, np.diff(labels).any(axis=0)))


def _sums(values: Floats, firsts: Ints) -> Floats:
    """Sum the last axis from each of these places up to the next."""
    return values if len(firsts) == values.shape[-1] else np.add.reduceat(values, firsts, axis=-1)


def _steps_in(course: Course, pieces: slice) -> Ints:
    """Number the steps of some pieces. Unlike those of the horizon, they differ from round to round."""
    return course.step[pieces] + len(course.step_edges) * (np.arange(pieces.start, pieces.stop) // course.round_pieces)


def net_kwh(course: Course, pieces: slice, charger_hours: Floats) -> Floats:
    """Return the energy that passes the meter in each piece, which is negative where it is sold."""
    return charger_hours * course.scenario.charger_kw + course.other_kw[pieces] * course.lengths[pieces]


def cost_at_the_price(course: Course, pieces: slice, kwh: Floats, added: Floats | float = 0.0) -> Floats:
    """Return what each episode pays for that energy before any tiers, or with ``added`` for each kWh that is bought."""
    price = course.price[pieces] + added
    if course.other_kw[pieces].min(initial=0) >= 0:
        return np.asarray(np.einsum("ep,p->e", kwh, price))
    steps = _firsts(_steps_in(course, pieces))
    if_bought = _sums(kwh * price, steps)
    if_sold = _sums(kwh * course.export_price[pieces], steps)
    return np.asarray(np.where(_sums(kwh, steps) >= 0, if_bought, if_sold).sum(axis=1))


@dataclass(frozen=True, eq=False)
class MonthCharges:
    """What each episode pays in a month. ``peak_costs`` and ``peaks_kw`` have a row for each peak charge."""

    energy: Floats
    """With the tiers, and less what is sold."""
    peak_costs: Floats
    top_up: Floats
    """What is added to reach a minimum charge."""
    peaks_kw: Floats
    highest_kw: Floats
    bought_kwh: Floats

    @property
    def total(self) -> Floats:
        """All but the fixed charges."""
        return np.asarray(self.energy + self.peak_costs.sum(axis=0) + self.top_up)


@dataclass(frozen=True, eq=False)
class Month:
    """The pieces of a course that are billed together."""

    course: Course
    calendar: CalendarMonth
    pieces: slice
    charges: tuple[PeakCharge, ...]

    @cached_property
    def hours(self) -> float:
        """How long they last."""
        return float(self.course.lengths[self.pieces].sum())

    @cached_property
    def days(self) -> float:
        """The same in days on the wall clock, where a day of 23 hours is a whole one."""
        middles = self.course.middles[self.pieces][[0, -1]]
        return float(self.hours + np.diff(self.course.clock.wall_hours(middles) - middles)[0]) / 24

    @property
    def share(self) -> float:
        """Their share of the whole month."""
        return self.hours / self.calendar.whole_hours

    @property
    def share_of_year(self) -> float:
        """Their share of the whole year."""
        return self.hours / self.calendar.year_hours

    @property
    def fixed_charges(self) -> float:
        """The charges that no choice can change."""
        scenario = self.course.scenario
        return scenario.fixed_charge_per_month * self.share + scenario.fixed_charge_per_day * self.days

    @cached_property
    def _steps(self) -> Ints:
        return _steps_in(self.course, self.pieces)

    @cached_property
    def _windows(self) -> Ints:
        """The demand window of each piece. By default a window is a step."""
        course = self.course
        minutes = course.scenario.demand_window_minutes
        if minutes is None:
            return self._steps
        middles = course.middles[self.pieces]
        rounds = np.arange(self.pieces.start, self.pieces.stop) // course.round_pieces
        wall = course.clock.wall_hours(middles)
        firsts = _firsts(wall % 24 * 60 // minutes, wall // 24, (wall - middles).round(6), rounds)
        return np.searchsorted(firsts, np.arange(len(wall)), "right")

    @cached_property
    def _readings(self) -> tuple[Ints, Ints, Floats]:
        """The first piece of each part of a step in one window, the first such part of each window, and its length."""
        readings = _firsts(self._steps, self._windows)
        window_hours = _sums(self.course.lengths[self.pieces], _firsts(self._windows))
        return readings, _firsts(self._windows[readings]), window_hours

    @cached_property
    def _counted_windows(self) -> Bools:
        """Which windows each peak charge is on. A window counts if the charge holds at its middle."""
        course = self.course
        firsts = _firsts(self._windows)
        starts = (course.middles - course.lengths / 2)[self.pieces][firsts]
        minutes = minutes_of_week(course.clock, starts + self._readings[2] / 2 + 1e-7)
        return weeks_of(self.charges, self.calendar.number)[:, minutes]

    @cached_property
    def counted(self) -> Bools:
        """Which pieces lie in the windows of each peak charge."""
        return self._counted_windows[:, np.unique(self._windows, return_inverse=True)[1]]

    @cached_property
    def in_tiers(self) -> Bools:
        """Which pieces each table of energy tiers applies to."""
        minutes = minutes_of_week(self.course.clock, self.course.middles[self.pieces])
        return weeks_of(self.course.scenario.energy_tiers, self.calendar.number)[:, minutes]

    def _tier_rates(self, bought_kwh: Floats, highest_kw: Floats) -> list[Floats]:
        """Return what each table of tiers adds to a kWh on average. The month's whole energy sets the tiers."""
        tables = self.course.scenario.energy_tiers
        added = [table.added_cost(bought_kwh, highest_kw, self.days, self.share) for table in tables]
        return [each / np.maximum(bought_kwh, 1e-9) for each in added]

    def marginal_tier_price(self, charges: MonthCharges) -> Floats:
        """Return what the tiers add to one more kWh in each piece, at about the energy of these charges."""
        kwh = charges.bought_kwh.mean() * np.array([0.97, 1.03]) + [0, 1]
        rates = self._tier_rates(kwh, charges.highest_kw.mean(keepdims=True))
        return np.asarray(np.array([np.diff(rate * kwh)[0] for rate in rates]) / np.diff(kwh) @ self.in_tiers)

    def read(self, charger_hours: Floats) -> MonthCharges:
        """Return the charges for energy and on the month's own peaks, before any yearly or minimum charge."""
        kwh = net_kwh(self.course, self.pieces, charger_hours)
        energy = cost_at_the_price(self.course, self.pieces, kwh)
        readings, windows, window_hours = self._readings
        power_kw = _sums(np.maximum(_sums(kwh, readings), 0), windows) / window_hours
        peaks_kw = np.array([power_kw.max(axis=1, initial=0, where=counted) for counted in self._counted_windows])
        peaks_kw = peaks_kw.reshape(len(self.charges), len(kwh))
        highest_kw = power_kw.max(axis=1)
        if self.course.other_kw[self.pieces].min() < 0:
            steps = _firsts(self._steps)
            kwh = kwh * np.repeat(_sums(kwh, steps) > 0, np.diff(steps, append=kwh.shape[1]), axis=1)
        bought_kwh = kwh.sum(axis=1)
        for rate, counted in zip(self._tier_rates(bought_kwh, highest_kw), self.in_tiers, strict=True):
            energy += rate * kwh.sum(axis=1, where=counted)
        peak_costs = np.zeros_like(peaks_kw)
        for place, charge in enumerate(self.charges):
            if charge.per != "year" and self._counted_windows[place].any():
                peak_costs[place] = charge.cost(peaks_kw[place], self.days, self.share)
        return MonthCharges(energy, peak_costs, np.zeros(len(kwh)), peaks_kw, highest_kw, bought_kwh)


def months_of(course: Course) -> list[Month]:
    """Cut the measured pieces into months. The rounds of a short horizon that repeats make one month."""
    charges = named_charges(course.scenario)
    calendar = calendar_months(course.clock)
    if course.rounds > 1:
        return [Month(course, calendar[0], course.measured, charges)]
    start = course.edges[course.measured.start]
    spans = [slice(course.piece_at(start + each.begin), course.piece_at(start + each.end)) for each in calendar]
    return [Month(course, each, span, charges) for each, span in zip(calendar, spans, strict=True)]


def bill_load(months: list[Month], charger_hours: Floats, with_years: bool = True) -> list[MonthCharges]:
    """Bill the chargers' load in some months in a row.

    Args:
        months: The months.
        charger_hours: For each episode and each of their pieces.
        with_years: Whether to count what is settled by the year. A search that looks at one month leaves that out.
    """
    scenario = months[0].course.scenario
    first = months[0].pieces.start
    bills = [month.read(charger_hours[:, month.pieces.start - first : month.pieces.stop - first]) for month in months]
    for _, pairs in groupby(zip(months, bills, strict=True), lambda pair: pair[0].calendar.year):
        year = list(pairs)
        peaks_kw = np.max([bill.peaks_kw for _, bill in year], axis=0)
        for month, bill in year:
            for place, charge in enumerate(month.charges):
                if charge.per == "year" and with_years:
                    bill.peaks_kw[place] = peaks_kw[place]
                    bill.peak_costs[place] = charge.cost(peaks_kw[place], month.days, month.share_of_year)
            minimum = scenario.minimum_charge_per_month * month.share + scenario.minimum_charge_per_day * month.days
            if minimum:
                bill.top_up[:] = np.maximum(minimum - month.fixed_charges - bill.total, 0)
        if with_years and scenario.minimum_charge_per_year:
            minimum = scenario.minimum_charge_per_year * sum(month.share_of_year for month, _ in year)
            paid = sum(bill.total + month.fixed_charges for month, bill in year)
            year[-1][1].top_up[:] += np.maximum(minimum - paid, 0)
    return bills
