"""A calendar month of a bill: its periods, in which the same peak charges count, and what it costs beyond the price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evswap_gym import Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.tariff import EnergyTiers, PeakCharge
from evswap_gym.simulation.station import ALLOWED, CHARGER_COST, Timetable


@dataclass(frozen=True, eq=False)
class Choice:
    """How a month is run: under these limits, and optimally for the price with these amounts added."""

    limits: Ints
    """The chargers allowed in each period."""
    added: Floats
    """For each table of energy tiers, what the choice takes one more kWh to add to the price."""


@dataclass(frozen=True, eq=False)
class Month:
    """A month has P periods, C peak charges and T tables of energy tiers."""

    name: str
    scenario: Scenario
    hours: float
    days: float
    """The days that the horizon covers of it, by the wall clock."""
    timetable: Timetable
    """The pieces that begin in it."""
    charges: tuple[PeakCharge, ...]
    week: Bools
    """When each charge counts, of shape (C, minutes of a week)."""
    counts: Bools
    """The periods in which each charge counts, of shape (C, P)."""
    touches: Bools
    """The pieces that each period touches, of shape (P, pieces). A step of a grid may touch several."""
    touches_earlier: Bools
    """The periods that touch the last step of a grid that began in the month before."""
    most: Ints
    """What the station may run in each period without a further limit."""
    tiers: tuple[EnergyTiers, ...]
    in_tiers: Bools
    """The pieces that each table of tiers applies to, of shape (T, pieces)."""
    per_charger: float = 0.0
    """What the search adds to the fee for each charger of the month's peak, for tiers that depend on it."""
    constant: float = 0.0
    """What the search adds to the fee for the earlier tiers."""

    @cached_property
    def true_fees(self) -> Floats:
        """What each charge costs for each number of chargers, of shape (C, K + 1)."""
        peak_kw = np.arange(self.scenario.chargers + 1) * self.scenario.charger_kw
        return np.array([charge.cost(peak_kw, self.days) for charge in self.charges]).reshape(-1, len(peak_kw))

    @cached_property
    def fees(self) -> Floats:
        """The same for the search, which needs them never to fall. A small credit for the first kW is left out."""
        return np.maximum.accumulate(self.true_fees, axis=1)

    @property
    def period_fees(self) -> Floats:
        """What the charges of each period cost with all chargers, which says how much its limit matters."""
        return self.fees[:, -1] @ self.counts + self.per_charger * self.scenario.chargers

    @property
    def fixed_charges(self) -> float:
        """The charges that no choice can change."""
        return self.scenario.fixed_charge_per_month + self.scenario.fixed_charge_per_day * self.days

    def peaks(self, limits: Ints) -> Ints:
        """Return the highest limit in each charge's times."""
        peaks: Ints = (self.counts * limits).max(axis=1, initial=0)
        return peaks

    def peak_costs(self, limits: Ints) -> Floats:
        """Return what each charge costs under these limits."""
        return self.true_fees[np.arange(len(self.charges)), self.peaks(limits)]

    def fee(self, limits: Ints) -> float:
        """Return what the search counts for these limits. It never falls as a limit rises."""
        fees = self.fees[np.arange(len(self.charges)), self.peaks(limits)].sum()
        return float(fees + self.per_charger * limits.max(initial=0) + self.constant)

    def raised(self, limits: Ints) -> Ints:
        """Return the highest limits that have the same peaks."""
        paid = np.where(self.counts, self.peaks(limits)[:, None], self.most)
        return np.minimum(paid.min(axis=0, initial=self.most.max(initial=0)), self.most)

    def week_under(self, limits: Ints) -> Floats:
        """Return the chargers allowed in each minute of a week."""
        chargers = self.scenario.chargers
        peaks = np.where(self.counts.any(axis=1), self.peaks(limits), chargers)
        week: Floats = np.where(self.week, peaks[:, None], chargers).min(axis=0, initial=chargers)
        return week

    def under(self, limits: Ints) -> Timetable:
        """Return the timetable with these limits in force."""
        pieces = self.timetable.pieces.copy()
        lowest = np.where(self.touches, limits[:, None], np.inf).min(axis=0, initial=np.inf)
        pieces[..., ALLOWED] = np.minimum(pieces[..., ALLOWED], lowest[:, None])
        return self.timetable._replace(pieces=pieces)

    def added_charger_cost(self, added: Floats) -> Floats:
        """Return what these amounts for each kWh add to a charger's hour in each piece."""
        return np.asarray(added @ self.in_tiers * self.scenario.charger_kw)

    def priced(self, added: Floats, per_charger: float = 0.0, constant: float = 0.0) -> "Month":
        """Return the month with its tiers replaced by amounts that are linear in the energy and in the peak."""
        pieces = self.timetable.pieces.copy()
        pieces[..., CHARGER_COST] += self.added_charger_cost(added)[:, None]
        timetable = self.timetable._replace(pieces=pieces)
        return replace(self, timetable=timetable, per_charger=per_charger, constant=constant)

    def tier_cost(self, total_kwh: Any, tier_kwh: Any, peak_kw: Any) -> Any:
        """Return what the tiers add, given the month's energy and that in each table's times."""
        cost = 0.0
        for table, own_kwh in zip(self.tiers, tier_kwh, strict=True):
            cost += table.added_cost(total_kwh, peak_kw, self.days) * own_kwh / np.maximum(total_kwh, 1e-9)
        return cost

    def top_up(self, charges: Any) -> Any:
        """Return what a minimum charge adds to these charges for energy and peaks."""
        minimum = self.scenario.minimum_charge_per_month + self.scenario.minimum_charge_per_day * self.days
        if not minimum:
            return 0.0 * charges
        return np.maximum(minimum - self.fixed_charges - charges, 0.0)


def yearly_top_ups(months: list[Month], charges: list[Any]) -> list[Any]:
    """Return what a yearly minimum adds to each month's charges. It is settled in every twelfth month."""
    top_ups = [0.0 * each for each in charges]
    if minimum := months[0].scenario.minimum_charge_per_year:
        for end in range(12, len(months) + 1, 12):
            paid = sum(charges[end - 12 : end]) + sum(month.fixed_charges for month in months[end - 12 : end])
            top_ups[end - 1] = np.maximum(minimum - paid, 0.0)
    return top_ups
