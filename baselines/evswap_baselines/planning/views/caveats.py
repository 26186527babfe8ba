"""What a bill leaves out, and why its tariff may not be the one that the station would pay."""

from evswap_baselines.planning.views.results import MonthBill
from evswap_gym import Scenario


def left_out(scenario: Scenario, keeps_limits: bool) -> tuple[str, ...]:
    """Return the charges that the bill lacks."""
    charges = list(scenario.tariff.left_out) if scenario.tariff else []
    if keeps_limits:
        charges.append("the peak charges, which the scenario's limits have settled")
    return tuple(charges)


def caveats(scenario: Scenario, peak_kw: float, months: tuple[MonthBill, ...]) -> tuple[str, ...]:
    """Return a sentence for each way in which the tariff does not fit the station or the horizon."""
    sentences = []
    longest = max(months, key=lambda month: month.hours)
    month_kwh = longest.energy_kwh * max(720 / longest.hours, 1)
    facts = scenario.tariff
    if facts is None:
        return ()
    clock = scenario.clock()
    if facts.ended and facts.ended < clock.label(scenario.horizon_hours)[:10]:
        sentences.append(f"The tariff ended on {facts.ended}.")
    if facts.covers_only == "delivery":
        sentences.append("The tariff covers delivery only. Add the price of the energy itself with add in [price].")
    if facts.covers_only == "energy":
        sentences.append("The tariff covers energy only, and not its delivery.")
    sizes = [
        (peak_kw, facts.least_kw, facts.most_kw, "kW"),
        (month_kwh, facts.least_kwh, facts.most_kwh, "kWh a month"),
    ]
    for size, least, most, unit in sizes:
        if least and size < least:
            sentences.append(
                f"The tariff is for customers of at least {least:,g} {unit}, and this station has {size:,.0f}."
            )
        if most and size > most:
            sentences.append(
                f"The tariff is for customers of at most {most:,g} {unit}, and this station has {size:,.0f}."
            )
    return tuple(sentences)
