"""The page of ``--html``, for a reader who has not seen the manual. It holds its pictures, and needs no network."""

import base64
import io
from pathlib import Path
from typing import Any

from evswap_baselines import Plan, Sizing
from evswap_baselines.planning.views.results import invoice_parts
from evswap_cli.outputs import saved
from evswap_cli.planners import reports
from evswap_cli.planners.reports import Sheet
from evswap_cli.printing import number, time_zone_in_words
from evswap_gym import Scenario, __version__
from evswap_gym.base import atomic
from evswap_gym.base.waiting import waiting

_SIZES_SHOWN = 15


def save_page(path: Path | None, name: str, plan: Plan | None, sizing: Sizing | None = None) -> None:
    """Write the page of a plan, or of a sizing with the plan of its best size, if a path was given."""
    if not path:
        return
    import jinja2

    from evswap_baselines.figures import plan_figure, sizing_figure
    from evswap_baselines.figures.planners import months_figure

    scenario = plan.scenario if plan else sizing.scenario  # type: ignore[union-attr]
    parts: dict[str, Any] = {"name": Path(name).stem, "scenario": scenario, "plan": plan, "version": __version__}
    parts |= {"period": _period(scenario, plan), "zone": time_zone_in_words(scenario)}
    with waiting(f"Drawing {path}"):
        if sizing:
            ranked = sorted(sizing.sizes, key=lambda each: (each is not sizing.best, each.total_cost))
            parts["sizing"] = {
                "answer": reports.best_size(sizing)[::-1],
                "ranking": reports.sizes(sizing, ranked[:_SIZES_SHOWN]),
                "count": len(ranked),
                "picture": _picture(sizing_figure(sizing)),
                "assumptions": reports.size_assumptions(sizing),
            }
        if plan:
            parts |= {
                "saving": reports.saving_share(plan, plan.results[0]),
                "instructions": reports.instructions(plan),
                "tables": reports.day_sheets(plan),
                "invoices": _invoices(plan),
                "peaks": _peaks(plan),
                "pictures": [_picture(plan_figure(plan)), _picture(months_figure(plan))],
            }
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["money"] = lambda amount: " ".join(filter(None, [_amount(amount, plan), scenario.currency]))
    atomic.write(path, environment.get_template("page.html").render(parts))
    saved(path)


def _period(scenario: Scenario, plan: Plan | None) -> str:
    if plan and plan.repeats:
        return {24.0: "one day", 168.0: "one week"}.get(scenario.horizon_hours, f"{scenario.horizon_hours:g} hours")
    if scenario.start is None:
        return f"{scenario.horizon_hours / 24:g} days"
    label = scenario.clock().label
    if label(0).endswith("00:00") and label(scenario.horizon_hours).endswith("00:00"):
        return " to ".join(dict.fromkeys([label(0)[:10], label(scenario.horizon_hours - 1)[:10]]))
    return reports.period(scenario)


def _amount(amount: float, plan: Plan | None) -> str:
    """Return an amount without cents, unless the whole bill is small."""
    return number(amount, 2 if plan and abs(plan.results[-1].cost) < 1000 else 0)


def _picture(figure: Any) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _invoices(plan: Plan) -> Sheet:
    """Return each month's invoice, with all the peak charges in one column."""
    by_month = {}
    for month, unlimited in zip(plan.months, plan.unlimited_months, strict=True):
        peaks = {peak.name: peak.cost for peak in month.peak_charges}
        energy, *others = (item for item in invoice_parts(month).items() if item[0] not in peaks)
        by_month[month.month] = dict([energy, ("peak charges", sum(peaks.values())), *others])
        by_month[month.month] |= {"invoice": month.invoice, "if always charging": unlimited.invoice}
        by_month[month.month]["difference"] = month.invoice - unlimited.invoice
    totals = {name: sum(parts[name] for parts in by_month.values()) for name in next(iter(by_month.values()))}
    if len(by_month) > 1:
        by_month["total"] = totals
    names = [name for name, total in totals.items() if total]
    rows = [[label, *(_amount(parts[name], plan) for name in names)] for label, parts in by_month.items()]
    return Sheet("", ["month", *names], rows)


def _peaks(plan: Plan) -> Sheet | None:
    """Return each month's peak and limit under each peak charge."""
    names = list(dict.fromkeys(peak.name for month in plan.months for peak in month.peak_charges))
    rows = []
    for month in plan.months:
        own = {peak.name: f"{peak.peak_kw:,.0f} of {peak.limit_kw:,.0f}" for peak in month.peak_charges}
        rows.append([month.month, *(own.get(name, "-") for name in names)])
    return Sheet("", ["month", *names], rows) if names else None
