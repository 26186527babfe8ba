"""A URDB tariff's charges beyond the price of energy, as a scenario's keys.

A fault in these must not stop the energy rates from being used. So a charge that cannot be read becomes a peak charge
with no rate, whose name says why. A bill then refuses it.
"""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Bools, Ints
from evswap_gym.errors import InputError

Tier = dict[str, Any]

_KW_IN = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}
_ENERGY_ENDS = {"kwh": "up_to_kwh", "kwh daily": "up_to_kwh_per_day", "kwh/kw": "up_to_kwh_per_kw"}
_LEFT_OUT = {
    "coincident peaks": ("coincidentratestructure",),
    "ratchets": ("demandratchetpercentage", "lookbackpercent"),
    "reactive power": ("demandreactivepowercharge", "demandreactpwrcharge"),
}
_IN_WORDS = ("demandattrs", "energyattrs", "fixedattrs")
"""Fields that describe further charges or discounts in free text."""
_AMOUNTS = (
    *("fixedchargefirstmeter", "fixedmonthlycharge", "minmonthlycharge", "annualmincharge", "mincharge"),
    "demandwindow",
)
_SIZES = {
    "least_kw": ("peakkwcapacitymin", "demandmin"),
    "most_kw": ("peakkwcapacitymax", "demandmax"),
    "least_kwh": ("peakkwhusagemin", "energymin"),
    "most_kwh": ("peakkwhusagemax", "energymax"),
}


def tiers_of(structure: Any) -> list[list[Tier]]:
    """Return each period's tiers. The database's dump wraps them in a table."""
    if not isinstance(structure, list):
        return []
    periods = []
    for period in structure:
        if isinstance(period, dict):
            period = next((value for name, value in period.items() if name.endswith("tiers")), [period])
        if not isinstance(period, list) or not period:
            period = [{}]
        periods.append(period)
    return periods


def rate_of(tier: Tier) -> float | None:
    """Return a tier's rate with its adjustment, or None if it has neither."""
    if tier.get("rate") is None and tier.get("adj") is None:
        return None
    return float(tier.get("rate") or 0) + float(tier.get("adj") or 0)


def _reachable(tiers: list[Tier]) -> list[Tier]:
    """Return the tiers up to the first that has no end, without any that end no later than an earlier one."""
    kept: list[Tier] = []
    ends: dict[Any, float] = {}
    for tier in tiers[:-1]:
        if tier.get("max") is None:
            return [*kept, tier]
        unit = str(tier.get("unit") or "kWh").lower()
        if "within" in tier:
            kept.append(tier)
        elif float(tier["max"]) > ends.get(unit, 0.0):
            ends[unit] = float(tier["max"])
            kept.append(tier)
    return [*kept, tiers[-1]]


def _times(counted: Bools) -> dict[str, Any] | None:
    """Return the keys for the times in an array by weekday or weekend, month and hour, or None if there are none."""
    months: dict[tuple[str, tuple[str, ...]], list[int]] = {}
    for month in range(12):
        by_days = dict(zip(("weekdays", "weekends"), counted[:, month], strict=True))
        if np.array_equal(*counted[:, month]):
            by_days = {"all": counted[0, month]}
        for days, hours in by_days.items():
            edges = np.flatnonzero(np.diff(hours, prepend=False, append=False)).reshape(-1, 2)
            if len(edges):
                spans = tuple(f"{start:02}:00-{end:02}:00" for start, end in edges)
                months.setdefault((days, spans), []).append(month + 1)
    tables = [{"months": each, "days": days, "hours": list(hours)} for (days, hours), each in months.items()]
    if not tables:
        return None
    return {**tables[0], "also": tables[1:]}


def _demand_rates(tiers: list[Tier], kw_per_unit: float) -> dict[str, Any]:
    """Return the keys for one period's rates. They are empty if it charges nothing."""
    tiers = _reachable(tiers)
    rates = [rate_of(tier) for tier in tiers]
    if not np.isfinite([rate or 0 for rate in rates]).all():
        raise ValueError("a rate is not a finite number")
    if all(rate is None for rate in rates):
        return {"per_kw": None}
    per_kw = [(rate or 0.0) / kw_per_unit for rate in rates]
    if not any(per_kw):
        return {}
    if len(set(per_kw)) == 1:
        return {"per_kw": per_kw[0]}
    ends = [*(float(tier["max"]) * kw_per_unit for tier in tiers[:-1]), None]
    return {"tiers": [{"up_to_kw": end, "per_kw": rate} for end, rate in zip(ends, per_kw, strict=True)]}


