"""The picture of a plan."""

from datetime import date

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evswap_baselines.figures.axes import LEGEND
from evswap_baselines.planning.views.plans import Plan
from evswap_gym.base.arrays import Floats
from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, RED, SKY, new_figure, plain
from evswap_gym.model.clock import WEEKDAYS, Clock

_MOST_TICKS = 9
_LONGEST_IN_FULL_HOURS = 24 * 45
"""Over a longer horizon single days cannot be seen, so each month is drawn as its mean weekday."""


def _clock_axis(axes: Axes, clock: Clock, shows_dates: bool) -> None:
    """Label the x axis with clock times, and each midnight with its day."""
    horizon = clock.horizon_hours
    apart = next((each for each in (1, 2, 3, 6, 12) if horizon / each < _MOST_TICKS), 24)
    hours = np.arange(-clock.shifts[0] % 1, horizon + 1e-6)
    hours = hours[clock.hours_of_day(hours) % apart == 0]
    hours = hours[:: len(hours) // (_MOST_TICKS + 1) + 1]
    labels: list[str] = []
    for tick, wall in zip(hours.tolist(), clock.wall_hours(hours).tolist(), strict=True):
        day, _, time = clock.label(tick).rpartition(" ")
        if not shows_dates:
            day = WEEKDAYS[int(wall + 1e-6) // 24 % 7] if horizon == 168 else ""
        labels.append(f"{time}\n{day}" if time == "00:00" or not labels else time)
    axes.set_xticks(hours, labels)
    axes.set_xlim(0, horizon)


def _by_step(plan: Plan) -> dict[str, Floats]:
    edges = plan.step_edges_hours
    means = {
        key: table.means(edges[:-1], edges[1:])
        for key, table in plan.rows.course.tables.items()
        if key != "power_limit"
    }
    own = {"target": 1.0 * plan.targets, "ready": plan.mean_ready, "power": plan.mean_power_kw, "limit": plan.limits_kw}
    return means | own | {"other": means["load"] - means["solar"]}


def _mean_weekdays(plan: Plan, series: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
    """Return the edges and the values of each month's mean weekday, with a unit of the x axis for each month."""
    starts = plan.step_edges_hours[:-1]
    wall = plan.rows.course.clock.wall_hours(starts) + 1e-6
    month = np.searchsorted([each.calendar.begin for each in plan.rows.months[1:]], starts + 1e-6)
    slots = 24 * len(plan.months)
    is_weekday = wall // 24 % 7 < 5
    slot = (24 * month + wall % 24).astype(int)[is_weekday]
    with np.errstate(invalid="ignore"):
        means: dict[str, Floats] = {
            name: np.bincount(slot, values[is_weekday], slots) / np.bincount(slot, minlength=slots)
            for name, values in series.items()
        }
    return np.arange(slots + 1) / 24, means


def _month_axis(axes: Axes, plan: Plan) -> None:
    every = len(plan.months) // 13 + 1
    axes.set_xticks(np.arange(len(plan.months) + 1), [])
    axes.set_xticks(np.arange(0, len(plan.months), every) + 0.5, month_names(plan)[::every], minor=True)
    axes.tick_params(which="minor", length=0)
    axes.set(xlim=(0, len(plan.months)), xlabel="the mean weekday of each month, from midnight to midnight")


def month_names(plan: Plan) -> list[str]:
    """Return such as "Jul", with the year under the first month and under each January."""
    if plan.scenario.start is None:
        return [month.month for month in plan.months]
    names = [date.fromisoformat(f"{month.month}-01") for month in plan.months]
    return [each.strftime("%b\n%Y") if each.month == 1 or each is names[0] else f"{each:%b}" for each in names]


def plan_figure(plan: Plan) -> Figure:
    """Draw the price, the demand, the target with the ready stock, and the power with its limit.

    Args:
        plan: What ``plan`` returned.

    Returns:
        The figure. The ready stock and the power are means over simulated episodes. A horizon of over 45 days is drawn
        as the mean weekday of each month.
    """
    scenario = plan.scenario
    edges = plan.step_edges_hours
    series = _by_step(plan)
    figure = new_figure(11, 8)
    price, demand, stock, power = figure.subplots(4, 1, sharex=True, height_ratios=(1, 1, 2, 2))
    if edges[-1] > _LONGEST_IN_FULL_HOURS:
        edges, series = _mean_weekdays(plan, series)
        _month_axis(power, plan)
    else:
        _clock_axis(power, plan.rows.course.clock, shows_dates=not (plan.repeats and edges[-1] in (24, 168)))
    width = 2 if len(edges) < 700 else 1

    def area(axes: Axes, name: str, color: str, label: str = "", alpha: float = 1.0) -> None:
        axes.stairs(np.nan_to_num(series[name]), edges, fill=True, color=color, alpha=alpha, linewidth=0, label=label)

    def line(axes: Axes, name: str, color: str, label: str) -> None:
        values = np.where(np.isfinite(series[name]), series[name], np.nan)
        axes.plot(
            edges, np.append(values, values[-1]), drawstyle="steps-post", color=color, linewidth=width, label=label
        )

    area(price, "price", ORANGE)
    price.set_ylabel(plain(f"{scenario.currency or 'price'} per kWh"))
    area(demand, "demand", GREY)
    demand.set_ylabel("cars an hour")
    area(stock, "ready", GREEN, "ready, on average", alpha=0.35)
    line(stock, "target", BLUE, "target: ready or charging")
    stock.set(ylabel="batteries", ylim=(0, 1.05 * scenario.batteries))
    stock.yaxis.set_major_locator(MaxNLocator(integer=True))
    area(power, "power", SKY, "at the meter, on average", alpha=0.6)
    if series["other"].any():
        line(power, "other", GREY, "the site's load less its solar")
    if np.isfinite(series["limit"]).any():
        line(power, "limit", RED, "limit")
    power.set_ylabel("kW")
    stock.legend(**LEGEND)
    power.legend(**LEGEND)
    for axes in (price, demand, stock, power):
        axes.grid(axis="x", alpha=0.4)
    figure.suptitle(costs_in_words(plan))
    return figure


def costs_in_words(plan: Plan) -> str:
    """Return a title that sets the table's cost beside that of always charging."""
    own, _, always_on = plan.results
    money = f" {plan.scenario.currency}" if plan.scenario.currency else ""
    return plain(
        f"The table costs {own.cost:,.0f}{money} and serves {own.served_share:.1%} of the cars. "
        f"Always charging costs {always_on.cost:,.0f}{money}."
    )
