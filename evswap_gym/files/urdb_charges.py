"""A URDB tariff's demand charges and fixed charges, as a scenario's keys.

A fault in these must not stop the energy rates from being used, so a charge that cannot be read has no ``per_kw``,
and its name says why. A bill then refuses it.
"""

from typing import Any

import numpy as np

from evswap_gym.base.arrays import Bools
from evswap_gym.files.tables.keys import warn


def tiers_of(structure: Any) -> list[list[dict[str, Any]]]:
    """Each period's tiers. The dump wraps them in a table."""
    if isinstance(structure, list):
        periods = structure
    else:
        periods = []
    unwrapped = (
        next((value for name, value in each.items() if name.endswith("tiers")), [each])
        if isinstance(each, dict)
        else each
        for each in periods
    )
    return [each if isinstance(each, list) and each else [{}] for each in unwrapped]


def rate_of(tier: dict[str, Any]) -> float | None:
    if tier.get("rate") is None and tier.get("adj") is None:
        return None
    return float(tier.get("rate") or 0) + float(tier.get("adj") or 0)


def _times(counted: Bools) -> list[dict[str, Any]]:
    """(2, 12, 24), by weekday or weekend, month and hour, as tables of months, days and hours."""
    months: dict[tuple[str, tuple[str, ...]], list[int]] = {}
    for month in range(12):
        alike = np.array_equal(*counted[:, month])
        for days, hours in zip(("all",) if alike else ("weekdays", "weekends"), counted[:, month], strict=False):
            edges = np.flatnonzero(np.diff(hours, prepend=False, append=False)).reshape(-1, 2)
            if len(edges):
                months.setdefault((days, tuple(f"{start:02}:00-{end:02}:00" for start, end in edges)), []).append(
                    month + 1
                )
    return [{"months": each, "days": days, "hours": list(hours)} for (days, hours), each in months.items()]


def _peak_charges(item: dict[str, Any], kind: str, name: str) -> list[dict[str, Any]]:
    tiers = tiers_of(item.get(f"{kind}structure"))
    if not tiers:
        return []
    try:
        if kind == "flatdemand":
            periods = np.array(item.get("flatdemandmonths") or [0 if len(tiers) == 1 else -1] * 12, dtype=float)
            periods = np.broadcast_to(periods[:, None], (2, 12, 24))
        else:
            periods = np.array([item["demandweekdayschedule"], item["demandweekendschedule"]], dtype=float)
        rates = [rate_of(first) for first, *_ in tiers]
        if (
            periods.shape != (2, 12, 24)
            or not np.isin(periods, range(len(tiers))).all()
            or not np.isfinite([rate or 0 for rate in rates]).all()
        ):
            raise ValueError
    except (TypeError, ValueError, KeyError, AttributeError, IndexError):
        return [{"name": f"{name}, whose schedule or rates in the tariff cannot be read"}]
    unit = str(item.get(f"{kind}unit") or "kW")
    if unit.lower() not in ("kw", "kva"):
        return [{"name": f"{name}, which the tariff gives in {unit}"}]
    charges = []
    for period, rate in enumerate(rates):
        if rate != 0 and (times := _times(periods == period)):
            label = (f"{name} {period}" if len(rates) > 1 else name) + " (kVA as kW)" * (unit.lower() == "kva")
            charges.append({"name": label, "per_kw": rate, **times[0], "also": times[1:]})
    return charges


def charges_of(item: dict[str, Any]) -> dict[str, Any]:
    peaks = [*_peak_charges(item, "flatdemand", "flat demand"), *_peak_charges(item, "demandrate", "demand period")]
    charges: dict[str, Any] = {"peak_charges": [each | {"from_tariff": True} for each in peaks]} if peaks else {}
    fixed = item.get("fixedchargefirstmeter") or item.get("fixedmonthlycharge")
    unit = str(item.get("fixedchargeunits"))
    if isinstance(fixed, int | float) and np.isfinite(fixed) and fixed:
        if "year" in unit:
            charges["fixed_charge_per_day" if "day" in unit else "fixed_charge_per_month"] = fixed / 12
        else:
            charges["fixed_charge_per_day" if "day" in unit else "fixed_charge_per_month"] = fixed
    elif fixed:
        warn(f"the tariff's fixed charge, {fixed!r}, is not a number, and is left out")
    return charges
