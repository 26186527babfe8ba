"""Electricity prices from an export, and the part of them that a scenario uses."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import Count, Number
from evswap_gym.errors import InputError, warn
from evswap_gym.files import urdb
from evswap_gym.files.tables.keys import TimedKeys, ask, key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import GUESSED, OF_OFFSETS, LocalZone
from evswap_gym.files.times.intervals import Intervals, lay_out
from evswap_gym.files.times.moments import HOUR
from evswap_gym.files.times.stamps import Stamps, TimeColumns
from evswap_gym.files.times.wide import dated_times, unfolded
from evswap_gym.files.units import mentions_unit, parse_unit, price_unit
from evswap_gym.model.clock import Clock, parse_timezone
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Series

_PRICE = re.compile(r"pri[cjs]e?|preis|prix|precio|prezzo|cena|tarif|\b(rrp|lb?mp|rate|cost|spot)\b")
_TARIFF_YEAR = 2025
"""A tariff is summed up over this year, which has 365 days, unless it is asked about another."""


class PriceKeys(TimedKeys):
    """The keys that say how to read a file of prices."""

    unit: str | None = None
    scale: Number = 1.0
    add: Number = 0.0
    fill: Literal["previous", "linear", "zero", "unlimited"] | None = None
    tier: Count | None = None


@dataclass(frozen=True, eq=False)
class Prices:
    """What a price file holds. Prices are per kWh in the main currency unit, after ``scale`` and ``add``.

    Attributes:
        name: The file's name.
        understood: How the file was read, in words.
        tariff: The tariff, if the file is one from the URDB.
        currency: The main currency, if the file or ``unit`` names it and ``scale`` cannot have converted it.
    """

    name: str
    understood: dict[str, str]
    _intervals: Intervals
    _keys: PriceKeys
    tariff: urdb.Tariff | None = None
    currency: str | None = None
    _quantity: str = "price"
    """What messages call a value."""
    _fills: str = "'previous' or 'linear'"

    @property
    def count(self) -> int:
        """The number of prices."""
        return int(np.isfinite(self._intervals.values).sum())

    @property
    def mean_per_kwh(self) -> float:
        """The mean price, weighted by time."""
        starts, ends, values = self.known()
        return float(np.average(values, weights=ends - starts))

    @property
    def timezone(self) -> str | None:
        """The local zone, if one is known."""
        return self._intervals.zone

    @property
    def per_kwh(self) -> pd.Series:
        """The prices, indexed by the start of each interval."""
        starts, _, values = self.known()
        index = pd.to_datetime(starts.astype(np.int64), unit="s", utc=self.timezone is not None)
        return pd.Series(values, index.tz_convert(parse_timezone(self.timezone)) if self.timezone else index)

    @property
    def span(self) -> tuple[str, str]:
        """When the first price starts and the last one ends, in local time."""
        starts, ends, _ = self.known()
        return self._label(starts[0]), self._label(ends[-1])

    @property
    def gaps(self) -> list[tuple[str, str]]:
        """From when to when there is no price."""
        starts, ends, _ = self.known()
        return [
            (self._label(ends[row]), self._label(starts[row + 1]))
            for row in np.flatnonzero(ends[:-1] < starts[1:])[:1000]
        ]

    @property
    def sure_zone(self) -> str | None:
        """Stamps in UTC do not say where the station is, and neither does the day on which its clocks change."""
        if self.timezone == "UTC" or self._intervals.zone_source == GUESSED:
            return None
        return self.timezone

    @property
    def locale(self) -> LocalZone:
        """What the file says of the station's clock."""
        starts, ends, _ = self.known()
        bare = self._intervals.zone_source == OF_OFFSETS and zones.is_offset(self.timezone)
        return LocalZone(self.sure_zone, seen_at=(starts[0], ends[-1]) if bare else None)

    @property
    def given_keys(self) -> dict[str, Any]:
        """The keys that it was read with."""
        return {name: getattr(self._keys, name) for name in self._keys.model_fields_set}

    @property
    def step_hours(self) -> float:
        """The usual length of an interval."""
        return self._intervals.step_seconds / HOUR

    def origin(self, clock: Clock) -> float:
        """Return the clock's start, in the seconds that ``known`` counts in."""
        assert clock.start is not None
        return (clock.start if self.timezone else clock.start.replace(tzinfo=UTC)).timestamp()

    def known(self) -> tuple[Floats, Floats, Floats]:
        """Return the start, the end and the price of each interval that has a price."""
        intervals = self._intervals
        known = np.isfinite(self._intervals.values)
        return intervals.starts[known], intervals.ends[known], intervals.values[known]

    def _label(self, instant: float) -> str:
        return zones.label(instant, self.timezone)

    def first_start(self, zone: str | None) -> str:
        """Return the ``start`` of a scenario that gives none."""
        if self.tariff is not None:
            raise InputError("a tariff changes with the month and the day of the week, so the scenario needs a start")
        return zones.label(self.known()[0][0], zone)

    def schedule(self, clock: Clock) -> Series:
        """Return the prices over a clock's horizon, or raise ``InputError`` if the file does not cover it."""
        if self.tariff is not None:
            table = self.tariff.tabulate(clock)
            return Series.of(replace(table, values=table.values * self._keys.scale + self._keys.add))
        starts, ends, values = self.known()
        begin = self.origin(clock)
        end = begin + clock.horizon_hours * HOUR - 1e-3
        if begin < starts[0] or end > ends[-1]:
            raise InputError(
                f"{self.name} has {self._quantity}s from {self._label(starts[0])} to {self._label(ends[-1])}, "
                f"but the scenario runs "
                f"from {self._label(begin)} to {self._label(round(end))}; change start or horizon_hours"
            )
        before = np.flatnonzero((ends[:-1] < starts[1:]) & (starts[1:] > begin) & (ends[:-1] < end))
        if len(before):
            gap = f"no {self._quantity} from {self._label(ends[before[0]])} to {self._label(starts[before[0] + 1])}"
            gap += f", and {len(before) - 1} more gaps" if len(before) > 1 else ""
            if self._keys.fill is None:
                advice = f"to fill gaps, set {key('fill')} to {self._fills}"
                if len(self._label(ends[before[0]])) > len("2025-10-26 02:00"):  # it is the hour that comes twice
                    advice += f". If the file keeps standard time all year, give its offset as {key('timezone')}"
                raise InputError(f"{self.name} has {gap}; {advice}")
            warn(f"{self.name} has {gap}; filled ({self._keys.fill})")
        if self._keys.fill == "zero":
            starts = np.append(starts, ends[before])
            values = np.append(values, np.zeros(len(before)))[np.argsort(starts)]
            starts = np.sort(starts)
        if self._keys.fill == "linear" and len(before):
            step = self._intervals.step_seconds
            missing = np.concatenate([np.arange(ends[row], starts[row + 1], step) for row in before])
            filled = np.interp(missing + step / 2, (starts + ends) / 2, values)
            order = np.argsort(np.append(starts, missing))
            starts = np.append(starts, missing)[order]
            values = np.append(values, filled)[order]
        return Series.of(Piecewise.from_starts((starts - begin) / HOUR, values, clock.horizon_hours))


