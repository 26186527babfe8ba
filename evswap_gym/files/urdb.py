"""Time-of-use tariffs from the OpenEI Utility Rate Database, as its API or its dump spells them."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.input_files import decode, read_bytes
from evswap_gym.errors import InputError, error_context, listing, warn
from evswap_gym.files.tables.keys import FileKeys, key
from evswap_gym.files.tables.opening import find_files, is_json
from evswap_gym.files.tables.records import parse_json
from evswap_gym.files.urdb_charges import charges_of, energy_tiers, facts_of, in_blocks, periods_of, rate_of, tiers_of
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise

_MARKS_OF_RATES = (b"energyratestru", b"energyweekdaysched", b"demandratestru", b"flatdemandstru")
_DUMP_NAMES = {
    **{f"{kind}strux": f"{kind}structure" for kind in ("energyrate", "demandrate", "flatdemand", "coincidentrate")},
    **{
        f"{days}sched": f"{days}schedule"
        for days in ("energyweekday", "energyweekend", "demandweekday", "demandweekend")
    },
    **{f"{kind}keyvals": f"{kind}attrs" for kind in ("energy", "demand", "fixed")},
    "_id": "label",
    "mincharges": "mincharge",
    "ratename": "name",
    "utilityname": "utility",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
}


@dataclass(frozen=True, eq=False)
class Tariff:
    """A tariff from the Utility Rate Database: its energy rates by month and hour, and its other charges."""

    name: str
    title: str
    rates: Floats
    """Per kWh, for each period."""
    periods: Ints
    """(2, 12, 24): by weekday or weekend, month and hour."""
    charges: dict[str, Any]
    """All else that a bill needs, as a scenario's keys."""
    fuel_adjustments: Floats
    """What is added for each kWh in each month."""

    def tabulate(self, clock: Clock) -> Piecewise:
        """Return the energy rate over a clock's horizon."""
        assert clock.start is not None
        monday = np.datetime64(clock.start.date() - timedelta(days=clock.start.weekday()))
        # Some clocks change by half an hour, so the rate is looked up for every half.
        starts = np.arange(-(clock.shifts[0] % 0.5), clock.horizon_hours, 0.5)
        days, hours = np.divmod(np.floor(clock.wall_hours(starts) + 1e-6).astype(int), 24)
        months = (monday + days.astype("timedelta64[D]")).astype("datetime64[M]").astype(int) % 12
        periods = self.periods[(days % 7 >= 5).astype(int), months, hours]
        return Piecewise.from_starts(starts, self.rates[periods] + self.fuel_adjustments[months], clock.horizon_hours)

    def cycle_hours(self, clock: Clock) -> float:
        """Return after how long the rate repeats within each month of a horizon: a day, or a week."""
        months = [int(name[-2:]) - 1 for name in clock.months()[0]]
        weekdays, weekends = self.rates[self.periods[:, months]]
        return 24.0 if np.array_equal(weekdays, weekends) else 168.0


def tariff_if_any(keys: FileKeys, folder: Path, tier: int, scale: float) -> Tariff | None:
    """Return the tariff that the keys name, priced at this tier of energy, or None if the file is no tariff."""
    paths = find_files(keys, folder)
    if len(paths) != 1:
        return None
    raw = read_bytes(paths[0])
    head = raw[:200_000].replace(b"\x00", b"").lower()
    has_rates = any(mark in head for mark in _MARKS_OF_RATES)
    if not has_rates and not all(mark in head for mark in (b'"items"', b'"label"', b'"utility"')):
        return None
    text = decode(raw, paths[0], keys.encoding)
    if not is_json(text):
        return None
    if not has_rates:
        raise InputError(f"{paths[0]} lists URDB tariffs without their rates; ask the database with detail=full")
    document = parse_json(text, paths[0])
    with error_context(paths[0]):
        try:
            return _tariff(str(paths[0]), _chosen(_lowered(document), keys.where), tier, scale)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, KeyError, IndexError) as error:
            raise InputError(f"this is not laid out as a URDB tariff ({type(error).__name__}: {error})") from None


def _as_in_the_api(name: str) -> str:
    return _DUMP_NAMES.get(name.lower(), name.lower())


def _lowered(node: Any) -> Any:
    if isinstance(node, dict):
        if len(node) == 1 and (name := next(iter(node)))[:1] == "$":  # the dump's mark of an id, a date or a number
            if name.startswith("$number"):
                return float(node[name])
            return node[name]
        return {_as_in_the_api(name): _lowered(value) for name, value in node.items()}
    if isinstance(node, list):
        return [_lowered(each) for each in node]
    return node


def _chosen(document: Any, where: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    if isinstance(document, list):
        items = document
    else:
        items = document.get("items", [document])
    fitting = [
        item for item in items if all(str(item.get(_as_in_the_api(name))) in wanted for name, wanted in where.items())
    ]
    if len(fitting) != 1:
        labels = listing(
            " or ".join(f"{name}={item[name]}" for name in ("label", "name") if item.get(name))
            for item in fitting or items
        )
        raise InputError(f"{len(fitting)} tariffs fit; choose one with {key('where')}: {labels}")
    return dict(fitting[0])


def _tariff(name: str, item: dict[str, Any], tier: int, scale: float) -> Tariff:
    for needed in ("energyratestructure", "energyweekdayschedule", "energyweekendschedule"):
        if not item.get(needed):
            raise InputError(f"the tariff has no {needed}, so it gives no price for energy")
    structure = [in_blocks(tiers) for tiers in tiers_of(item["energyratestructure"])]
    periods = periods_of(item, "energy", len(structure))
    tier_count = max(map(len, structure))
    if tier > tier_count:
        raise InputError(f"{key('tier')} is {tier}, but the tariff's energy rates have only {tier_count}")
    for period, tiers in enumerate(structure):
        if all(rate_of(each) is None for each in tiers) and (periods == period).any():
            raise InputError(f"period {period} of energyratestructure has no rate")
    if not np.isfinite([rate_of(each) or 0.0 for tiers in structure for each in tiers]).all():
        raise InputError("a rate in energyratestructure is not a finite number")
    rates = [rate_of(tiers[min(tier, len(tiers)) - 1]) or 0.0 for tiers in structure]
    fuel = np.array([each or 0 for each in item.get("fueladjustmentsmonthly") or [0] * 12], float)
    if fuel.shape != (12,) or not np.isfinite(fuel).all():
        raise InputError("fueladjustmentsmonthly must have a number for each of the 12 months")
    charges = charges_of(item)
    facts = facts_of(item)
    if tables := energy_tiers(structure, periods, rates, scale):
        charges["energy_tiers"] = tables
        facts["price_tier"] = tier
    warn(f"{name}: the model leaves out {', '.join([*facts.get('left_out', ()), 'holidays'])}")
    if facts:
        charges["tariff"] = facts
    title = ", ".join(str(item[field]) for field in ("utility", "name") if item.get(field))
    return Tariff(name, title or "unnamed", np.array(rates), periods, charges, fuel)
