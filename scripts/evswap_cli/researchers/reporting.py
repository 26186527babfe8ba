"""The report command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import number, print_json, print_table, with_interval

if TYPE_CHECKING:
    from evswap_baselines import Report, ReportSummary, TaskResult

_TITLES = {"chargers": "The standard tasks", "power": "The continuous twins"}


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(help="One folder for each algorithm. Its runs may lie anywhere below it.", metavar="DIR..."),
    ],
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Compare your own learning algorithms, from the logs of RecordGap(env, log_dir=...).

    It trains nothing. To train this project's agents, see `evswap benchmark`.
    """
    import evswap_baselines
    from evswap_baselines.scoring.result.episode_log import SUFFIX

    if csv and csv.name.endswith(SUFFIX):
        raise typer.BadParameter(f"{csv} is named like a run's log", param_hint="--csv")
    found = evswap_baselines.report(*folders)
    rows = [result.to_dict() for result in found.results]
    save_table(csv, lambda: rows)
    save_plot(plot, lambda figures: figures.report_figure(found))
    if as_json:
        print_json(rows)
    else:
        _print_report(found)


def _name(result: "TaskResult | ReportSummary") -> str:
    return result.algorithm if result.follows_the_rules else f"{result.algorithm} *"


def _print_results(report: "Report") -> None:
    from evswap_gym.ids import TASKS_BY_ID

    rows = []
    for task in report.tasks:
        own = [result for result in report.results if result.task == task]
        for result in own + [baseline for baseline in report.baselines if baseline.task == task]:
            while_learning = with_interval(result.gap_while_learning_percent, result.gap_while_learning_half_width)
            final = with_interval(result.final_gap_percent, result.final_gap_half_width)
            rows.append((task if result is own[0] else "", _name(result), str(result.runs), while_learning, final))
        if task in TASKS_BY_ID:
            rule_gap = number(own[0].rule_gap_percent)
            rows.append(("", f"the rule, {TASKS_BY_ID[task].rule}", "", rule_gap, rule_gap))
    print_table(("task", "algorithm", "runs", "gap while learning, %", "final gap, %"), rows, text_columns=2)


def _print_summaries(report: "Report") -> None:
    for mode, title in _TITLES.items():
        rows = []
        for summary in (each for each in report.summaries + report.baseline_summaries if each.action_mode == mode):
            interval = "-"
            if summary.score_interval:
                interval = " to ".join(map(number, summary.score_interval))
            won = f"{summary.tasks_won} of 6"
            rows.append((_name(summary), f"{summary.tasks} of 6", won, number(summary.score), interval))
        if rows:
            print()
            print_table((title, "tasks run", "rule beaten on", "score", "95% interval"), rows)


def _print_report(report: "Report") -> None:
    _print_results(report)
    _print_summaries(report)
    print("\nA gap is the learning gap of the policy that played, and on a network it is to the lower bound.")
    print("± is a 95% interval over the runs.")
    if report.summaries:
        print(
            "A score of 0 is no better than the rules, and 1 is optimal. A task counts as 0 if it is lost or missing,"
        )
        print("or has a run that breaks a rule. SB3 DQN cannot play the network or the continuous twins.")
    for result in report.results:
        if result.runs > 1:
            print(f"The runs of {result.algorithm} on {result.task} are {result.folders}.")
    tasks_by_note: dict[tuple[str, str], list[str]] = {}
    for result in report.results:
        if result.note:
            tasks_by_note.setdefault((result.algorithm, result.note), []).append(result.task)
    for (algorithm, note), tasks in tasks_by_note.items():
        print(f"* {algorithm} does not follow the rules on {', '.join(tasks)}: {note}.")
