"""A scenario's peak charges, checked and under distinct names."""

from evswap_gym import InputError, Scenario
from evswap_gym.model.tariff import PeakCharge

ENERGY = "energy"
LOST_SWAPS = "lost swaps"
MINIMUM = "minimum charge"
FIXED = "fixed charges"
OWED = "charging owed at the end"
"""The other parts of a bill, whose names no peak charge may take."""


def named_charges(scenario: Scenario) -> tuple[PeakCharge, ...]:
    """Return the charges that cost something, and a free one on the peak that sizes any tiers in kWh/kW."""
    names = [charge.name or f"peak charge {place}" for place, charge in enumerate(scenario.peak_charges, 1)]
    taken = [*names, ENERGY, LOST_SWAPS, MINIMUM, FIXED, OWED]
    named = []
    for place, (name, charge) in enumerate(zip(names, scenario.peak_charges, strict=True), 1):
        if taken.count(name) > 1:
            name = f"{name} ({place})"
        _check_rate(name, charge)
        if charge.per_kw or charge.tiers:
            named.append(charge.model_copy(update={"name": name}))
    sized_by_peak = [table for table in scenario.energy_tiers if table.depends_on_peak]
    if sized_by_peak:
        months = [month for month in range(1, 13) if any(table.week(month).any() for table in sized_by_peak)]
        named.append(PeakCharge(name="peak that sizes the tiers", per_kw=0.0, months=tuple(months)))
    return tuple(named)


def _check_rate(name: str, charge: PeakCharge) -> None:
    rate = charge.tiers[-1].per_kw if charge.tiers else charge.per_kw
    if rate is None:
        mend = "give its rate in the tariff" if charge.from_tariff else "set its per_kw"
        raise InputError(f"peak_charges: there is no rate for {name!r}; {mend}, or 0 to leave it out")
    if rate < 0:
        raise InputError(f"peak_charges: {name!r} has a negative rate, {rate:g}, which would pay for peaks")
