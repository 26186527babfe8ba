"""Replacing the data files that a scenario names by their numbers."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from evswap_gym.base.context import shared, sharing_results
from evswap_gym.errors import InputError, error_context
from evswap_gym.files.demand import demand_from
from evswap_gym.files.durations import DurationKeys, durations_from
from evswap_gym.files.logs.tallies import DemandKeys
from evswap_gym.files.market import clock_of, fitted_regimes, section
from evswap_gym.files.power import PowerKeys, power_from
from evswap_gym.files.prices import PriceKeys, Prices, prices_from
from evswap_gym.files.tables.keys import FileKeys
from evswap_gym.files.times.clocks import LocalZone
from evswap_gym.model.clock import Clock
from evswap_gym.model.scenario import names_data
from evswap_gym.model.schedules import Daily, Monthly, Series, Weekly, parse_schedule

Content = TypeVar("Content")


@dataclass(frozen=True)
class Resolved:
    """A scenario's keys with no file among them, and all that its price file holds, if it has one."""

    keys: dict[str, Any]
    prices: Prices | None


@sharing_results()
def resolve(given: Mapping[str, Any], folder: Path) -> Resolved:
    """Read each data file once. The station's zone is the top-level one, or the price file's, or the demand file's."""
    keys = dict(given)
    clock_of(keys)  # a mistake in the window is named before any file is read
    prices = None
    in_utc: dict[str, str] = {}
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
        if demand.timezone == "UTC" and not (locale.given or log.get("timezone")):
            in_utc["demand"] = demand.name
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
            in_utc["price"] = prices.name
    if zone and keys.get("start"):
        keys["timezone"] = zone
    if fit := section(keys, "regimes"):
        with error_context("regimes"):
            keys["regimes"] = fitted_regimes(fit, keys, prices, folder)
    if limit := section(keys, "power_limit"):
        with error_context("power_limit"):
            keys["power_limit"] = _power_schedule(limit, "limit", keys, folder, zone)
    site = keys.get("site")
    if isinstance(site, Mapping):
        keys["site"] = {name: _of_the_site(site, name, keys, folder, zone) for name in site}
    if zone in (None, "UTC") and not locale.given:
        in_utc |= _powers_in_utc(given, folder)
    if prices is not None:
        with error_context("price"):
            keys["price"] = prices.schedule(clock_of(keys))
        keys = _with_charges(keys, prices)
    _check_no_local_times(in_utc, given, keys)
    return Resolved(keys, prices)


def _read(reader: Callable[..., Content], keys: FileKeys, *context: Any) -> Content:
    """Call a reader. The stations of a network share what it gives for the same arguments."""
    arguments = repr(keys.model_copy(update={"series": id(keys.series)})), repr(context)
    return shared((reader, *arguments), lambda: (reader(keys, *context), keys))[0]  # holding the series keeps its id


def _power_schedule(
    table: dict[str, Any], quantity: str, keys: dict[str, Any], folder: Path, zone: str | None
) -> Series:
    """Read a file of limits, load or solar. A scenario with no start gets that of the file."""
    power = _read(power_from, PowerKeys.parse(table), folder, zone, quantity == "limit")
    if not keys.get("start"):
        if power.is_a_typical_year or power.keys.fill == "unlimited" or power.keys.shift_weeks:
            raise InputError(f"{power.name} does not say when the scenario begins; set start")
        keys["start"] = power.series().first_start(zone or power.intervals.zone)
    clock = _clock_for(power.series(), keys)
    assert clock.start is not None
    return power.schedule(clock, keys.get("timezone") or clock.start.strftime("UTC%z"), quantity)


def _of_the_site(site: Mapping[str, Any], name: str, keys: dict[str, Any], folder: Path, zone: str | None) -> Any:
    """Return a key of ``[site]``, with the numbers of any file in the place of its name."""
    table = section(site, name)
    if table is None:
        return site[name]
    with error_context(f"site.{name}"):
        if name != "export_price":
            return _power_schedule(table, name, keys, folder, zone)
        prices = _read(prices_from, PriceKeys.parse({"timezone": zone} | table), folder)
        if not keys.get("start"):
            raise InputError("its prices are dated, so the scenario needs a start")
        return prices.schedule(_clock_for(prices, keys))


