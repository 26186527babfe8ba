"""The leaderboard in Markdown, from the rows of results.csv and the built-in policies' scores."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from evswap_agents.benchmarking.jobs import suite_columns
from evswap_baselines import compare, evaluate, evaluate_suite
from evswap_baselines.policies.catalogue import SIMPLE_RULES, baseline_policies
from evswap_baselines.running.sampling import median_interval
from evswap_gym import Network, Scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.families.family import Family

Row = Mapping[str, Any]
"""A run, as in results.csv; or a built-in policy, which has no "steps"."""
_BY_MODE = ("hjb", "base-stock")


def rules_on(scenario: Scenario | Network, modes: Sequence[str]) -> list[Row]:
    """Score the built-in policies. hjb and base-stock have a row for each mode, as their costs depend on that."""
    rows = []
    for place, mode in enumerate(modes):
        names = [name for name in baseline_policies(scenario, mode) if name in _BY_MODE or not place]
        if not names:
            continue
        for score in compare(names, scenario, mode):
            several = score.policy in _BY_MODE and len(modes) > 1
            rows.append(vars(score) | {"algo": f"{score.policy}, {mode}" if several else score.policy})
    if isinstance(scenario, Scenario) and not {"chargers", "power"} & set(modes):  # where the rule is often stronger
        rows.append(vars(evaluate("base-stock", scenario, "chargers")) | {"algo": "base-stock, chargers"})
    return list(rows)


def rules_on_suites(suites: Mapping[str, Family], mode: str) -> list[Row]:
    """Score the built-in policies on each suite."""
    names = ("hjb", *SIMPLE_RULES)
    scores = {name: evaluate_suite(names, suite, mode) for name, suite in suites.items()}
    return [
        {"algo": policy} | suite_columns({name: each[place] for name, each in scores.items()})
        for place, policy in enumerate(names)
    ]


def grouped(rows: Iterable[Row], *keys: str) -> dict[str, list[Row]]:
    """Group the rows by the values of these keys."""
    groups = defaultdict(list)
    for row in rows:
        groups[", ".join(row[key] for key in keys)].append(row)
    return groups


def is_of_a_family(row: Row) -> bool:
    """Return whether a row has the figures of suites, and not one cost."""
    return row.get("expected_cost") is None


def values(runs: Sequence[Row], key: str) -> Floats:
    """Return one figure of each run, with NaN where it has none."""
    return np.array([run.get(key) for run in runs], dtype=float)


def _cell(groups: list[Floats], digits: int) -> str:
    if any(np.isnan(group).any() for group in groups):
        return "–"
    middle, low, high = (f"{value:,.{digits}f}" for value in median_interval(groups))
    if max(map(len, groups)) > 1:
        return f"{middle} [{low}, {high}]"
    return middle


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]#&$~])", r"\\\1", " ".join(text.split()))


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---", *["---:"] * (len(header) - 1)], *rows])


def _line(label: str, runs: Sequence[Row], columns: Mapping[str, int]) -> list[str]:
    """Return the name, the training, and a cell for each column with its number of digits."""
    trained = "steps" in runs[0]
    if trained:
        head = [f"**{_escaped(label)}**", f"{len(runs)} × {runs[0]['steps'] / 1e6:.3g}M"]
    else:
        head = [label, ""]
    return [*head, *(_cell([values(runs, key)], digits) for key, digits in columns.items())]


def _ranked(entries: Mapping[str, Sequence[Row]], key: str) -> list[tuple[str, Sequence[Row]]]:
    return sorted(
        entries.items(), key=lambda entry: (np.nan_to_num(np.median(values(entry[1], key)), nan=np.inf), entry[0])
    )


def _scenario_section(name: str, runs: Sequence[Row], rules: Sequence[Row]) -> str:
    lines = []
    for label, each in _ranked(grouped([*runs, *rules], "algo"), "expected_cost"):
        if "steps" in each[0]:
            worst = _cell([values(each, "gap_percent").max(keepdims=True)], 3)
        else:
            worst = ""
        lines.append(
            [*_line(label, each, {"gap_percent": 3, "learning_gap_percent": 3, "gap": 2, "expected_cost": 2}), worst]
        )
    header = ["policy", "seeds × steps", "gap %", "learning gap %", "gap", "cost", "worst seed's gap %"]
    first, *others = grouped(runs, "action_mode").items()
    modes = [f"`{first[0]}`", *(f"`{mode}` for {_escaped(', '.join(grouped(each, 'algo')))}" for mode, each in others)]
    if rules[0]["optimal_cost"] is None:
        optimum = "no optimum at this size"
    else:
        optimum = f"optimum {rules[0]['optimal_cost']:,.2f}"
    methods = " or ".join(grouped([*runs, *rules], "method"))
    caption = f"Action mode {', and '.join(modes)}; {optimum}; costs are {methods}."
    return f"## {_escaped(name)}\n\n{caption}\n\n{_table(header, lines)}"


def is_of_a_network(row: Row) -> bool:
    """Return whether a row has a gap to a network's bound."""
    return row.get("lower_bound") is not None


