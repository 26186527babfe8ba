"""The commands that solve: scenarios, solve and reproduce."""

from pathlib import Path
from typing import Annotated

import typer

from evswap_cli import options
from evswap_cli.printing import print_json, print_table


def scenarios(
    networks: Annotated[bool, typer.Option("--networks", help="List the networks alone, also with --json.")] = False,
    as_json: options.Json = False,
) -> None:
    """List the built-in stations and networks."""
    from evswap_gym import load_scenario, network_names, scenario_names
    from evswap_gym.loading.documents import describe

    if as_json:
        names = network_names() if networks else scenario_names()
        print_json([{"name": name, "description": describe(name), **load_scenario(name).to_dict()} for name in names])
        return
    if not networks:
        rows = []
        for name in scenario_names():
            each = load_scenario(name)
            rows.append((name, describe(name), each.charging.kind, str(each.batteries), str(each.chargers)))
        print_table(("name", "", "charging", "batteries", "chargers"), rows, text_columns=3)
        print()
    print_table(("network", ""), [(name, describe(name)) for name in network_names()], text_columns=2)


def solve(
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    tolerance: Annotated[float, typer.Option(help="The relative error to aim for in the optimal cost.")] = 1e-6,
    action_mode: Annotated[str | None, typer.Option(help="Also give the stepped optimum in this mode.")] = None,
    repeat: options.Repeat = False,
    plot: options.Plot = None,
    csv: Annotated[
        Path | None,
        typer.Option(help="Save the threshold schedule, or a network's power in each step.", metavar="FILE"),
    ] = None,
    cache: Annotated[bool, typer.Option(help="Keep slow solutions on disk, and use them.")] = True,
    as_json: options.Json = False,
) -> None:
    """Find a station's optimal cost and charging schedule, or a network's bound."""
    name = options.one_scenario(name, scenario)
    import evswap_baselines as baselines
    from evswap_baselines.running.cache import switched
    from evswap_cli.model.network_report import report_network
    from evswap_cli.model.station_report import report_station
    from evswap_gym import Network, load_scenario

    station = load_scenario(name)
    with switched(on=cache):
        if isinstance(station, Network):
            if action_mode:
                raise typer.BadParameter("a network's bound and optimum hold in every mode", param_hint="--action-mode")
            report_network(name, baselines.solve(station, repeat=repeat), plot, csv, as_json)
        else:
            stepped = {action_mode: baselines.stepped_optimum(station, action_mode)} if action_mode else {}
            solution = baselines.solve(station, tolerance=tolerance, repeat=repeat)
            report_station(name, station, solution, stepped, plot, csv, as_json)


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures and CSV files.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="summer, summer-slow, winter, winter-slow, projected, variability, bimodal. [default: all]"
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="One day and the smaller cases, in seconds.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier run.")] = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the experiments of the paper's section 6."""
    from evswap_baselines import paper

    paths = [str(path) for path in paper.reproduce(out, names or (), quick=quick, overwrite=overwrite)]
    if as_json:
        print_json(paths)
    else:
        print("\n".join(paths))
