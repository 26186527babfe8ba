"""Whether a scenario's horizon can come round again."""

from collections.abc import Mapping

from evswap_gym.errors import InputError
from evswap_gym.model.scenario import Scenario


def cycle_of_price(scenario: Scenario) -> float | None:
    """Return after how long the price repeats, or None if it is dated. A tariff's does so within each month."""
    if scenario.tariff and scenario.tariff.cycle_hours:
        return scenario.tariff.cycle_hours
    return scenario.price.cycle_hours()


def check_can_repeat(scenario: Scenario, further_cycles: Mapping[str, float | None]) -> None:
    """Refuse a horizon after which something would not start again where it began.

    Args:
        scenario: The station.
        further_cycles: After how many hours each further thing repeats: 0 for a constant, and None for a series.
    """
    horizon = scenario.horizon_hours
    cycles = {key: schedule.cycle_hours() for key, schedule in scenario.schedules.items()}
    for what, hours in {**cycles, "price": cycle_of_price(scenario), **further_cycles}.items():
        cause = f"{what} repeats"
        if hours is None:
            cause = f"{what} is a series, which can only be taken to repeat"
            hours = 24.0
        if hours and abs(horizon / hours - max(round(horizon / hours), 1)) > 1e-6:
            raise InputError(
                f"a horizon of {horizon:g} h cannot repeat: {cause} every {hours:g} h. "
                "Make horizon_hours a multiple of that"
            )
    clock = scenario.clock()
    if len(clock.shifts) > 1:
        change = clock.label(clock.edges[1])
        raise InputError(f"this horizon cannot repeat: the clocks change in it, at {change}. Choose another start")
