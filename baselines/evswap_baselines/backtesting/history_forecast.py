"""A forecast from earlier actual prices, for markets that have no day-ahead price."""

import math
import warnings

import numpy as np

from evswap_gym import InputError
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise

_DAYS = 14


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
