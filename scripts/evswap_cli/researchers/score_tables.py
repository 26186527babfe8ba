"""Scores as tables on standard output."""

from typing import TYPE_CHECKING

from evswap_cli.printing import number, print_rounded_horizon, print_table

if TYPE_CHECKING:
    from evswap_baselines import Estimate, Score, SuiteScore
    from evswap_gym import Network, Scenario

_SUITE_FIGURES = ("median_gap_percent", "mean_gap_percent", "p90_gap_percent", "median_learning_gap_percent")


def print_suite(title: str, results: "list[SuiteScore]") -> None:
    """Print a row for each policy, and under it one for each group of stations."""
    print(f"{title}: gaps to the optimum, in percent, on {len(results[0].stations):,} stations\n")
    rows = []
    for result in results:
        interval = ""
        if result.median_gap_interval:
            interval = " to ".join(number(end, 3) for end in result.median_gap_interval)
        rows.append((result.policy, *(number(getattr(result, key), 3) for key in _SUITE_FIGURES), interval))
        for name, figures in result.groups.items():
            rows.append((f"  {name}", *(number(figures[key], 3) for key in _SUITE_FIGURES), ""))
    print_table(("policy", "median", "mean", "90th percentile", "median learning gap", "median's 95% interval"), rows)
    for result in results:
        if result.note:
            print(f"{result.policy}: {result.note}")


def _estimate(estimate: "Estimate | None") -> str:
    if estimate is None:
        return ""
    return f"{number(estimate.mean)} ± {number(estimate.half_width)}"


def _cost(score: "Score") -> str:
    if score.method == "exact":
        return number(score.expected_cost)
    return f"~{number(score.expected_cost)} ± {number(score.half_width)}"


def _note(score: "Score") -> str | None:
    if score.note and score.method != "exact":
        return f"~ {score.note}"
    return score.note


def _print_heading(title: str, scenario: "Scenario | Network | None", scores: "list[Score]") -> None:
    first = scores[0]
    known = []
    if first.lower_bound is not None:
        known.append(f"lower bound {number(first.lower_bound)}")
    if first.optimal_cost is not None:
        known.append(f"optimal cost {number(first.optimal_cost)}")
    print(f"{title}: {', '.join(known)}".removesuffix(": "))
    if scenario is not None:
        print_rounded_horizon(scenario)
    for mode, stepped in {score.action_mode: score.stepped_optimum for score in scores}.items():
        if stepped is None:
            print(f"In {mode!r} mode")
        else:
            print(f"In {mode!r} mode, the best possible is {number(stepped)}")


def print_scores(title: str, scenario: "Scenario | Network | None", scores: "list[Score]") -> None:
    """Print a row for each policy. A column that would be empty is left out."""
    _print_heading(title, scenario, scores)
    is_a_network = scores[0].lower_bound is not None
    columns = {"policy": [score.policy for score in scores]}
    if len({score.action_mode for score in scores}) > 1:
        columns["mode"] = [score.action_mode for score in scores]
    columns["cost"] = [_cost(score) for score in scores]
    columns["charging"] = [number(score.charging_cost) for score in scores]
    columns["lost demand"] = [number(score.lost_demand_cost) for score in scores]
    columns["served"] = [f"{score.served_share:.1%}" for score in scores]
    if is_a_network:
        columns["% above the bound"] = [number(score.bound_gap_percent, 3) for score in scores]
        columns["% above the optimum"] = [number(score.gap_percent, 3) for score in scores]
    else:
        columns["gap"] = [number(score.gap) for score in scores]
        columns["gap %"] = [number(score.gap_percent, 3) for score in scores]
        columns["learning gap %"] = [number(score.learning_gap_percent, 3) for score in scores]
    columns["simulated"] = [_estimate(score.simulated_cost) for score in scores]
    if not is_a_network:
        columns["paired, less the first"] = [_estimate(score.paired_difference) for score in scores]
    shown = {name: cells for name, cells in columns.items() if set(cells) - {"", "-"}}
    print()
    print_table(list(shown), zip(*shown.values(), strict=True))
    notes = [note for note in dict.fromkeys(map(_note, scores)) if note]
    if simulated := scores[0].simulated_cost:
        notes.append(f"± is a 95% confidence interval over {simulated.episodes:,} episodes, the same for all.")
    if notes:
        print("", *notes, sep="\n")
