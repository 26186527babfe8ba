"""The tables and sentences of ``plan``, ``bill``, ``size`` and ``replay``. The terminal and the page share them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from evswap_baselines import MonthBill, Plan, PlanFigures, Replay, Sizing, StationSize
from evswap_baselines.planning.views.results import further_costs, invoice_parts
from evswap_baselines.planning.views.table_rows import day_tables
from evswap_cli.printing import number, print_table, time_zone_in_words, with_interval
from evswap_gym import Scenario


@dataclass(frozen=True)
class Sheet:
    """A table of text. Its first columns hold words, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1

    def print(self) -> None:
        """Print it after an empty line."""
        print(f"\n{self.title}" if self.title else "")
        print_table(self.header, self.rows, self.text_columns)


def about(name: str, scenario: Scenario) -> dict[str, Any]:
    """Return the keys that every JSON report has."""
    return {"scenario": name, "timezone": scenario.timezone, "currency": scenario.currency}


def period(scenario: Scenario) -> str:
    """Return the horizon in words."""
    label = scenario.clock().label
    return f"{label(0)} to {label(scenario.horizon_hours)}"


def in_money(what: str, scenario: Scenario) -> str:
    """Return a column's name, with the currency if there is one."""
    return f"{what}, {scenario.currency}" if scenario.currency else what


def print_heading(name: str, plan: Plan) -> None:
    """Print what was planned."""
    print(f"{name}: {plan.scenario.batteries} batteries and {plan.scenario.chargers} chargers; {plan.as_built}")
    print(time_zone_in_words(plan.scenario))


def instructions(plan: Plan) -> list[str]:
    """Return how to follow the table."""
    sentences = ["Keep the target number of batteries ready or charging, and one more for each waiting car."]
    if plan.limits_kw.min() < float("inf"):
        sentences.append("Run no more chargers than keep the meter within the limit.")
    if plan.use_surplus.any():
        sentences.append("Where it says surplus, also charge beyond the target on solar power that would be sold.")
    return sentences


def day_sheets(plan: Plan) -> list[Sheet]:
    """Return the table for each month and kind of day, or for each date."""
    header = ["from", "target", "limit, kW", *(["solar"] if plan.use_surplus.any() else [])]
    sheets = []
    for table in day_tables(plan):
        rows = []
        for row in table.rows:
            limit = "-" if row["limit_kw"] is None else f"{row['limit_kw']:,.10g}"
            rows.append(
                [row["from"], str(row["target"]), limit, "surplus" if row.get("use_surplus") else "-"][: len(header)]
            )
        sheets.append(Sheet(": ".join(filter(None, (table.months, table.days))), header, rows))
    return sheets


def saving_share(plan: Plan, figures: PlanFigures) -> str:
    """Return what a policy saves of the cost of always charging."""
    always_on = plan.results[-1].cost
    return f"{(always_on - figures.cost) / abs(always_on):z.1%}" if abs(always_on) > 0.005 else "-"


def policies(plan: Plan) -> Sheet:
    """Return the table's figures beside those of the simple rules."""
    cost = in_money("cost", plan.scenario)
    header = ["policy", cost, "saves", "invoice", "per swap", "peak kW", "served", "worst day", "mean wait"]
    rows = [
        [
            each.policy,
            with_interval(each.cost, each.cost_half_width),
            saving_share(plan, each),
            number(each.invoice),
            number(each.cost_per_served_swap),
            number(each.peak_kw, 0),
            f"{each.served_share:.1%}",
            f"{each.worst_day_service:.1%}",
            f"{each.mean_wait_minutes:.1f} min",
        ]
        for each in plan.results
    ]
    return Sheet("", header, rows)


def assumptions(plan: Plan) -> list[str]:
    """Return what the figures rest on, and what they leave out."""
    scenario = plan.scenario
    span = f"one round of {scenario.horizon_hours:g} h" if plan.repeats else period(scenario)
    sentences = [
        "The invoice is what the utility asks for. The cost adds penalties for lost cars, and has no fixed charges.",
        f"The figures are for {span}, over {plan.episodes:,} fresh episodes. The interval is 95%.",
        "The table is the best that a search found, and is no proven optimum.",
        "Arrivals are taken to be Poisson. Cars that come in bunches are lost more often; `evswap replay` checks that.",
    ]
    if not plan.repeats and not plan.rows.course.final_cost_of_an_owed_hour():
        sentences.append(
            "Charging that is owed at the end is free here, so a saving can come from running the stock down."
        )
    if scenario.site is not None:
        sentences.append("The figures are those of the whole meter, but the cost per swap is the station's alone.")
        if plan.rows.are_dated:
            sentences.append("On dated prices, the table takes the load and the sun of the next hours as known.")
    if plan.left_out:
        sentences.append(f"Not in these figures: {', '.join(plan.left_out)}.")
    return [*sentences, *plan.caveats]


