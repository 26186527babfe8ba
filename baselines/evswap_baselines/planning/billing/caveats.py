"""What a bill leaves out, and why its tariff may not be the one that the station would pay."""

from evswap_baselines.planning.billing.meter import meter_step_hours
from evswap_gym import Scenario


def left_out(scenario: Scenario, months: int, paid: float) -> tuple[str, ...]:
    """Return the charges that the bill lacks. ``paid`` is all that goes to the utility over the horizon."""
    charges = list(scenario.tariff.left_out) if scenario.tariff else []
    if months % 12 and paid < scenario.minimum_charge_per_year:
        charges.append(
            f"a yearly minimum of {scenario.minimum_charge_per_year:,.2f}, as the horizon ends within a year"
        )
    return tuple(charges)


def caveats(scenario: Scenario, peak_kw: float, month_kwh: float) -> tuple[str, ...]:
    """Return a sentence for each way in which the tariff does not fit the station or the horizon."""
    sentences = []
    if window := scenario.demand_window_minutes:
        step_hours = scenario.step_hours
        if scenario.dispatch != "grid":
            step_hours = meter_step_hours(step_hours, window)
        steps = window / 60 / step_hours
        if abs(steps - round(steps)) > 1e-6:
            sentences.append(
                f"The steps do not divide the demand window of {window} minutes, so the metered bill takes the power "
                "to be even within each step."
            )
    facts = scenario.tariff
    if facts is None:
        return tuple(sentences)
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
