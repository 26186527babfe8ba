"""Replacing the data files that a scenario names by their numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from evswap_gym.base.memo import shared
from evswap_gym.errors import InputError, error_context, warn
from evswap_gym.files.demand import demand_from
from evswap_gym.files.durations import DurationKeys, durations_from
from evswap_gym.files.limits import limits_from
from evswap_gym.files.logs.tallies import DemandKeys
from evswap_gym.files.market import clock_of, fitted_regimes, section
from evswap_gym.files.prices import PriceKeys, Prices, prices_from
from evswap_gym.files.tables.keys import FileKeys
from evswap_gym.files.times.clocks import LocalZone
from evswap_gym.files.urdb import Tariff
from evswap_gym.model.clock import Clock
from evswap_gym.model.schedules import Constant

Content = TypeVar("Content")


@dataclass(frozen=True)
class Resolved:
    """A scenario's keys with no file among them, and all that its price file holds, if it has one."""

    keys: dict[str, Any]
    prices: Prices | None


def resolve(given: Mapping[str, Any], folder: Path) -> Resolved:
    """Read each data file once. The station's zone is the top-level one, or the price file's, or the demand file's."""
    keys = dict(given)
    clock_of(keys)  # a mistake in the window is named before any file is read
    prices = None
    locale = LocalZone(keys.get("timezone"), given=bool(keys.get("timezone")))
    if price := section(keys, "price"):
        with error_context("price"):
            prices = _read(prices_from, PriceKeys.parse({"timezone": locale.zone} | price), folder)
        if not locale.zone and price.get("timezone"):
            locale = LocalZone(price["timezone"], given=True)
        elif not locale.zone:
            locale = prices.locale
    if log := section(keys, "demand"):
        with error_context("demand"):
            demand = _read(demand_from, DemandKeys.parse(log), folder, locale)
        keys["demand"] = demand.schedule
        if not locale.zone:
            locale = demand.locale
    if log := section(keys, "charging"):
        with error_context("charging"):
            keys["charging"] = _read(durations_from, DurationKeys.parse(log), folder, locale.zone).distribution
    zone = locale.zone
    if price and prices is not None:
        with error_context("price"):
            if zone and prices.sure_zone is None and "timezone" not in price:
                prices = _in_the_zone_of(locale, prices, price, folder)
            zone = keys.get("timezone") or prices.timezone or zone
            keys["start"] = keys.get("start") or prices.first_start(zone)
        if zone == "UTC" and not locale.given:
            _warn_of_utc(prices.name, keys)
    if zone and keys.get("start"):
        keys["timezone"] = zone
    if fit := section(keys, "regimes"):
        with error_context("regimes"):
            keys["regimes"] = fitted_regimes(fit, keys, prices, folder)
    if limit := section(keys, "power_limit"):
        with error_context("power_limit"):
            limits = _read(limits_from, PriceKeys.parse({"timezone": zone} | limit), folder)
            keys["start"] = keys.get("start") or limits.first_start(zone or limits.timezone)
            keys["power_limit"] = limits.schedule(_clock_for(limits, keys))
    if prices is not None:
        with error_context("price"):
            keys["price"] = prices.schedule(clock_of(keys))
        if prices.tariff is not None:
            keys = _with_charges(keys, prices.tariff)
    return Resolved(keys, prices)


def _read(reader: Callable[..., Content], keys: FileKeys, *context: Any) -> Content:
    """Call a reader. The stations of a network share what it gives for the same arguments."""
    arguments = repr(keys.model_copy(update={"series": id(keys.series)})), repr(context)
    return shared((reader, *arguments), lambda: (reader(keys, *context), keys))[0]  # holding the series keeps its id


def _clock_for(limits: Prices, keys: Mapping[str, Any]) -> Clock:
    """Return the scenario's clock. One with no zone shows the local time of the file."""
    clock = clock_of(keys)
    assert clock.start is not None
    if keys.get("timezone") or limits.timezone is None or clock.start.utcoffset():
        return clock
    local = clock_of({**keys, "timezone": limits.timezone})
    if len(local.shifts) > 1:
        raise InputError(f"the clocks of {limits.name} change within the horizon, so set the scenario's timezone")
    return local


def _with_charges(keys: dict[str, Any], tariff: Tariff) -> dict[str, Any]:
    """Add a tariff's charges. Its peak charges join the scenario's own, and for any other key the scenario wins."""
    charges = dict(tariff.charges)
    peak_charges = charges.pop("peak_charges", [])
    own = keys.get("peak_charges", ())
    if isinstance(own, list | tuple):
        keys = keys | {"peak_charges": [*peak_charges, *own]}
    return charges | keys | {"from_tariff": [key for key in charges if key not in keys]}


def _varies(table: Any) -> bool:
    if isinstance(table, Mapping):
        return "constant" not in table
    return table is not None and not isinstance(table, int | float | Constant)


def _warn_of_utc(name: str, keys: Mapping[str, Any]) -> None:
    """Say that the scenario's times of day have been laid on the prices' clock, which may not be the station's."""
    moved = [key for key in ("demand", "power_limit") if _varies(keys.get(key))]
    moved += [key for key in ("peak_charges", "energy_tiers") if keys.get(key)]
    if moved:
        warn(
            f"{name} is in UTC and the scenario has no timezone, so the times of its {' and '.join(moved)} are taken "
            'as UTC too. If they are local times, set the top-level timezone, such as "Europe/Berlin"; '
            'timezone = "UTC" says that they are not'
        )


def _in_the_zone_of(locale: LocalZone, prices: Prices, price: dict[str, Any], folder: Path) -> Prices:
    """Prices that do not say where they are, read again with what the demand file says."""
    starts, ends, _ = prices.known()
    if locale.seen_at and prices.timezone not in (None, "UTC"):
        return prices  # their own clock changes say more than an offset does
    if prices.timezone == "UTC":
        zone = locale.zone_for(starts[0], ends[-1])
    else:
        zone = locale.zone
    return _read(prices_from, PriceKeys.parse(price | {"timezone": zone}), folder)
