"""A forecast beside the prices that came true, step by step: the past for a fit, and the horizon for a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.limits import MAX_REGIMES
from evswap_gym.base.validation import Count, at_most, in_lower_case
from evswap_gym.errors import InputError, error_context
from evswap_gym.files.prices import PriceKeys, Prices, prices_from
from evswap_gym.files.tables.keys import key
from evswap_gym.files.times.intervals import usual
from evswap_gym.files.times.moments import HOUR
from evswap_gym.model.clock import Clock
from evswap_gym.model.forecast_errors import ErrorModel, PriceHistory
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.scenario import Window, names_data
from evswap_gym.model.schedules import parse_schedule

_HISTORY_HOURS = 3 * 8766
"""Older prices say little of a market's ways today."""
_SHARED_KEYS = ("scale", "add", "fill")
_LIKELY_KEYS = ("unit", "where", "column", "time_column", "stamps", "date_order", "decimal", "encoding")


def section(keys: Mapping[str, Any], name: str) -> dict[str, Any] | None:
    """Return the keys of a section that names a file or a pandas Series."""
    if not names_data(keys.get(name)):
        return None
    if isinstance(keys[name], Mapping):
        return dict(keys[name])
    return {"series": keys[name]}


def clock_of(keys: Mapping[str, Any]) -> Clock:
    """Return the clock of a scenario whose keys are not yet validated."""
    return Window.parse({name: keys[name] for name in Window.model_fields if name in keys}).clock()


class _FitKeys(PriceKeys):
    kind: Annotated[Literal["fit"], BeforeValidator(in_lower_case)]
    count: Annotated[Count, at_most(MAX_REGIMES)] = 12


