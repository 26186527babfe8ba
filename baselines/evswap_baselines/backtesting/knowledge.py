"""What a backtest's strategy knows at each step: how far the forecast is out, and which actual price is the latest."""

import math
import re
import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station

MAX_DELAY_MINUTES = 1440
_RECENT_HOURS = 48
"""A price from further back than this before the start is known then, with any delay."""
_SAME_STEP = 1e-6
_DAYS = 14


def publication_hour(published: str) -> float:
    """Return a time of day such as "12:00" in hours."""
    time = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", published)
    if time is None:
        raise InputError(f'published must be a time of day such as "12:00", not {published!r}')
    return int(time[1]) + int(time[2]) / 60


def known_until(station: Station, published_hour: float) -> Floats:
    """Return, for the start of each step, the elapsed hours up to which the forecast is out."""
    clock = station.clock
    # An hour that comes twice takes nothing back.
    wall = np.maximum.accumulate(clock.wall_hours(station.step_edges[:-1]) + 1e-6)
    last_days = wall // 24 + (wall % 24 >= published_hour)
    midnights = np.array([*clock.midnights(), clock.horizon_hours])
    days = (clock.wall_hours(midnights[:-1]) + 1e-6) // 24
    return midnights[np.searchsorted(days, last_days, "right")]


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Actual prices are known in blocks: runs of whole steps that last up to one price, counted from the start."""

    forecast: Piecewise
    until: Floats
    """For each step, how far the forecast is out."""
    steps_per_block: int
    delay_steps: int
    """The steps from a block's start until its price is known."""

    def latest_blocks(self, steps: Ints) -> Ints:
        """Return the latest block whose price is known at the start of each step. It may lie before the start."""
        return (steps - self.delay_steps) // self.steps_per_block

    def lags(self, steps: Ints) -> Ints:
        """Return by how many blocks that is behind each step's own."""
        return steps // self.steps_per_block - self.latest_blocks(steps)

    @property
    def longest_lag(self) -> int:
        """The most blocks that a strategy is ever behind."""
        return -(-self.delay_steps // self.steps_per_block)

    def publications(self) -> list[range]:
        """Return the runs of steps between one forecast and the next."""
        edges = [0, *(np.flatnonzero(np.diff(self.until)) + 1).tolist(), len(self.until)]
        return [range(first, end) for first, end in pairwise(edges)]

    def forecast_as_known(self, edges: Floats, until: float) -> Floats:
        """Return the mean forecast between each pair of edges. After ``until``, the day before it repeats."""
        table = self.forecast
        first, end = np.searchsorted(table.edges, [min(edges[0], until - 24) + 1e-9, until - 1e-9])
        starts = table.edges[max(first - 1, 0) : end]
        values = table.values[max(first - 1, 0) : end]
        day = max(int(np.searchsorted(starts, until - 24 + 1e-9)) - 1, 0)
        repeats = max(1, int(np.ceil((edges[-1] - until) / 24)))
        copies = (np.append(until, starts[day + 1 :] + 24) + 24 * np.arange(repeats)[:, None]).ravel()
        known_edges = np.concatenate([starts, copies, [until + 24 * repeats]])
        return Piecewise(known_edges, np.append(values, np.tile(values[day:], repeats))).means(edges[:-1], edges[1:])


def blocks_and_delay(
    price_starts: Floats, steps_per_price: int, station: Station, delay_minutes: float
) -> tuple[int, int]:
    """Return the steps in a block, and the steps from a block's start until every price in it is known.

    This is the one rule: a price is known from the start of its interval plus the delay. A block is the longest part of
    a price's usual length that lines up with the prices, or else one step.
    """
    if isinstance(delay_minutes, bool) or not 0 <= delay_minutes <= MAX_DELAY_MINUTES:
        raise InputError(f"delay_minutes must lie between 0 and {MAX_DELAY_MINUTES}, not {delay_minutes!r}")
    step_hours = station.scenario.step_hours
    is_played = (price_starts > -_RECENT_HOURS) & (price_starts < station.horizon_hours)
    starts = price_starts[is_played] / step_hours

    def last_start(steps_per_block: int) -> float:
        """Return the most steps into a block at which a price starts."""
        return float(((starts + _SAME_STEP) % steps_per_block - _SAME_STEP).max(initial=0))

    parts = [steps for steps in range(steps_per_price, 0, -1) if steps_per_price % steps == 0]
    steps_per_block = next((steps for steps in parts if last_start(steps) < _SAME_STEP), 1)
    return steps_per_block, int(np.ceil(last_start(steps_per_block) + delay_minutes / 60 / step_hours - _SAME_STEP))


def history_forecast(hourly: Piecewise, clock: Clock, published_hour: float, delay_hours: float) -> Piecewise:
    """Return, for each hour, the median of that hour of the day over the last 14 days that were known at publication.

    ``hourly`` holds the actual prices, with NaN where there are none. A day's forecast is published on the day before.
    """
    starts = hourly.edges[:-1]
    wall = clock.between(starts[0], starts[-1] + 1).wall_hours(starts - starts[0])
    days, hours = np.divmod(np.floor(wall + 1e-6).astype(np.int64), 24)
    days -= days[0]
    by_day = np.full((days[-1] + 1, 24), np.nan)
    by_day[days, hours] = hourly.values
    # A day's last price is out by its end plus the delay. One more hour allows for a change of the clocks.
    days_behind = 2
    if delay_hours:
        days_behind += max(0, math.ceil((delay_hours + 1 - published_hour) / 24))
    forecast = np.full_like(by_day, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an hour that no day has stays NaN
        for day in range(days_behind, len(by_day)):
            forecast[day] = np.nanmedian(by_day[max(day - days_behind + 1 - _DAYS, 0) : day - days_behind + 1], axis=0)
    # The file's first days have no earlier ones. They serve only in the fit, so they take the start's own forecast.
    first_day = days[np.argmax(hourly.edges[1:] > 1e-9)]
    forecast[:days_behind] = forecast[first_day]
    values = forecast[days, hours]
    if np.isnan(values[hourly.edges[1:] > 1e-9]).any():
        raise InputError(
            "too little history to make a forecast from; set a later start, or give a file that begins earlier"
        )
    return Piecewise(hourly.edges, values)
