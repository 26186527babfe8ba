"""Replacing the data files that a scenario names by their numbers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evswap_gym.errors import blaming
from evswap_gym.files.demand import demand_from
from evswap_gym.files.durations import DurationKeys, durations_from
from evswap_gym.files.prices import PriceKeys, prices_from
from evswap_gym.files.tallies import DemandKeys
from evswap_gym.model.scenario import Window, names_data


def resolve(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The station's zone is the top-level one, or else the price file's, or else the demand file's."""
    keys = dict(keys)
    sections = {
        name: dict(keys[name]) if isinstance(keys[name], Mapping) else {"series": keys[name]}
        for name in ("price", "demand", "charging")
        if names_data(keys.get(name))
    }
    Window.parse({name: keys[name] for name in Window.model_fields if name in keys}).clock()
    zone, prices = keys.get("timezone"), None
    if "price" in sections:
        with blaming("price"):
            prices = prices_from(PriceKeys.parse({"timezone": zone} | sections["price"]), folder)
        zone = zone or prices.sure_zone
    if "demand" in sections:
        with blaming("demand"):
            demand = demand_from(DemandKeys.parse(sections["demand"]), folder, zone)
        keys["demand"], zone = demand.schedule, zone or (demand.timezone if demand.timezone != "UTC" else None)
    if "charging" in sections:
        with blaming("charging"):
            keys["charging"] = durations_from(DurationKeys.parse(sections["charging"]), folder, zone).law
    if prices is not None:
        with blaming("price"):
            if zone and prices.sure_zone is None and "timezone" not in sections["price"]:
                prices = prices_from(PriceKeys.parse(sections["price"] | {"timezone": zone}), folder)
            zone = zone or prices.timezone
            keys["start"] = keys.get("start") or prices.first_start(zone)
    if zone and keys.get("start"):
        keys["timezone"] = zone
    if prices is not None:
        clock = Window.parse({name: keys[name] for name in Window.model_fields if name in keys}).clock()
        with blaming("price"):
            keys["price"] = prices.schedule(clock)
    return keys
