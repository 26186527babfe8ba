"""A user's table: named columns of text, from which rows and columns are picked."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError, listing, unknown
from evswap_gym.files.tables import numerals
from evswap_gym.files.tables.header import kind_of, usual_kind
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.vocabulary import own_words

_SAMPLE_ROWS = 60
_EDGE_ROWS = 5


def nearest_name(wanted: str, names: list[str], what: str) -> str:
    """Return the name itself, or the only one that differs just in case and punctuation, or begins or ends with it."""
    for matches in (
        lambda name: name == wanted,
        lambda name: own_words(name).replace(" ", "") == own_words(wanted).replace(" ", ""),
        lambda name: own_words(name).startswith(f"{own_words(wanted)} "),
        lambda name: name.endswith(f".{wanted}"),  # a key nested in JSON
    ):
        found = [name for name in names if matches(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{what} {wanted!r} could be any of {listing(found)}")
    if not wanted.isascii() and not "".join(names).isascii():
        raise InputError(f"{unknown(what, wanted, names)}. If these names are garbled, set {key('encoding')}")
    raise unknown(what, wanted, names)


@dataclass(frozen=True, eq=False)
class Table:
    """``cells`` is indexed by file name and row number. ``titles`` is the text around the table."""

    name: str
    cells: pd.DataFrame
    titles: list[str]
    usual_decimal: str | None = None
    """The decimal mark of the format, if it has one."""
    decimal: str | None = None
    """The decimal mark that the user gave."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, wanted: str, rather: Sequence[str] = ()) -> str:
        """Return the column that a user's name stands for. Of several, it is the one among ``rather``."""
        if rather and wanted not in self.columns:
            with suppress(InputError):
                return nearest_name(wanted, list(rather), "column")
        return nearest_name(wanted, self.columns, "column")

    def rows(self, keep: Any) -> "Table":
        """Return the table with only these rows."""
        return replace(self, cells=self.cells[keep])

    def sample(self, column: str) -> list[str]:
        """Return filled cells from all over the column."""
        return self._samples[column]

    @cached_property
    def _samples(self) -> dict[str, list[str]]:
        samples = {}
        for column in self.columns:
            texts = self.cells[column].to_numpy()
            filled = texts[texts != ""]
            samples[column] = filled[:: max(1, len(filled) // _SAMPLE_ROWS)].tolist()
        return samples

    def kind(self, column: str) -> str:
        """Return what a column mostly holds: "blank", "time", "number" or "text"."""
        return usual_kind(self.sample(column))

    def distinct(self, column: str) -> list[str]:
        """Return the different texts of a column, in order."""
        return list(dict.fromkeys(filter(None, map(numerals.tidy, self.cells[column].unique()))))

    def where(self, conditions: dict[str, tuple[str, ...]]) -> "Table":
        """Return the rows that have, in each of these columns, one of its values."""
        table = self
        for name, choices in conditions.items():
            column = table.find(name)
            table = table.rows(
                table.cells[column].isin([text for each in choices for text in _like(table, column, each)])
            )
        return table

    def place(self, row: int) -> str:
        """Return where a row stands, in words."""
        source, number = self.cells.index[row]
        return f"row {number}" + (f" of {source}" if source != self.name else "")

    def fault(self, column: str, rows: Bools, problem: str) -> InputError:
        """Return an error about the first of these rows."""
        row = int(np.argmax(rows))
        return InputError(f"{self.place(row)}: {self.cells[column].iloc[row]!r:.60} in column {column!r} {problem}")

    def bad_cell(self, column: str, rows: Bools, problem: str, *keys: str) -> InputError:
        """Return an error about the first of these rows, which names the keys that may get past it."""
        number = self.cells.index[int(np.argmax(rows))][1]
        ways = [f"set {key(name)} if that was misjudged" for name in keys]
        if self._is_amid_good_rows(column, rows):
            ways.append("or else correct or delete that row")
        else:
            ways.append(f"if the table ends above it, set {key('last_row')} to {number - 1}")
            ways.append(f"if it starts below, {key('header_row')} and {key('first_row')} say where")
        return InputError(f"{self.fault(column, rows, problem)}; {'; '.join(ways)}")

    def _is_amid_good_rows(self, column: str, bad: Bools) -> bool:
        """Return whether the first bad row is like its neighbours but for one cell, and is no title or footer."""
        row = int(np.argmax(bad))
        if not _EDGE_ROWS <= row < len(self) - _EDGE_ROWS or bad[row + 1]:
            return False
        others = self.cells.iloc[row - 1 : row + 2].drop(columns=column)
        return all(len(set(map(kind_of, others[name]))) == 1 for name in others)

    def numbers(self, column: str) -> Floats:
        """Return a column as numbers, with NaN for a blank. Anything else that is not a number is an error."""
        codes, texts = pd.factorize(self.cells[column].to_numpy())
        decimal = self.decimal or self._decimal(column, texts.tolist())
        values = np.full(len(texts), np.nan)
        if decimal == ".":  # plain numbers, at the speed of C
            values = pd.to_numeric(texts, errors="coerce").astype(float)
        for index in np.flatnonzero(~np.isfinite(values)):
            values[index] = numerals.to_number(texts[index], decimal)
            if np.isnan(values[index]) and not numerals.is_blank(texts[index]):
                raise self.bad_cell(
                    column, codes == index, f"is not a number with {decimal!r} as its decimal mark", "decimal"
                )
        return values[codes]

    def _decimal(self, column: str, texts: list[str]) -> str:
        """Return the mark that the column proves, or else the rest of the table, or else the format."""
        marked = [text for text in texts if "." in text or "," in text]
        if not marked:
            return "."
        own = next(filter(None, (numerals.proven_marks([text]) for text in marked)), set())
        others = own or numerals.proven_marks(
            text for other in self.columns if self.kind(other) == "number" for text in self.sample(other)
        )
        if len(others) == 1:
            return others.pop()
        if self.usual_decimal and not any("," in text for text in marked):
            return self.usual_decimal
        raise ask(f"{marked[0]!r} in column {column!r} can be read with either decimal mark", "decimal", ".,")

    def only(self, candidates: list[str], what: str, name: str) -> str:
        """Return the one candidate, or an error that lists them and names the key that chooses."""
        if len(candidates) > 1:
            raise ask(f"several columns could hold {what}", name, candidates)
        if not candidates:
            raise InputError(f"no column seems to hold {what}; set {key(name)}. There are {listing(self.columns)}")
        return candidates[0]


def _like(table: Table, column: str, wanted: str) -> list[str]:
    texts = table.cells[column].unique()
    target = numerals.tidy(wanted)
    for same in (str, str.casefold, lambda text: numerals.to_number(text, ".")):
        if matching := [text for text in texts if same(numerals.tidy(text)) == same(target)]:
            return matching
    raise InputError(
        f"no row has {column} = {wanted!r}; for {key('where')} there are {listing(table.distinct(column))}"
    )
