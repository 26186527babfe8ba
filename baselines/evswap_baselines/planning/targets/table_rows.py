"""A plan as rows that a person can read and edit.

A row has a ``start``, an ``end`` and a ``target``. Times are on the station's clock: "2025-06-02 18:00", or
"day 2 18:00" for a scenario with no dates. A table that repeats says how often in the column ``repeats``. If that is
every day or every week, its times are like "18:00" or "Mon 18:00".
"""

from datetime import UTC, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from evswap_baselines.planning.targets.plans import Plan
from evswap_gym import InputError
from evswap_gym.errors import error_context, listing
from evswap_gym.model.clock import WEEKDAYS, Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station

PERIODS = {"every day": 24.0, "every week": 168.0}


def _label(clock: Clock, hours: float, repeats: str | None) -> str:
    seconds = round(3600 * float(clock.wall_hours(np.array(hours))))
    days, seconds = divmod(seconds, 86_400)
    time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}".removesuffix(":00")
    if repeats == "every day":
        return time
    if repeats == "every week":
        return f"{WEEKDAYS[days % 7]} {time}"
    if clock.start is None:
        return f"day {days + 1} {time}"
    moment = (clock.start.astimezone(UTC) + timedelta(seconds=round(3600 * hours))).astimezone(clock.start.tzinfo)
    if moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset():  # this time comes twice
        time += moment.isoformat()[-6:]
    return f"{moment.date()} {time}"


def table_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return a row for each change of the target."""
    edges = plan.step_edges_hours
    clock = plan.scenario.clock()
    table = Piecewise.from_starts(edges[:-1], np.asarray(plan.targets), edges[-1])
    repeats = None
    if plan.repeats:
        named = (name for name, hours in PERIODS.items() if abs(hours - edges[-1]) < 1e-6)
        repeats = next(named, f"every {edges[-1]:.10g} hours")
    labels = [_label(clock, hours, repeats) for hours in table.edges.tolist()]
    rows = [
        {"start": start, "end": end, "target": target}
        for start, end, target in zip(labels, labels[1:], table.values.tolist(), strict=False)
    ]
    return [row | {"repeats": repeats} if repeats else row for row in rows]


def targets_on(source: Any, station: Station) -> Piecewise:
    """Return the targets over a dated station's horizon, from a ``Plan`` or from a file that ``plan --csv`` wrote."""
    import pandas as pd

    from evswap_gym.files.tables.keys import FileKeys
    from evswap_gym.files.tables.opening import opened
    from evswap_gym.files.tables.table import Table

    if isinstance(source, Plan):
        if len(source.targets) != len(source.step_edges_hours) - 1:
            raise InputError("targets: the plan needs one target for each of its steps")
        cells = pd.DataFrame(table_rows(source)).astype(str).astype(object)
        with error_context("targets"):
            return _targets(Table("the plan", pd.concat([cells], keys=["the plan"]), []), station)
    with opened(FileKeys.parse({"file": source}), Path()) as table:
        return _targets(table, station)


def _targets(table: Any, station: Station) -> Piecewise:
    from evswap_gym.files.timetables import column_named, rows_in_force

    if missing := [name for name in ("start", "end", "target") if not column_named(table, name)]:
        raise InputError(
            f"a table of targets needs the columns that plan --csv writes, and this lacks {listing(missing)}"
        )
    column = column_named(table, "target")
    targets = table.numbers(column)
    if (is_wrong := ~np.isin(targets, np.arange(station.batteries + 1))).any():
        raise table.fault(
            column, is_wrong, f"is not a whole number from 0 to the station's {station.batteries} batteries"
        )
    rows = rows_in_force(table, station.clock, station.scenario.timezone)
    return Piecewise(rows.edges, targets[rows.values].astype(np.int64))