@dataclass(frozen=True, eq=False)
class Market:
    """Prices per kWh, by hours from the scenario's start. They are NaN where a file has none."""

    forecast: Piecewise
    actual: Piecewise
    actual_prices: Prices
    clock: Clock

    def past(self, step_hours: float, until_hours: float = 0.0, most: int | None = None) -> PriceHistory:
        """Return the whole steps before a time, as far back as both files go: three years at most, or ``most``
        steps.
        """
        reach = until_hours - max(self.forecast.edges[0], self.actual.edges[0])
        reach = min(reach, _HISTORY_HOURS if most is None else most * step_hours)
        edges = until_hours + step_hours * np.arange(-max(0, int(reach / step_hours + 1e-9)), 1)
        return PriceHistory(*self.means(edges), self._hours_of_day(edges[:-1]), step_hours)

    def means(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the mean forecast and the mean actual price between each pair of edges."""
        return means(self.forecast, edges), means(self.actual, edges)

    def hourly(self) -> Piecewise:
        """Return the mean actual price of each hour of the wall clock, from up to three years back to the horizon."""
        into_hour = self.clock.wall_hours(np.zeros(1))[0] % 1
        first = np.floor(max(min(self.actual.edges[0], -1.0), -_HISTORY_HOURS))
        edges = np.arange(first, self.clock.horizon_hours + into_hour + 1) - into_hour
        return Piecewise(edges, means(self.actual, edges))

    @property
    def price_hours(self) -> float:
        """How long an actual price lasted in the weeks before the start."""
        edges = self.actual.edges
        return usual(np.diff(edges[edges <= 1e-9][-1000:]).round(6))

    def steps_per_price(self, step_hours: float) -> int:
        """Return that time as a whole number of steps, one at least."""
        return max(1, round(self.price_hours / step_hours))

    def _hours_of_day(self, hours: Floats) -> Ints:
        if not len(hours):
            return np.zeros(0, np.int64)
        return self.clock.between(hours[0], hours[-1] + 1).hours_of_day(hours - hours[0])


def means(table: Piecewise, edges: Floats) -> Floats:
    """Over each pair of edges; NaN where any part has no price. No later price has a part in it, even in rounding."""
    known = Piecewise(table.edges, np.nan_to_num(table.values))
    missing = np.diff(Piecewise(table.edges, 1.0 * np.isnan(table.values)).integral(edges)) > 1e-7
    outside = (edges[:-1] < table.edges[0] - 1e-7) | (edges[1:] > table.edges[-1] + 1e-7)
    return np.where(missing | outside, np.nan, known.means(edges[:-1], edges[1:]))


def _table_of(prices: Prices, clock: Clock) -> Piecewise:
    starts, ends, values = prices.known()
    edges, first = np.unique(np.concatenate([starts, ends]), return_index=True)
    table = np.where(first[:-1] < len(starts), values[np.minimum(first[:-1], len(values) - 1)], np.nan)
    return Piecewise((edges - prices.origin(clock)) / HOUR, table)


def _forecast(keys: Mapping[str, Any], prices: Prices | None, clock: Clock) -> Piecewise:
    """Return the scenario's prices over its horizon and the years before it."""
    back = 168.0 * (_HISTORY_HOURS // 168 + 1)
    if prices is not None and prices.tariff is None:
        return _table_of(prices, clock)
    if prices is not None:
        schedule: Any = prices.schedule(clock.between(-back, clock.horizon_hours))
    else:
        schedule = parse_schedule(keys.get("price"))
        cycle = schedule.cycle_hours()
        if cycle is None:
            raise InputError(
                "it begins at start, so it is no forecast for the time before; give the file itself, or prices that "
                "repeat"
            )
        if cycle:
            back = np.ceil(back / cycle) * cycle
    table = schedule.tabulate(clock.between(-back, clock.horizon_hours))
    return Piecewise(table.edges - back, table.values)


def _read_actual(actual: Mapping[str, Any], price: Mapping[str, Any], timezone: str | None, folder: Path) -> Prices:
    """Read the actual prices with the forecast's ``scale`` and ``add``, and with its other keys if they are needed."""
    shared = {"timezone": timezone} | {name: price[name] for name in _SHARED_KEYS if name in price}
    likely = {name: price[name] for name in _LIKELY_KEYS if name in price}
    faults = []
    for borrowed in ({}, {name: likely[name] for name in ("unit", "where") if name in likely}, likely):
        try:
            return prices_from(PriceKeys.parse(borrowed | shared | dict(actual)), folder)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _is_the_file_of(prices: Prices, file: Any, folder: Path) -> bool:
    """Return whether the prices came from this file. One file has one clock."""
    if file is not None and file == prices.given_keys.get("file"):
        return True
    return isinstance(file, str | Path) and (folder / file).resolve() == Path(prices.name).resolve()


def market_of(keys: Mapping[str, Any], prices: Prices | None, actual: Mapping[str, Any], folder: Path) -> Market:
    """Return a scenario's prices as the forecast, beside the actual prices.

    Args:
        keys: The scenario's keys, with its start and its zone settled.
        prices: What its price file holds, if it has one.
        actual: The keys that say how to read the actual prices.
        folder: Where their file is looked for.
    """
    clock = clock_of(keys)
    if clock.start is None:
        raise InputError("the scenario needs a start, which parts the past from its horizon")
    with error_context("price"):
        forecast = _forecast(keys, prices, clock)
    forecast_keys = prices.given_keys if prices else {}
    zone = keys.get("timezone")
    forecast_zone = forecast_keys.get("timezone") if prices and prices.tariff is None else None
    has_two_clocks = forecast_zone not in (None, zone) and not actual.get("timezone")
    if has_two_clocks and prices and _is_the_file_of(prices, actual.get("file"), folder):
        zone = forecast_zone
        has_two_clocks = False
    actual_prices = _read_actual(actual, forecast_keys, zone, folder)
    if prices and has_two_clocks:
        on_the_forecasts_clock = _read_actual(actual, forecast_keys, forecast_zone, folder)
        if not np.array_equal(actual_prices.known()[0], on_the_forecasts_clock.known()[0]):
            raise InputError(
                f"{actual_prices.name} may be in the station's zone, or like {prices.name} in {forecast_zone}; "
                f"give the actual prices their own {key('timezone')}"
            )
    if actual_prices.tariff is not None:
        raise InputError(f"{actual_prices.name} is a tariff, not prices that came true")
    if actual_prices.timezone == "UTC" and not keys.get("timezone"):
        raise InputError(f"{actual_prices.name} is in UTC, and the scenario in local time; give it its timezone")
    return Market(forecast, _table_of(actual_prices, clock), actual_prices, clock)


def fitted_regimes(
    fit: Mapping[str, Any], keys: Mapping[str, Any], prices: Prices | None, folder: Path
) -> dict[str, Any]:
    """Return the ``[regimes]`` table that ``kind = "fit"`` stands for.

    It draws as often as the actual price moves.
    """
    count = _FitKeys.parse(fit).count
    market = market_of(
        keys, prices, {name: value for name, value in fit.items() if name not in ("kind", "count")}, folder
    )
    step = keys.get("step_hours", 0.25)
    if isinstance(step, bool) or not isinstance(step, int | float | np.number) or not step >= 1e-3:
        raise InputError(f"a fit needs a step_hours of 0.001 or more, not {step!r}")
    past = market.past(step * market.steps_per_price(float(step)))
    return ErrorModel.fit(past, count).table(past, int(market.clock.hours_of_day(np.zeros(1))[0]))