def periods_of(item: dict[str, Any], kind: str, count: int) -> Ints:
    """Return the period of each hour, by weekday or weekend, month and hour."""
    if kind == "flatdemand":
        only_period = 0 if count == 1 else -1
        by_month = np.array(item.get("flatdemandmonths") or [only_period] * 12, dtype=float)
        periods = np.broadcast_to(by_month[:, None], (2, 12, 24))
    else:
        periods = np.array([item[f"{kind}weekdayschedule"], item[f"{kind}weekendschedule"]], dtype=float)
    if periods.shape != (2, 12, 24) or not np.isin(periods, range(count)).all():
        raise InputError(f"each schedule must give one of the {count} periods for 12 months by 24 hours")
    return periods.astype(int)


def _peak_charges(item: dict[str, Any], kind: str, name: str) -> list[dict[str, Any]]:
    structure = tiers_of(item.get(f"{kind}structure"))
    unit = str(item.get(f"{kind}unit") or "kW")
    power_unit = unit.lower().removesuffix(" daily")
    try:
        rates = [_demand_rates(tiers, _KW_IN.get(power_unit, 1.0)) for tiers in structure]
        if not any(rates):
            return []
        periods = periods_of(item, kind.removesuffix("rate"), len(structure))
    except (TypeError, ValueError, KeyError, AttributeError, IndexError):
        return [{"name": f"{name}, whose schedule or rates in the tariff cannot be read"}]
    if power_unit not in _KW_IN:
        return [{"name": f"{name}, which the tariff gives in {unit}"}]
    charges = []
    for period, keys in enumerate(rates):
        times = _times(periods == period)
        if not keys or times is None:
            continue
        label = name
        if len(rates) > 1:
            label += f" {period}"
        if power_unit == "kva":
            label += " (kVA as kW)"
        if power_unit != unit.lower():
            keys["daily"] = True
        charges.append({"name": label, **keys, **times})
    return charges


def _energy_end(tier: Tier) -> dict[str, float]:
    """Return the key for a tier's end. Units of kVA count as kW, and a daily end for each kW as one of 30.4 days."""
    unit = str(tier.get("unit") or "kWh").lower().replace("kva", "kw")
    end = float(tier["max"])
    if unit.startswith("kwh/hp"):
        unit = unit.replace("hp", "kw")
        end /= _KW_IN["hp"]
    if unit == "kwh/kw daily":
        unit = "kwh/kw"
        end *= 365 / 12
    if unit not in _ENERGY_ENDS:
        raise ValueError(f"an energy tier ends in {tier['unit']}, which is not a known unit")
    if "within" in tier:
        return {_ENERGY_ENDS[unit]: end, "within_kwh_per_kw": tier["within"]}
    return {_ENERGY_ENDS[unit]: end}


def _is_per_kw(tier: Tier) -> bool:
    return "/" in str(tier.get("unit") or "")


def in_blocks(tiers: list[Tier]) -> list[Tier]:
    """Return the tiers with any nested ones resolved, as NREL's System Advisor Model reads them.

    A tariff that begins in kWh/kW may split such a block into tiers of kWh. The block's own line is then only a
    heading, and each tier inside it gets the block's end as "within".
    """
    blocks = [place for place, tier in enumerate(tiers) if _is_per_kw(tier)]
    if not blocks or blocks[0] != 0 or blocks[-1] < len(blocks):
        return tiers
    resolved = []
    for place, end in pairwise([*blocks, len(tiers)]):
        block = tiers[place]
        inside = tiers[place + 1 : end]
        if not inside:
            resolved.append(block)
        for tier in inside:
            if block.get("max") is None:
                resolved.append(tier)
            elif tier.get("max") is None:
                resolved.append(tier | {"max": block["max"], "unit": block["unit"]})
            else:
                resolved.append(tier | {"within": _energy_end(block)["up_to_kwh_per_kw"]})
    return resolved


