"""Replacing the data files that a scenario names by their numbers."""

from pathlib import Path
from typing import Any

from evswap_gym.errors import error_context
from evswap_gym.files.demand import demand_from
from evswap_gym.files.durations import DurationKeys, durations_from
from evswap_gym.files.logs.tallies import DemandKeys
from evswap_gym.files.market import clock_of, fitted_regimes, section
from evswap_gym.files.prices import PriceKeys, Prices, limits_from, prices_from
from evswap_gym.files.times.zones import Locale


def resolve(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The station's zone is the top-level one, or else the price file's, or else the demand file's."""
    keys = dict(keys)
    prices = None
    clock_of(keys)
    locale = Locale(keys.get("timezone"), given=bool(keys.get("timezone")))
    if price := section(keys, "price"):
        with error_context("price"):
            prices = prices_from(PriceKeys.parse({"timezone": locale.zone} | price), folder)
        if not locale.zone:
            if price.get("timezone"):
                locale = Locale(price["timezone"], given=True)
            else:
                locale = prices.locale
    if log := section(keys, "demand"):
        with error_context("demand"):
            demand = demand_from(DemandKeys.parse(log), folder, locale)
        keys["demand"] = demand.schedule
        if locale.zone:
            locale = locale
        else:
            locale = demand.locale
    if log := section(keys, "charging"):
        with error_context("charging"):
            keys["charging"] = durations_from(DurationKeys.parse(log), folder, locale.zone).law
    zone = locale.zone
    if price and prices is not None:
        with error_context("price"):
            if zone and prices.sure_zone is None and "timezone" not in price:
                prices = _in_the_zone_of(locale, prices, price, folder)
            zone = keys.get("timezone") or prices.timezone or zone
            keys["start"] = keys.get("start") or prices.first_start(zone)
    if zone and keys.get("start"):
        keys["timezone"] = zone
    if fit := section(keys, "regimes"):
        with error_context("regimes"):
            keys["regimes"] = fitted_regimes(fit, keys, folder)
    if limit := section(keys, "power_limit"):
        with error_context("power_limit"):
            limits = limits_from(PriceKeys.parse({"timezone": zone} | limit), folder)
            keys["start"] = keys.get("start") or limits.first_start(zone)
            keys["power_limit"] = limits.schedule(clock_of(keys))
    if prices is not None:
        with error_context("price"):
            keys["price"] = prices.schedule(clock_of(keys))
        if prices.tariff is not None:
            own = keys.get("peak_charges", ())
            keys = prices.tariff.charges | keys
            if isinstance(own, list | tuple):
                keys["peak_charges"] = [*prices.tariff.charges.get("peak_charges", ()), *own]
            else:
                keys["peak_charges"] = own
    return keys


def _in_the_zone_of(locale: Locale, prices: Prices, price: dict[str, Any], folder: Path) -> Prices:
    """Prices that do not say where they are, read again with what the demand file says."""
    starts, ends, _ = prices.known()
    if locale.seen_at and prices.timezone not in (None, "UTC"):
        return prices  # their own clock changes say more than an offset does
    if prices.timezone == "UTC":
        zone = locale.zone_for(starts[0], ends[-1])
    else:
        zone = locale.zone
    return prices_from(PriceKeys.parse(price | {"timezone": zone}), folder)
