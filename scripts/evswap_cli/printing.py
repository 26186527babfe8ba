"""Tables and JSON on standard output. Users' text is printed as it is, never read as markup."""

import json
from collections.abc import Iterable, Sequence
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
    return "-" if value is None else f"{value:z,.{digits}f}"


def saved(path: Path) -> None:
    typer.echo(f"Saved {path}", err=True)
