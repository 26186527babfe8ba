"""Energy tiers as straight lines: within one tier, the month's cost is linear in its energy and in its peak.

Where the rates fall from tier to tier, the cost is the least of these lines. The best choice is then the best of one
ordinary search for each tier, and so is exact.
"""

from dataclasses import dataclass

import numpy as np

from evswap_baselines.planning.billing.months import Month
from evswap_gym.base.arrays import Floats
from evswap_gym.model.tariff import EnergyTiers


@dataclass(frozen=True, eq=False)
class TierLine:
    """The cost of the tiers as ``added`` for each kWh in each table's times, ``per_charger`` and ``constant``."""

    added: Floats
    per_charger: float = 0.0
    constant: float = 0.0


def _earlier_tiers(table: EnergyTiers, tier: int, peak_kw: float, days: float) -> float:
    """Return what the tiers before this one cost beyond its own rate."""
    pairs = zip(table.tiers[:tier], table.tiers[1:], strict=False)
    return float(sum((own.add_per_kwh - later.add_per_kwh) * own.end_kwh(peak_kw, days) for own, later in pairs))


def tier_lines(month: Month) -> list[TierLine]:
    """Return a line for each tier, from the last to the first. Tables that differ count by their share of the time."""
    lines = []
    shares = month.in_tiers.mean(axis=1) if month.tiers else np.zeros(0)
    for tier in reversed(range(max((len(table.tiers) for table in month.tiers), default=1))):
        own = [(table, min(tier, len(table.tiers) - 1)) for table in month.tiers]
        added = np.array([table.tiers[place].add_per_kwh for table, place in own])
        constant, with_one = (
            float(shares @ [_earlier_tiers(table, place, peak_kw, month.days) for table, place in own])
            for peak_kw in (0.0, month.scenario.charger_kw)
        )
        lines.append(TierLine(added, max(with_one - constant, 0.0), constant))
    return lines


def why_not_the_least_of_lines(month: Month) -> str | None:
    """Return why the month's tiers are not the least of their lines, or None if they are."""
    tiered = [table for table in month.tiers if len(table.tiers) > 1]
    if not tiered:
        return None
    first = tiered[0].tiers
    layers = month.in_tiers.sum(axis=0)
    if any(table.tiers != first for table in month.tiers) or layers.min() != 1 or layers.max() != 1:
        return "its energy tiers differ between the times of day"
    if np.any(np.diff([tier.add_per_kwh for tier in first]) > 0):
        return "an energy tier costs more than the one before"
    if len({tier.up_to_kwh_per_kw is None for tier in first[:-1]}) > 1 or any(tier.within_kwh_per_kw for tier in first):
        return "its energy tiers mix kWh and kWh/kW"
    if np.any(np.diff([tier.end_kwh(1.0, month.days) for tier in first[:-1]]) < 0):
        return "an energy tier ends before the one ahead of it"
    return None