def _clock_for(series: Prices, keys: Mapping[str, Any]) -> Clock:
    """Return the scenario's clock. One with no zone shows the local time of the file."""
    clock = clock_of(keys)
    assert clock.start is not None
    if keys.get("timezone") or series.timezone is None or clock.start.utcoffset():
        return clock
    local = clock_of({**keys, "timezone": series.timezone})
    if len(local.shifts) > 1:
        raise InputError(f"the clocks of {series.name} change within the horizon, so set the scenario's timezone")
    return local


def _with_charges(keys: dict[str, Any], prices: Prices) -> dict[str, Any]:
    """Add the currency and a tariff's charges. Peak charges join the scenario's own, whose other keys win."""
    charges: dict[str, Any] = {"currency": prices.currency} if prices.currency else {}
    if prices.tariff is not None:
        charges |= prices.tariff.charges
        charges["tariff"] = charges.get("tariff", {}) | {"cycle_hours": prices.tariff.cycle_hours(clock_of(keys))}
    if not charges:
        return keys
    peak_charges = charges.pop("peak_charges", [])
    own = keys.get("peak_charges", ())
    if isinstance(own, list | tuple):
        keys = keys | {"peak_charges": [*peak_charges, *own]}
    return charges | keys | {"from_tariff": [key for key in charges if key not in keys]}


def _sections(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the sections that can have times of day."""
    site = keys.get("site")
    return {key: keys.get(key) for key in ("price", "demand", "power_limit")} | dict(
        site if isinstance(site, Mapping) else {}
    )


def _powers_in_utc(given: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Return the name of each section's file of limits, load, solar or export prices that says that it is in UTC."""
    found = {}
    for name in ("power_limit", "load", "solar", "export_price"):
        table = section(_sections(given), name)
        if table is None or (table.get("timezone") and name == "power_limit"):
            continue
        if name == "export_price":
            series = _read(prices_from, PriceKeys.parse(table), folder)
        else:
            series = _read(power_from, PowerKeys.parse(table), folder, None, name == "power_limit").series()
        if series.timezone == "UTC":
            found[name] = series.name
    return found


def _goes_by_the_clock(table: Any) -> bool:
    """Return whether a section of a scenario has times of day."""
    if names_data(table):
        return True
    with suppress(ValueError):  # a mistake is named when the scenario is validated
        schedule = parse_schedule(table)
        return isinstance(schedule, Daily | Weekly | Monthly) and schedule.cycle_hours() != 0
    return False


def _check_no_local_times(in_utc: dict[str, str], given: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
    """Refuse to lay local times of day on UTC. ``in_utc`` has the name of each section's file that is in UTC."""
    if not in_utc:
        return
    local = [key for key, table in _sections(given).items() if key not in in_utc and _goes_by_the_clock(table)]
    local += [key for key in ("peak_charges", "energy_tiers") if any(map(_has_hours, keys.get(key) or ()))]
    if local:
        raise InputError(
            f"{next(iter(in_utc.values()))} is in UTC, the times of {' and '.join(local)} are local, and nothing says "
            'where the station is. Set the top-level timezone, such as "Europe/Berlin", or "UTC" if all are in UTC'
        )


def _has_hours(charge: Any) -> bool:
    table = charge if isinstance(charge, Mapping) else getattr(charge, "model_fields_set", ())
    return any(key in table for key in ("hours", "days", "also"))


def _in_the_zone_of(locale: LocalZone, prices: Prices, price: dict[str, Any], folder: Path) -> Prices:
    """Prices that do not say where they are, read again with what the demand file says."""
    starts, ends, _ = prices.known()
    if locale.seen_at and prices.timezone not in (None, "UTC"):
        return prices  # their own clock changes say more than an offset does
    zone = locale.zone
    if prices.timezone == "UTC":
        zone = locale.zone_for(starts[0], ends[-1])
    return _read(prices_from, PriceKeys.parse(price | {"timezone": zone}), folder)
