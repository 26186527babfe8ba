"""The bill command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import number, print_facts, print_json, print_table, print_time_zone, toml

if TYPE_CHECKING:
    from evswap_baselines import Bill, MonthBill


def bill(
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    episodes: Annotated[
        int, typer.Option(help="The episodes to simulate for the metered bill. 0 leaves it out.")
    ] = 200,
    seed: Annotated[int, typer.Option(help="The seed of those episodes.")] = 0,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Choose the power limits that give the lowest bill, with peak charges and tiers."""
    name = options.one_scenario(name, scenario)
    import evswap_baselines as baselines

    with baselines.show_progress():
        found = baselines.bill(name, episodes=episodes or None, seed=seed)
        if as_json:
            more = {"scenario_lines": _limit_lines(found.power_limit), "timezone": found.scenario.timezone}
            print_json(asdict(found) | {"scenario": name} | more)
        else:
            _print_bill(found)
        save_table(csv, lambda: [row for month in range(len(found.months)) for row in _month_rows(found, month)])
        if plot:
            from evswap_baselines.figures import bill_figure

            save_plot(plot, bill_figure(found))


def _limit_lines(table: dict[str, Any]) -> str:
    heading = "power_limit"
    if "monthly" in table:
        heading = "power_limit.monthly"
        table = table["monthly"]
    return "\n".join([f"[{heading}]", *(f"{key} = {toml(value)}" for key, value in table.items())])


def _month_rows(found: "Bill", index: int) -> list[dict[str, Any]]:
    """Return a row for each part of one month's bill."""
    from evswap_baselines.planning.billing.results import parts_of, pays_a_minimum

    month: MonthBill = found.months[index]
    limits = {peak.name: peak.limit_kw for peak in month.peak_charges}
    parts = parts_of([month], pays_a_minimum(found))
    unlimited = parts_of([found.unlimited_months[index]], pays_a_minimum(found))
    if month.fixed_charges:
        parts["fixed charges, apart"] = unlimited["fixed charges, apart"] = month.fixed_charges
    return [
        {
            "month": month.month,
            "part": part,
            "limit_kw": limits.get(part),
            "cost": cost,
            "unlimited_cost": unlimited[part],
        }
        for part, cost in parts.items()
    ]


def _print_months(found: "Bill") -> None:
    lines = []
    for index, (month, unlimited) in enumerate(zip(found.months, found.unlimited_months, strict=True)):
        lines.append((month.month, f"{month.hours:g} h", "", number(month.total_cost), number(unlimited.total_cost)))
        for row in _month_rows(found, index):
            limit = ""
            if row["limit_kw"] is not None:
                limit = f"{row['limit_kw']:,g}"
            lines.append(("", f"  {row['part']}", limit, number(row["cost"]), number(row["unlimited_cost"])))
    print_table(("month", "", "limit, kW", "best limits", "unlimited"), lines, text_columns=2)


def _print_totals(found: "Bill") -> None:
    saving = found.unlimited_total_cost - found.total_cost
    share = ""
    if found.unlimited_total_cost > 0.005:
        share = f", {saving / found.unlimited_total_cost:z.1%}"
    facts = {
        "total cost": number(found.total_cost),
        "unlimited": f"{number(found.unlimited_total_cost)} (the limits save {number(saving)}{share})",
        "fixed charges": f"{number(found.fixed_charges)}, in neither",
    }
    for label, each in (("if metered", found.metered_cost), ("  unlimited", found.unlimited_metered_cost)):
        if each is not None:
            facts[label] = f"{number(each.mean)} ± {number(each.half_width)}, simulated over {each.episodes} episodes"
    if found.left_out:
        facts["not in this bill"] = ", ".join(found.left_out)
    print_facts(facts)


def _verdict(found: "Bill") -> str:
    """Return whether the search is exact, as a sentence."""
    if found.why_not_exact is None:
        return "The search is exact."
    if found.search_gap is None:
        return f"The costs are exact for this plan, but it is not proved to be the best, as {found.why_not_exact}."
    return f"Other limits could save up to {number(found.search_gap)}, as {found.why_not_exact}."


def _print_bill(found: "Bill") -> None:
    print_time_zone(found.scenario)
    print()
    _print_months(found)
    print()
    _print_totals(found)
    print()
    for caveat in found.caveats:
        print(caveat)
    peaks = [peak for month in found.months for peak in month.peak_charges]
    if not peaks:
        print("No peak charge counts in this horizon, so there is no limit to choose.")
        if found.why_not_exact:
            print(_verdict(found))
        return
    print(_verdict(found), "A part of a month pays that month's full charges.")
    if any(peak.chargers == 0 for peak in peaks):
        print("A limit of 0 stops all charging in its times: there a charger costs more than the swaps that it saves.")
    print(f"For the scenario file, in place of any [power_limit]:\n\n{_limit_lines(found.power_limit)}")
