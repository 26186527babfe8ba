"""Cutting a scenario into months, and each month into the periods in which the same peak charges count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evswap_baselines.planning.billing.limit_tables import by_month
from evswap_baselines.planning.billing.months import Choice, Month
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.schedules import parse_schedule
from evswap_gym.model.tariff import WEEK_MINUTES, PeakCharge, Times
from evswap_gym.simulation.station import ALLOWED, Station, lay_out

ENERGY = "energy"
LOST_SWAPS = "lost swaps"
MINIMUM = "minimum charge"
"""The other parts of a bill, whose names no peak charge may take."""
_FOR_THE_TIERS = PeakCharge(name="peak that sizes the tiers", per_kw=0.0)
"""Where a tier is in kWh/kW, the whole month's limit matters even if no charge is paid on it."""


def _named_charges(scenario: Scenario) -> tuple[PeakCharge, ...]:
    """Return the peak charges under distinct names, after checking their rates."""
    charges = list(scenario.peak_charges)
    if any(table.depends_on_peak for table in scenario.energy_tiers):
        charges.append(_FOR_THE_TIERS)
    names = [charge.name or f"peak charge {place}" for place, charge in enumerate(charges, 1)]
    taken = [*names, ENERGY, LOST_SWAPS, MINIMUM]
    named = []
    for place, (name, charge) in enumerate(zip(names, charges, strict=True), 1):
        if taken.count(name) > 1:
            name = f"{name} ({place})"
        _check_rate(name, charge)
        named.append(charge.model_copy(update={"name": name}))
    return tuple(named)


def _check_rate(name: str, charge: PeakCharge) -> None:
    rate = charge.tiers[-1].per_kw if charge.tiers else charge.per_kw
    if rate is None:
        mend = "give its rate in the tariff" if charge.from_tariff else "set its per_kw"
        raise InputError(f"peak_charges: there is no rate for {name!r}; {mend}, or 0 to leave it out")
    if rate < 0:
        raise InputError(f"peak_charges: {name!r} has a negative rate, {rate:g}, which would pay for peaks")


def _weeks(tables: Sequence[Times], month_name: str) -> Bools:
    """Return the minutes of a week in which each table applies."""
    return np.array([table.week(int(month_name[-2:])) for table in tables], bool).reshape(-1, WEEK_MINUTES)


def _charge_weeks(scenario: Scenario, charges: tuple[PeakCharge, ...], month_name: str) -> Bools:
    """Return the minutes in which each charge counts. One that is free never does, unless it sizes the tiers."""
    is_paid = [bool(charge.per_kw or charge.tiers) for charge in charges]
    if len(charges) > len(scenario.peak_charges):
        sized_by_peak = [table for table in scenario.energy_tiers if table.depends_on_peak]
        is_paid[-1] = bool(_weeks(sized_by_peak, month_name).any())
    return _weeks(charges, month_name) & np.array(is_paid, bool)[:, None]


def _changes(weeks: dict[str, Bools], clock: Clock) -> Floats:
    """Return the times at which any row of these months' weeks changes."""
    runs = {name: np.cumsum((week != np.roll(week, 1, axis=1)).any(axis=0)) for name, week in weeks.items()}
    # Weekdays are alike, and so are Saturday and Sunday, so counting the runs within a day tells all changes apart.
    by_day = {name: run.reshape(7, -1) - run[::1440, None] for name, run in runs.items()}
    table = parse_schedule(by_month({name: 1.0 * each.ravel() for name, each in by_day.items()})).tabulate(clock)
    return np.append(table.edges, clock.midnights())


def minutes_of_week(clock: Clock, hours: Floats) -> np.ndarray:
    """Return the minute of the week that the wall clock shows at these times."""
    return (clock.wall_hours(hours) * 60).astype(int) % WEEK_MINUTES


def split_months(scenario: Scenario) -> tuple[Station, list[Month]]:
    """Return the station, with its pieces cut wherever a month or a period ends, and its months."""
    charges = _named_charges(scenario)
    if scenario.start is None:
        raise InputError('a bill goes by calendar months, so the scenario needs a start, such as "2025-07-01 00:00"')
    clock = scenario.clock()
    names, month_edges = clock.months()
    charge_weeks = {name: _charge_weeks(scenario, charges, name) for name in names}
    tier_weeks = {name: _weeks(scenario.energy_tiers, name) for name in names}
    changes = _changes({name: np.vstack([charge_weeks[name], tier_weeks[name]]) for name in names}, clock)
    station = lay_out(scenario, np.append(changes, month_edges))
    piece_edges = station.demand.edges
    # A step of a grid is never cut, so it may hold several of these stretches.
    cuts = np.unique(np.concatenate([changes, month_edges, piece_edges]))
    middles = ((cuts[:-1] + cuts[1:]) / 2)[(np.diff(cuts) > SAME_TIME) & (cuts[:-1] < station.horizon_hours)]
    first_pieces = np.minimum(np.searchsorted(piece_edges, month_edges - SAME_TIME), len(station.allowed))
    month_edges = np.minimum(month_edges, station.horizon_hours)
    months = []
    for place, name in enumerate(names):
        begin, end = month_edges[place : place + 2]
        own = middles[(middles > begin) & (middles < end)]
        if not len(own):
            break
        first_piece, end_piece = first_pieces[place : place + 2]
        pieces = np.searchsorted(piece_edges, own) - 1
        counts, kinds = np.unique(charge_weeks[name][:, minutes_of_week(clock, own)], axis=1, return_inverse=True)
        periods = np.flatnonzero(counts.any(axis=0))
        touches = np.zeros((counts.shape[1], end_piece - first_piece + 1), bool)
        touches[kinds.ravel(), pieces - first_piece + 1] = True
        piece_middles = (piece_edges[first_piece:end_piece] + piece_edges[first_piece + 1 : end_piece + 1]) / 2
        in_tiers = tier_weeks[name][:, minutes_of_week(clock, piece_middles)]
        used = np.flatnonzero(in_tiers.any(axis=1))
        wall_begin, wall_end = clock.wall_hours(np.array([begin, end - 1e-6]))
        months.append(
            Month(
                name=name,
                scenario=scenario,
                hours=float(end - begin),
                days=float(wall_end + 1e-6 - wall_begin) / 24,
                timetable=station.timetable.part(first_piece, end_piece),
                charges=charges,
                week=charge_weeks[name],
                counts=counts[:, periods],
                touches=touches[periods, 1:],
                touches_earlier=touches[periods, 0],
                most=np.array([station.allowed[pieces[kinds.ravel() == each]].max() for each in periods], np.int64),
                tiers=tuple(scenario.energy_tiers[table] for table in used),
                in_tiers=in_tiers[used],
            )
        )
    return station, months


def station_under(station: Station, months: list[Month], choices: list[Choice]) -> Station:
    """Return the station as these choices see it: with their limits, and with what they add to the price."""
    allowed: list[float] = []
    added = []
    for month, choice in zip(months, choices, strict=True):
        if month.touches_earlier.any():
            allowed[-1] = min(allowed[-1], choice.limits[month.touches_earlier].min())
        allowed += month.under(choice.limits).pieces[:, 0, ALLOWED].tolist()
        added.append(month.added_charger_cost(choice.added))
    surcharge = Piecewise(station.demand.edges, np.concatenate(added))
    return replace(station, allowed=np.array(allowed), surcharge=surcharge)
