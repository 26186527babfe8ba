"""Tables and JSON on standard output, and saved files. Users' text is printed as it is, never read as markup."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Aligned columns, at their full width in any terminal: a number is never cut short."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for index, line in enumerate(lines):
        cells = (f"{cell:{'<' if column < text_columns else '>'}{widths[column]}}" for column, cell in enumerate(line))
        typer.secho("  ".join(cells).rstrip(), bold=index == 0)


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:<{width}}  {fact}")


def number(value: float | None, digits: int = 2) -> str:
    if value is None:
        return "-"
    return f"{value:z,.{digits}f}"


def saved(path: Path) -> None:
    typer.echo(f"Saved {path}", err=True)


def save_table(path: Path | None, rows: Callable[[], Sequence[Mapping[str, Any]]]) -> None:
    if path:
        from evswap_baselines.scoring.csv_files import write_csv

        write_csv(path, rows())
        saved(path)


def save_plot(path: Path, figure: Any) -> None:
    from evswap_gym.base.drawing import save_figure

    save_figure(figure, path)
    saved(path)


def load_agents() -> Any:
    """The package ``evswap_agents``, which takes seconds to import."""
    from evswap_gym.base.waiting import waiting

    with waiting("Loading PyTorch"):
        import evswap_agents
    return evswap_agents


def point_to_bill(scenario: Any) -> None:
    if scenario.peak_charges:
        typer.echo("These costs leave out the peak charges; `evswap bill` counts them.", err=True)


def toml(value: Any) -> str:
    """A value as it is written in a scenario file."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml(name)} = {toml(each)}" for name, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