def _parts(month: MonthBill) -> dict[str, float]:
    return invoice_parts(month) | further_costs(month)


def bill_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return a row for each part of each month that costs something, under the table or when always charging."""
    rows = []
    for month, unlimited in zip(plan.months, plan.unlimited_months, strict=True):
        peaks = {peak.name: peak for peak in month.peak_charges}
        unlimited_costs = _parts(unlimited)
        for part, cost in _parts(month).items():
            if part in peaks or max(abs(cost), abs(unlimited_costs[part])) > 1e-6:
                power = {key: getattr(peaks.get(part), key, None) for key in ("limit_kw", "peak_kw")}
                costs = {"cost": cost, "unlimited_cost": unlimited_costs[part]}
                rows.append({"month": month.month, "part": part} | power | costs)
    return rows or [{"month": plan.months[0].month, "part": "energy", "cost": 0.0, "unlimited_cost": 0.0}]


def bill_in_detail(plan: Plan) -> Sheet:
    """Return each month's invoice by part, and then what its cost adds."""
    parts = bill_rows(plan)
    lines = []
    for month, unlimited in zip(plan.months, plan.unlimited_months, strict=True):
        own = [row for row in parts if row["month"] == month.month]
        of_the_invoice = [row for row in own if row["part"] in invoice_parts(month)]
        invoice = {"part": "= invoice", "cost": month.invoice, "unlimited_cost": unlimited.invoice}
        cost = {"part": "= cost", "cost": month.total_cost, "unlimited_cost": unlimited.total_cost}
        for place, row in enumerate([*of_the_invoice, invoice, *own[len(of_the_invoice) :], cost]):
            power = ["" if row.get(key) is None else number(row[key], 0) for key in ("limit_kw", "peak_kw")]
            label = "" if place else f"{month.month}, {month.hours:g} h"
            lines.append([label, str(row["part"]), *power, number(row["cost"]), number(row["unlimited_cost"])])
    header = ["month", "", "limit, kW", "peak, kW", in_money("the table", plan.scenario), "always-on"]
    return Sheet("", header, lines, text_columns=2)


def sizes(sizing: Sizing, shown: Iterable[StationSize]) -> Sheet:
    """Return a row for each of these sizes."""
    rows = []
    for each in shown:
        costs = map(number, (each.optimal_cost, each.equipment_cost, each.total_cost, each.invoice))
        marks = ["rough"] if each.is_rough else []
        if each is sizing.best:
            marks.append("<- cheapest")
        rows.append([str(each.batteries), str(each.chargers), *costs, f"{each.served_share:.2%}", " ".join(marks)])
    cost = in_money("plan's cost" if sizing.method == "plan" else "optimal cost", sizing.scenario)
    return Sheet(
        "", ["batteries", "chargers", cost, "equipment", "total", "invoice", "served", ""], rows, text_columns=0
    )


def size_assumptions(sizing: Sizing) -> list[str]:
    """Return how the sizes were compared."""
    if sizing.method == "exact":
        return ["Each size is the paper's station, which is solved exactly."]
    sentences = [
        "Each size follows a table with limits of its own, on the same Poisson arrivals. It is no proven optimum."
    ]
    if any(each.is_rough for each in sizing.sizes):
        sentences.append("A rough size has had only the first stage of the search, and could cost a little less.")
    return sentences


def best_size(sizing: Sizing) -> list[str]:
    """Return which size to buy, and any note on that."""
    best = sizing.best
    service = f"serves at least {100 * sizing.min_service:g}% of swaps" if sizing.min_service else "serves enough cars"
    if best is None:
        answer = f"No station here {service}. Try larger ones."
        if sizing.method == "exact":
            answer += " A higher lost_swap_penalty also makes it serve more."
    else:
        which = f"The cheapest that {service}" if sizing.min_service else "The cheapest"
        answer = f"{which}: {best.batteries} batteries and {best.chargers} chargers."
    return [*filter(None, [sizing.note]), answer]


def replayed(replay: Replay) -> Sheet:
    """Return each policy's figures beside the predictions."""
    rows = [
        [
            each.policy,
            with_interval(each.cost, each.cost_half_width),
            number(each.predicted_cost),
            number(each.invoice),
            number(each.peak_kw, 0),
            f"{each.served_share:.1%}",
            number(each.lost_swaps, 1 if replay.episodes > 1 else 0),
            number(each.predicted_lost_swaps, 1),
            "<- differs" if each.differs else "",
        ]
        for each in replay.results
    ]
    cost = in_money("cost", replay.scenario)
    return Sheet("", ["policy", cost, "predicted", "invoice", "peak kW", "served", "lost", "predicted", ""], rows)
