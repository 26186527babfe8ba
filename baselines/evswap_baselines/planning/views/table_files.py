"""Reading back a table that ``plan --csv`` wrote, and that a person may have edited."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.station.kernel import Orders
from evswap_baselines.planning.views.plans import Plan
from evswap_baselines.planning.views.table_rows import table_rows
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.errors import error_context, listing
from evswap_gym.files.tables.keys import FileKeys
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import own_words
from evswap_gym.files.timetables import column_named, rows_in_force
from evswap_gym.model.piecewise import Piecewise

_YES = ("true", "yes", "y", "1", "x", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "", "falsch", "nein", "faux", "non")


@dataclass(frozen=True, eq=False)
class ReadTable:
    """The columns of a table, and which of its rows holds at each time of a horizon."""

    rows: Piecewise
    targets: Ints
    limits_kw: Floats
    use_surplus: Bools

    def orders(self, course: Course) -> Orders:
        """Return the kernel's orders. The course must be cut where the rows change."""
        rows = self.rows.at(course.middles).astype(int)
        return course.orders(self.targets[rows], self.limits_kw[rows], self.use_surplus[rows])


def read_table(source: Any, scenario: Scenario) -> ReadTable:
    """Return the table of a ``Plan`` or of a file, over the horizon of a scenario that has a start."""
    if not isinstance(source, Plan):
        with opened(FileKeys.parse({"file": source}), Path()) as table:
            return _read(table, scenario)
    with error_context("targets"):
        if len(source.targets) != len(source.step_edges_hours) - 1:
            raise InputError("the plan needs one target for each of its steps")
        cells = pd.DataFrame(table_rows(source), dtype=object).map(str).astype(object)
        return _read(Table("the plan", pd.concat([cells], keys=["the plan"]), [], decimal="."), scenario)


def _read(table: Table, scenario: Scenario) -> ReadTable:
    columns = {name: column_named(table, name) for name in ("start", "end", "target", "limit_kw", "use_surplus")}
    if missing := [name for name in ("start", "end", "target") if not columns[name]]:
        raise InputError(
            f"a table of targets needs the columns that plan --csv writes, and this lacks {listing(missing)}"
        )
    for name in set(table.columns) - set(columns.values()):
        if {"limit", "surplus"} & set(own_words(name).split()):
            raise InputError(f"column {name!r} would be ignored; call it 'limit_kw' or 'use_surplus', or delete it")
    column = str(columns["target"])
    targets = table.numbers(column)
    if (is_wrong := ~np.isin(targets, np.arange(scenario.batteries + 1))).any():
        raise table.fault(column, is_wrong, f"is not a whole number from 0 to the {scenario.batteries} batteries")
    limits_kw = np.full(len(table), np.inf)
    if limit_column := columns["limit_kw"]:
        limits_kw = np.nan_to_num(table.numbers(limit_column), nan=np.inf)
        if (limits_kw < 0).any():
            raise table.fault(limit_column, limits_kw < 0, "is negative")
    use_surplus = np.zeros(len(table), bool)
    if surplus_column := columns["use_surplus"]:
        answers = table.cells[surplus_column].str.strip().str.lower()
        if not answers.isin(_YES + _NO).all():
            raise table.fault(surplus_column, ~answers.isin(_YES + _NO).to_numpy(), "is neither true nor false")
        use_surplus = answers.isin(_YES).to_numpy()
    rows = rows_in_force(table, scenario.clock(), scenario.timezone)
    return ReadTable(rows, targets.astype(np.int64), limits_kw, use_surplus)
