"""Charging times from a log, and the distribution fitted to them."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator
from scipy.linalg import expm

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.base.limits import MAX_PHASES
from evswap_gym.base.validation import Count, Positive, at_most, in_lower_case
from evswap_gym.errors import InputError, warn
from evswap_gym.files.logs import spans
from evswap_gym.files.tables.keys import FileKeys, Names, ask, key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.clocks import clock_of_table
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.moments import swapped as with_swap
from evswap_gym.files.times.stamps import TimeColumns
from evswap_gym.model.charging import Phases, parse_distribution

_DURATION = re.compile(
    r"duration|dauer|durée|duur|\b(stay|length|elapsed|ladezeit)\b|^(total )?charg(e|ing) time|hh mm"
)


class DurationKeys(FileKeys):
    """The keys that say how to read a log of charging times."""

    kind: Annotated[Literal["fit"], BeforeValidator(in_lower_case)] = "fit"
    unit: str | None = None
    start_column: Names = ()
    end_column: Names = ()
    max_hours: Positive | None = None
    max_phases: Annotated[Count, at_most(MAX_PHASES)] = 4


@dataclass(frozen=True, eq=False)
class Durations:
    """The positive charging times of a log.

    Attributes:
        name: The file's name.
        understood: How the file was read, in words.
        hours: The charging times.
        left_out: The number of rows that were left out, for each reason.
        max_phases: The most phases that the fitted distribution may have.
    """

    name: str
    understood: dict[str, str]
    hours: Floats
    left_out: dict[str, int]
    max_phases: int

    @property
    def count(self) -> int:
        """The number of charging times."""
        return len(self.hours)

    @property
    def mean_hours(self) -> float:
        """Their mean."""
        return float(self.hours.mean())

    @property
    def scv(self) -> float:
        """Their squared coefficient of variation: the population variance over the squared mean."""
        return float(self.hours.var() / self.mean_hours**2)

    @property
    def distribution(self) -> dict[str, Any]:
        """The fitted distribution, as a scenario's ``[charging]`` table. It has the log's mean."""
        return fit_distribution(self.mean_hours, self.scv, self.max_phases)

    @cached_property
    def phases(self) -> Phases:
        return parse_distribution(self.distribution).to_phases(1.0)

    @property
    def fitted_scv(self) -> float:
        """The squared coefficient of variation of the fitted distribution."""
        phases = self.phases
        second_moment = 2 * phases.initial @ np.linalg.solve(-phases.rates, phases.hours_left)
        return float(second_moment / phases.mean_hours**2 - 1)

    @property
    def fit_distance(self) -> float:
        """The largest difference between the two distribution functions, at up to 500 of the log's times."""
        ordered = np.sort(self.hours)
        times = np.unique(ordered[:: -(-self.count // 500)])
        fitted = finished_by(self.phases, times)
        below = np.searchsorted(ordered, times)
        up_to = np.searchsorted(ordered, times, "right")
        return float(np.abs(np.array([below, up_to]) / self.count - fitted).max())


def read_durations(source: Any, /, **keys: Any) -> Durations:
    """Read a log of charging times, and fit a phase-type distribution to it.

    Args:
        source: A path, a glob pattern, a folder, a list of these, or a pandas Series.
        **keys: How to read it, as in a scenario's ``[charging]`` table. The manual's page on files lists the keys.

    Returns:
        The times and the fit.

    Raises:
        InputError: The file cannot be read, or could be read in two ways. The message names the key that settles it.
        TooLargeError: It is past the size limits.
    """
    return durations_from(DurationKeys.of(source, keys), Path())


def durations_from(
    keys: DurationKeys, folder: Path, station_zone: str | None = None, *, to_fit: bool = True
) -> Durations:
    """Read a log of charging times. Its stamps are in the station's zone unless it says otherwise.

    Without ``to_fit`` the times are only drawn from, so it does not matter how well a distribution fits them.
    """
    with opened(keys, folder) as table:
        column = _duration_column(table, keys)
        if column is None:
            hours, swapped, understood = _between(table, keys, keys.timezone or station_zone)
        else:
            hours, form = spans.written(table, column, keys.unit)
            swapped = np.zeros(len(hours), bool)
            understood = {"duration": f"{column}, in {form}"}
        too_long = (hours > 0) & (swapped | (hours > (keys.max_hours or np.inf)))
        reasons = {"missing": np.isnan(hours), "zero": hours == 0, "negative": hours < 0, "too_long": too_long}
        used = (hours > 0) & ~too_long
        if used.sum() < 2:
            raise InputError(f"only {used.sum()} of its {len(hours)} rows have a positive charging time; a fit needs 2")
        _check_few_are_negative(table, (hours < 0) & ~swapped)
        if keys.max_hours is None:
            _check_no_outlier(hours[used])
    left_out = {reason: int(rows.sum()) for reason, rows in reasons.items()}
    if not used.all():
        counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in left_out.items() if count)
        message = f"{table.name}: left out {np.count_nonzero(~used):,} of {len(used):,} rows ({counts})"
        if swapped.any():
            message += f"; {table.place(int(swapped.argmax()))} seems to have its day and month swapped"
        warn(message)
    found = Durations(table.name, understood, hours[used], left_out, keys.max_phases)
    if to_fit and abs(found.fitted_scv - found.scv) > 1e-6 * max(1.0, found.scv):
        warn(
            f"{table.name}: the log's SCV is {found.scv:.3g}, "
            f"and the nearest with {key('max_phases')} = {keys.max_phases} is {found.fitted_scv:.3g}"
        )
    return found


def _check_few_are_negative(table: Table, is_negative: Bools) -> None:
    """A stray row may end before it starts. If many do, the other rows are likely to be wrong as well."""
    if is_negative.sum() > max(2, len(is_negative) / 10):
        raise InputError(
            f"{is_negative.sum():,} of its {len(is_negative):,} rows, first {table.place(int(is_negative.argmax()))}, "
            f"end before they start; check {key('start_column')}, {key('end_column')} and {key('date_order')}"
        )


def _check_no_outlier(hours: Floats) -> None:
    longest = hours.max()
    makes_most_of_the_variance = (longest - hours.mean()) ** 2 > 0.5 * len(hours) * hours.var()
    if len(hours) > 20 and makes_most_of_the_variance and longest > 4 * hours.mean():
        raise InputError(
            f"one charge of {longest:.4g} h makes most of the variance; set {key('max_hours')} below that to leave "
            "it out, or above that to keep it"
        )


def _duration_column(table: Table, keys: DurationKeys) -> str | None:
    """None where the times are to come from a start and an end."""
    if keys.column and (keys.start_column or keys.end_column):
        raise InputError("give column, or start_column and end_column, but not both")
    if keys.column:
        return table.find(keys.column)
    if keys.start_column or keys.end_column:
        return None
    numeric = [name for name in table.columns if table.kind(name) == "number"]
    faces = [name for name in table.columns if spans.holds_spans(table, name)]
    named = [name for name in table.columns if name in numeric + faces and _DURATION.search(words(name))]
    with_a_unit = [name for name in numeric if len(name) > 1 and spans.unit_named(name) not in (None, "days")]
    named = named or [name for name in with_a_unit if not re.search(r"\b(k?w|start|end)\b", words(name))]
    if named or len(TimeColumns(table, keys.date_order).names) < 2:
        return table.only(named or numeric + faces, "the charging time", "column")
    return None


def _between(table: Table, keys: DurationKeys, zone: str | None) -> tuple[Floats, Bools, dict[str, str]]:
    """End less start in hours, and the rows that would be sensible with day and month swapped in either or both."""
    times = TimeColumns(table, keys.date_order, is_log=True)
    starts = times.starts(keys.start_column, "start_column", "the start")
    ends = times.ends(keys.end_column, "end_column", starts)
    if ends is None:
        others = [name for name in times.names if name not in starts.columns]
        raise ask("no column seems to hold the end", "end_column", others or table.columns)
    understood = {"start": " + ".join(starts.columns), "end": " + ".join(ends.columns)}
    if not all((each.moments.time > 0).any() for each in (starts, ends)):
        raise InputError(f"{understood['start']!r} and {understood['end']!r} must both have a time of day")
    first = starts.moments
    last = ends.moments
    if not first.has_date:
        return (last.time - first.time) % DAY / HOUR, np.zeros(len(table), bool), understood
    if not last.has_date:  # an end before its start is on the next day
        ends = replace(ends, moments=replace(last, date=first.date + DAY * (last.time < first.time)))
    start_clock, end_clock = (clock_of_table(table, each, zone) for each in (starts, ends))
    if not (start_clock.zone or end_clock.zone):  # a length needs no zone, but any offsets still count
        start_clock = end_clock = clock_of_table(table, starts, "UTC")
    elif not end_clock.zone:  # one header speaks for both columns
        end_clock = start_clock
    elif not start_clock.zone:
        start_clock = end_clock
    begun = start_clock.instants(starts)
    seconds, later = (end_clock.instants(ends, again) - begun for again in (False, True))
    seconds = np.where(seconds < 0, later, seconds) + 0 * (first.time + last.time)
    start_shift, end_shift = (with_swap(each.moments.date) - each.moments.date for each in (starts, ends))
    mended = seconds + np.array([end_shift, -start_shift, end_shift - start_shift])
    return seconds / HOUR, (np.abs(seconds) > 20 * DAY) & ((mended >= 0) & (mended < 20 * DAY)).any(axis=0), understood


def fit_distribution(mean_hours: float, scv: float, max_phases: int) -> dict[str, Any]:
    """Return the phase-type distribution with the fewest phases that has this mean and SCV, as a ``[charging]`` table.

    The mean is always met, but no distribution of k phases has an SCV below 1 / k. Above an SCV of 1 this is the
    paper's balanced hyperexponential. Below it, it is Tijms's mixture of two Erlang distributions, of k and k - 1
    phases, with one rate.
    """
    if max_phases == 1 or abs(scv - 1) < 1e-9:
        return {"kind": "exponential", "mean_hours": mean_hours}
    if scv > 1:
        return {"kind": "hyperexponential", "mean_hours": mean_hours, "scv": scv}
    if scv * max_phases <= 1:
        return {"kind": "erlang", "phases": max_phases, "mean_hours": mean_hours}
    count = math.ceil(1 / scv - 1e-9)
    shorter = max(0.0, (count * scv - math.sqrt(max(0.0, count * (1 + scv) - count**2 * scv))) / (1 + scv))
    rates = (np.eye(count, k=1) - np.eye(count)) * (count - shorter) / mean_hours
    return {"kind": "phase_type", "initial": [1 - shorter, shorter] + [0.0] * (count - 2), "rates": rates.tolist()}


def finished_by(phases: Phases, hours: Floats) -> Floats:
    """Return the probability that a charge has finished by each time."""
    return np.array([1 - (phases.initial @ expm(phases.rates * time)).sum() for time in hours])
