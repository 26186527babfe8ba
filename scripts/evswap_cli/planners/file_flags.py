"""The flags that say how to read a data file. Each is a key of a scenario's table."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from evswap_cli import options

Files = Annotated[
    list[str], typer.Argument(help="CSV, TSV, Excel or JSON files, a folder or a glob.", metavar="FILE...")
]
Column = Annotated[str | None, typer.Option(help="The column of values.")]
TimeColumn = Annotated[list[str] | None, typer.Option(help="The column of times. Give it twice for a date and a time.")]
TimeRuns = Annotated[str | None, typer.Option(help="down the rows, or across the columns.")]
Unit = Annotated[str | None, typer.Option(help="Such as EUR/MWh or p/kWh, where the file does not say.")]
Counts = Annotated[
    str | None, typer.Option(help="rows (one arrival each), interval (a count each) or total (a running total).")
]
AllowGaps = Annotated[
    bool | None, typer.Option("--allow-gaps", help="Take long silences in the log as hours in which nobody came.")
]
Date = Annotated[str | None, typer.Option(help="The day, as 2025-06-16, of a table that has only times.")]


@dataclass
class TableFlags:
    """How to read any table."""

    where: Annotated[
        list[str] | None,
        typer.Option(
            help="Keep the rows with this value. Repeat it for other columns, or for more values of one.",
            metavar="COLUMN=VALUE",
        ),
    ] = None
    timezone: Annotated[str | None, typer.Option(help="The local zone, such as Europe/Berlin or UTC+10.")] = None
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, where the dates do not show it.")] = None
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where the numbers do not show it.")] = None
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250 or shift_jis, if names come out garbled.")] = None
    sheet: Annotated[list[str] | None, typer.Option(help="A sheet of a workbook, or * for all. Repeatable.")] = None
    header_row: Annotated[int | None, typer.Option(help="The row of column names, from 1; 0 if there is none.")] = None
    first_row: Annotated[int | None, typer.Option(help="The first row of data.")] = None
    last_row: Annotated[int | None, typer.Option(help="The last row of data.")] = None


@dataclass
class SeriesFlags:
    """How to read the times of a table that has a value for each interval."""

    time_column: TimeColumn = None
    stamps: Annotated[str | None, typer.Option(help="Whether a stamp marks its interval's start or its end.")] = None
    time_runs: TimeRuns = None


def keys(context: typer.Context, *others: str) -> dict[str, Any]:
    """Return the flags that were given, except for ``others``, as the keys of a scenario's table."""
    flags = dict(context.params, where=options.conditions(context.params["where"]))
    found = {}
    for name, value in flags.items():
        if isinstance(value, tuple | list):
            value = list(value)
            if len(value) == 1:
                value = value[0]
        if name not in ("files", "plot", "as_json", *others):
            found[name] = value
    return options.given(**found)
