"""Billing a given load, and what the tests of the planner's commands share."""

import numpy as np
import pandas as pd

from evswap_baselines.planning.meter.meter import bill_load, months_of
from evswap_baselines.planning.outcomes import course_of
from evswap_baselines.planning.station.built import BuiltStation
from evswap_gym import load_scenario

STATION = {
    "batteries": 6,
    "chargers": 4,
    "charger_kw": 40,
    "lost_swap_penalty": 14,
    "horizon_hours": 72,
    "start": "2025-06-05",
    "demand": {"daily": {"00:00": 1, "08:00": 3}},
    "price": {"daily": {"00:00": 0.08, "17:00": 0.25, "21:00": 0.08}},
    "as_built": {"charge_hours": 0.8, "swap_minutes": 3, "patience_minutes": 10},
}
"""Thursday to Saturday."""
PEAK_CHARGES = [
    {"name": "all day", "per_kw": 8},
    {"name": "evening", "per_kw": 10, "days": "weekdays", "hours": "16:30-21:00"},
]
SITE = {
    "load": {"every_hours": 0.4, "values": np.random.default_rng(0).uniform(5, 50, 180).round().tolist()},
    "solar": {"daily": {"00:00": 0, "08:00": 60, "10:10": 170, "15:00": 50, "18:00": 0}},
    "export_price": 0.01,
}


def invoices(keys, chargers_kw):
    """Return each month's invoice, for a function from the hours to the chargers' power."""
    course = course_of(BuiltStation.of(load_scenario(STATION | keys)), repeat=False)
    months = months_of(course)
    charger_hours = chargers_kw(course.middles) * course.lengths / course.scenario.charger_kw
    bills = bill_load(months, charger_hours[None])
    return [float(bill.total[0] + month.fixed_charges) for month, bill in zip(months, bills, strict=True)]


def write_log(path, scenario, hours):
    """Write arrivals to a log, with one more on the day before and on the day after."""
    hours = np.concatenate([[-1], hours, [scenario.horizon_hours + 1]])
    times = pd.Timestamp(scenario.clock().start) + pd.to_timedelta(hours, "h").floor("s")
    pd.DataFrame({"arrival": times if scenario.timezone else times.tz_localize(None)}).to_csv(path, index=False)
    return path