def _network_section(name: str, runs: Sequence[Row], rules: Sequence[Row]) -> str:
    columns = {"bound_gap_percent": 2, "gap_percent": 2, "expected_cost": 2}
    lines = []
    for label, each in _ranked(grouped([*runs, *rules], "algo"), "expected_cost"):
        error = 100 * values(each, "half_width").max(keepdims=True) / abs(rules[0]["lower_bound"] or np.nan)
        lines.append([*_line(label, each, columns), _cell([error], 2)])
    header = ["policy", "seeds × steps", "above the bound, %", "above the optimum, %", "cost", "sampling error, ±%"]
    optimum = "the optimum is unknown, so the true gaps are at most those to the bound"
    if rules[0]["optimal_cost"] is not None:
        optimum = f"optimum {rules[0]['optimal_cost']:,.2f}"
    caption = (
        f"Lower bound {rules[0]['lower_bound']:,.2f}; {optimum}. Costs with a sampling error are scored by regret."
    )
    return f"## {_escaped(name)}\n\n{caption}\n\n{_table(header, lines)}"


def _suite_sections(runs: Sequence[Row], rules: Sequence[Row]) -> list[str]:
    entries = grouped(runs, "algo", "scenario") | grouped(rules, "algo")
    sections = []
    parts = list(dict.fromkeys(key.rpartition("/")[0] for rule in rules for key in rule if "/" in key))
    for suite in (part for part in parts if "/" not in part):
        groups = [part for part in parts if part.startswith(f"{suite}/")]
        columns = {f"{suite}/{figure}_gap_percent": 3 for figure in ("median", "p90", "mean")}
        header = ["policy", "seeds × steps", "median gap %", "90th percentile", "mean"]
        if groups:
            columns = {f"{part}/median_gap_percent": 2 for part in (suite, *groups)}
            header[2:] = ["median gap %", *(_escaped(group.partition("/")[2]) for group in groups)]
        lines = [_line(label, each, columns) for label, each in _ranked(entries, f"{suite}/median_gap_percent")]
        sections.append(f"## Suite {_escaped(suite)}\n\n{_table(header, lines)}")
    return sections


def _overall(runs: Sequence[Row], rules: Mapping[str, Sequence[Row]]) -> str:
    """Return the table of means over scenarios. hjb is in the mode of each scenario's first run."""
    first_of_each = [{**each[0], "scenario": name} for name, each in rules.items() if each[0]["algo"].startswith("hjb")]
    lines = []
    entries: dict[str, Any] = grouped(runs, "algo")
    if first_of_each:
        entries["hjb"] = first_of_each
    for label, each in entries.items():
        groups = list(grouped(each, "scenario").values())
        cells = [_cell([values(group, key) for group in groups], 3) for key in ("gap_percent", "learning_gap_percent")]
        lines.append([_escaped(label), str(len(groups)), *cells])
    header = ["policy", "scenarios", "gap %", "learning gap %"]
    return f"## Mean over the scenarios that each ran\n\n{_table(header, lines)}"


def leaderboard(
    runs: Sequence[Row],
    rules: Mapping[str, Sequence[Row]],
    suite_rules: Sequence[Row],
    failures: Mapping[str, str],
    preface: str = "",
) -> str:
    """Return the page: networks, then suites, then single stations. ``rules`` is by scenario."""
    parts = [
        "# Leaderboard",
        "These are final models, playing deterministically. Figures are medians over seeds, with 95% bootstrap "
        "intervals. With few seeds such an interval is little more than their range. The benchmarks, hjb and "
        "lagrangian, come from the solvers, which is also what a planner with a known scenario should use.",
    ]
    if preface:
        parts.append(preface)
    networks = [run for run in runs if is_of_a_network(run)]
    families = [run for run in runs if is_of_a_family(run)]
    single = [run for run in runs if not is_of_a_network(run) and not is_of_a_family(run)]
    parts += [_network_section(name, each, rules[name]) for name, each in grouped(networks, "scenario").items()]
    parts += _suite_sections(families, suite_rules)
    by_station = grouped(single, "scenario")
    if len(by_station) > 1:
        parts.append(_overall(single, {name: rules[name] for name in by_station}))
    parts += [_scenario_section(name, each, rules[name]) for name, each in by_station.items()]
    if failures:
        parts.append("## Failed jobs")
        parts.append("\n".join(f"- {_escaped(name)}: {_escaped(error)}" for name, error in failures.items()))
    return "\n\n".join(parts) + "\n"
