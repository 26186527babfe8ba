"""Tables that have a column for each time of day, or for each day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evswap_gym.files.tables.header import kind_of
from evswap_gym.files.tables.table import Table, words
from evswap_gym.files.times.stamps import SLOT_NAME


def unfolded(table: Table) -> Table:
    """A table of days by times of day, either way round, as one with a row for each cell."""
    kinds = {name: kind_of(re.sub(r" \(\d\)$", "", name)) for name in table.columns}
    across = [name for name in table.columns if kinds[name] == "time"]
    if len(across) < 2:
        across = [name for name in table.columns if re.fullmatch(r"\D{0,12}\d{1,3}[a-z]?( \(\d\))?", name, re.I)]
        across = [name for name in across if table.kind(name) in ("number", "blank")]
        if len(across) < 23 or len({re.sub(r"\d.*", "", name) for name in across}) > 1:
            return table
    name = "time" if kinds[across[0]] == "time" else "slot"
    labels = [re.sub(r" \(\d\)$", "", each if name == "time" else re.sub(r"^\D+", "", each)) for each in across]
    kept = [
        each
        for each in table.columns
        if (each not in across and table.kind(each) != "number")
        or (SLOT_NAME.search(words(each)) and each not in across)
    ]
    cells = table.cells[kept].iloc[np.repeat(np.arange(len(table)), len(across))]
    spread = {f"{name} (from the header)": np.tile(labels, len(table)), "value": table.cells[across].to_numpy().ravel()}
    cells = cells.assign(**{column: pd.Series(texts, cells.index, object) for column, texts in spread.items()})
    return replace(table, cells=cells, titles=[*table.titles, *kept])