def read_prices(source: Any, /, **keys: Any) -> Prices:
    """Read a price export, or a tariff from the OpenEI Utility Rate Database.

    Args:
        source: A path, a glob pattern, a folder, a list of these, or a pandas Series.
        **keys: How to read it, as in a scenario's ``[price]`` table. The manual's page on files lists the keys.

    Returns:
        The prices per kWh, and how the file was understood.

    Raises:
        InputError: The file cannot be read, or could be read in two ways. The message names the key that settles it.
        TooLargeError: It is past the size limits.
    """
    return prices_from(PriceKeys.of(source, keys), Path())


def prices_from(keys: PriceKeys, folder: Path) -> Prices:
    """Read the prices or the tariff that the keys name."""
    if keys.fill in ("zero", "unlimited"):
        raise ask(f"prices cannot be filled with {keys.fill!r}", "fill", ("previous", "linear"))
    if tariff := urdb.tariff_if_any(keys, folder, keys.tier or 1, keys.scale):
        return _of_tariff(tariff, keys)
    if keys.tier is not None:
        raise InputError(f"{key('tier')} is for a URDB tariff, and this is a file of prices")
    with opened(keys, folder) as whole:
        times, stamps, column, values = timed_values(whole, keys, _price_column)
        table = times.table
        intervals = lay_out(times, stamps, values, keys, drop_unreal=keys.fill is not None)
        unit = price_unit(
            table, column, keys.unit, float(np.nanmedian(np.abs(values))), "scale" in keys.model_fields_set
        )
    understood = intervals.in_words(stamps) | {
        "price": column,
        "unit": f"{unit.text} ({'as given' if keys.unit else 'from the file'}), so × {unit.factor:g} per kWh",
    }
    per_kwh = intervals.values * unit.factor * keys.scale + keys.add
    return Prices(
        table.name, understood, replace(intervals, values=per_kwh), keys, currency=_unless_scaled(unit.currency, keys)
    )


def _unless_scaled(currency: str | None, keys: PriceKeys) -> str | None:
    return currency if keys.scale == 1 else None


def timed_values(
    whole: Table, keys: PriceKeys, choose: Callable[[Table, list[str]], str]
) -> tuple[TimeColumns, Stamps, str, Floats]:
    """Read one column over time. ``choose`` picks it among the columns of numbers, unless the keys name it."""
    times, stamps = dated_times(unfolded(whole, keys), keys, "the time", needs_date=True)
    table = times.table
    numeric = times.other_numbers(stamps)
    if keys.column:
        column = table.find(keys.column, rather=numeric)
    else:
        column = choose(table, numeric)
    values = table.numbers(column)
    if np.isnan(values).all():
        raise ask(f"column {column!r} is empty", "column", numeric or table.columns)
    return times, stamps, column, values


def _price_column(table: Table, numeric: list[str]) -> str:
    with_unit = [name for name in numeric if mentions_unit(name)]
    named = [name for name in numeric if _PRICE.search(words(name))]
    return table.only(with_unit or named or numeric, "the price", "column")


def _of_tariff(tariff: urdb.Tariff, keys: PriceKeys) -> Prices:
    if keys.unit and getattr(parse_unit(keys.unit), "factor", None) != 1:
        raise InputError(f"unit is {keys.unit!r}, but a URDB tariff is per kWh")
    year = Clock.over(8760, datetime(_TARIFF_YEAR, 1, 1), keys.timezone)
    assert year.start is not None
    hours = np.arange(8760.0)
    starts = year.start.timestamp() + hours * HOUR
    per_kwh = tariff.tabulate(year).at(hours) * keys.scale + keys.add
    understood = {
        "tariff": tariff.title,
        "periods": ", ".join(f"{rate:.5g}" for rate in tariff.rates) + " per kWh, rate plus adj",
        "shown for": f"the hours of {_TARIFF_YEAR}, without holidays",
    }
    intervals = Intervals(starts, starts + HOUR, per_kwh, keys.timezone, "", "start")
    return Prices(tariff.name, understood, intervals, keys, tariff, _unless_scaled("USD", keys))
