"""The flags that say how to read a data file. Each is a key of a scenario's table."""

from typing import Annotated, Any

import typer

from evswap_cli import options

Files = Annotated[
    list[str], typer.Argument(help="CSV, TSV, Excel or JSON files, a folder or a glob.", metavar="FILE...")
]
Column = Annotated[str | None, typer.Option(help="The column of values.")]
TimeColumn = Annotated[list[str] | None, typer.Option(help="The column of times. Give it twice for a date and a time.")]
Where = Annotated[
    list[str] | None,
    typer.Option(
        help="Keep the rows with this value. Repeat it for other columns, or for more values of one.",
        metavar="COLUMN=VALUE",
    ),
]
Timezone = Annotated[str | None, typer.Option(help="The local zone, such as Europe/Berlin or UTC+10.")]
Stamps = Annotated[str | None, typer.Option(help="Whether a stamp marks the start or the end of its interval.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy or mdy, where the dates do not show it.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, where the numbers do not show it.")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1250 or shift_jis, if names come out garbled.")]
Sheet = Annotated[list[str] | None, typer.Option(help="A sheet of a workbook, or * for all. Repeatable.")]
HeaderRow = Annotated[int | None, typer.Option(help="The row of column names, from 1; 0 if there is none.")]
FirstRow = Annotated[int | None, typer.Option(help="The first row of data.")]
LastRow = Annotated[int | None, typer.Option(help="The last row of data.")]
TimeRuns = Annotated[str | None, typer.Option(help="down the rows, or across the columns.")]
Unit = Annotated[str | None, typer.Option(help="Such as EUR/MWh or p/kWh, where the file does not say.")]
Counts = Annotated[
    str | None, typer.Option(help="rows (one arrival each), interval (a count each) or total (a running total).")
]
AllowGaps = Annotated[
    bool | None, typer.Option("--allow-gaps", help="Take long silences in the log as hours in which nobody came.")
]
Date = Annotated[str | None, typer.Option(help="The day, as 2025-06-16, of a table that has only times.")]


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