def energy_tiers(structure: list[list[Tier]], periods: Ints, prices: list[float], scale: float) -> list[dict[str, Any]]:
    """Return a table for each period whose tiers differ from its price."""
    tables = []
    for period, (all_tiers, price) in enumerate(zip(structure, prices, strict=True)):
        tiers = _reachable(all_tiers)
        added = [((rate_of(tier) or 0.0) - price) * scale for tier in tiers]
        times = _times(periods == period)
        if any(added) and times is not None:
            ends = [*map(_energy_end, tiers[:-1]), {}]
            tables.append(
                {"tiers": [end | {"add_per_kwh": add} for end, add in zip(ends, added, strict=True)], **times}
            )
    return tables


def _number(item: dict[str, Any], *fields: str) -> float:
    """Return the first of these fields that is a number other than zero, or else zero."""
    return next(filter(None, (_as_number(item.get(field)) for field in fields)), 0.0)


def _as_number(value: Any) -> float | None:
    """Return a field's number, which is 0 for an empty field, or None if it holds anything else."""
    with suppress(TypeError, ValueError):
        if np.isfinite(number := float(value or 0)):
            return number
    return None


def _holds_a_charge(value: Any) -> bool:
    """Return whether a field has any rate other than zero, however deeply it is nested."""
    if isinstance(value, dict):
        return any(_holds_a_charge(each) for name, each in value.items() if name not in ("max", "unit"))
    if isinstance(value, list):
        return any(map(_holds_a_charge, value))
    return bool(value)


def _end_date(value: Any) -> str | None:
    if isinstance(value, int | float) and 0 < value < 1e14:
        seconds = value / 1000 if value > 1e11 else value
        return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(seconds, 1e11))).date().isoformat()
    if isinstance(value, str) and value[:4].isdigit():
        return value[:10]
    return None


def facts_of(item: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of ``TariffFacts``."""
    left_out = [what for what, fields in _LEFT_OUT.items() if any(_holds_a_charge(item.get(each)) for each in fields)]
    for field in _IN_WORDS:
        if _holds_a_charge(item.get(field)):
            left_out.append(f"the further terms in its {field}")
    facts: dict[str, Any] = {key: _number(item, *fields) for key, fields in _SIZES.items()}
    facts |= {"left_out": left_out, "ended": _end_date(item.get("enddate"))}
    if (service := str(item.get("servicetype")).lower()) in ("delivery", "energy"):
        facts["covers_only"] = service
    return {key: value for key, value in facts.items() if value}


def charges_of(item: dict[str, Any]) -> dict[str, Any]:
    """Return the keys for the demand charges, the fixed and minimum charges, and the demand window."""
    peaks = [*_peak_charges(item, "flatdemand", "flat demand"), *_peak_charges(item, "demandrate", "demand period")]
    unreadable = [field for field in _AMOUNTS if _as_number(item.get(field)) is None]
    peaks += [{"name": f"{field}, which in the tariff is not a number"} for field in unreadable]
    charges: dict[str, Any] = {"peak_charges": [each | {"from_tariff": True} for each in peaks]}
    fixed = _number(item, "fixedchargefirstmeter", "fixedmonthlycharge")
    fixed_unit = str(item.get("fixedchargeunits"))
    if "day" in fixed_unit:
        charges["fixed_charge_per_day"] = fixed
    elif "year" in fixed_unit:
        charges["fixed_charge_per_month"] = fixed / 12
    else:
        charges["fixed_charge_per_month"] = fixed
    charges["minimum_charge_per_month"] = max(_number(item, "minmonthlycharge"), 0)
    charges["minimum_charge_per_year"] = max(_number(item, "annualmincharge"), 0)
    if (minimum := _number(item, "mincharge")) > 0:
        span = next((span for span in ("day", "year") if span in str(item.get("minchargeunits"))), "month")
        charges[f"minimum_charge_per_{span}"] = minimum
    if 1 <= (window := _number(item, "demandwindow")) <= 1440:
        charges["demand_window_minutes"] = round(window)
    return {key: value for key, value in charges.items() if value}
