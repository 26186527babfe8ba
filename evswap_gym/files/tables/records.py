"""Finding the table in a JSON document."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from evswap_gym.errors import InputError
from evswap_gym.files.tables.cells import as_text

_Found = tuple[pd.DataFrame, dict[str, Any]]
_DEEPEST = 8


def parse_json(text: str, path: Path) -> Any:
    """Parse one JSON value, or one on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def json_table(document: Any, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Return the largest table as text, and the labels that stand around it, such as its unit.

    Tables with the same columns are joined. The column "path" then says where each row stood.
    """
    alike: dict[frozenset[str], list[_Found]] = defaultdict(list)
    for frame, labels in _tables(document, {"path": ""}, 0):
        alike[frozenset(frame.columns)].append((frame, labels))
    if not alike:
        raise InputError(f"{path} holds no list of records or values")
    parts = max(alike.values(), key=lambda found: sum(len(frame) for frame, _ in found))
    differing = [name for name, first in parts[0][1].items() if any(labels.get(name) != first for _, labels in parts)]
    frames = [
        frame.assign(**{name: labels.get(name) for name in differing if name not in frame}) for frame, labels in parts
    ]
    cells = pd.concat(frames, ignore_index=True).astype(object)
    cells = cells.where(cells.notna(), "").map(as_text).astype(object)
    cells.index += 1
    return cells, [f"{name}: {label}" for name, label in parts[0][1].items() if name not in differing]


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif _is_plain(value):
            flat[prefix + name] = value
    return flat


def _is_keyed_by_row(node: Any) -> bool:
    return isinstance(node, dict) and len(node) > 1 and all(name[:1].isdigit() for name in node)


def _tables(node: Any, labels: dict[str, Any], depth: int) -> Iterator[_Found]:
    if _is_plain(node) or not node or depth > _DEEPEST:
        return
    if isinstance(node, list):
        if all(isinstance(row, dict) for row in node):
            yield pd.DataFrame([_flat(row) for row in node], dtype=object), labels
            for row in node:
                if not all(map(_is_plain, row.values())):
                    yield from _tables(row, labels, depth + 1)
        elif all(isinstance(row, list) and all(map(_is_plain, row)) for row in node):
            yield pd.DataFrame(node, dtype=object).rename(columns=lambda place: str(place + 1)), labels
        return
    if _is_keyed_by_row(node) and all(map(_is_plain, node.values())):
        yield pd.DataFrame({"time": list(node), "value": list(node.values())}, dtype=object), labels
        return
    if _is_keyed_by_row(node) and all(isinstance(row, dict) for row in node.values()):
        yield from _tables([{"index": name, **row} for name, row in node.items()], labels, depth + 1)
        return
    if len(node) > 1 and all(map(_is_keyed_by_row, node.values())):
        yield pd.DataFrame(node, dtype=object).reset_index(), labels
        return
    nested = {name: value for name, value in node.items() if isinstance(value, dict) and not _is_keyed_by_row(value)}
    labels = labels | _flat(nested) | {name: value for name, value in node.items() if _is_plain(value)}
    columns = {name: value for name, value in node.items() if isinstance(value, list) and all(map(_is_plain, value))}
    longest = max(map(len, columns.values()), default=0)
    rows = node.get("data")
    names = columns.get("columns", ())
    if isinstance(rows, list) and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        frame = pd.DataFrame(rows, columns=list(map(str, names)), dtype=object)
        if len(columns.get("index", ())) == len(rows) > 0:
            frame["index"] = columns["index"]
        yield frame, labels
        return
    if longest:
        whole = {name: each for name, each in columns.items() if len(each) == longest}
        yield pd.DataFrame(whole, dtype=object), labels
    for name, value in node.items():
        yield from _tables(value, labels | {"path": f"{labels['path']}.{name}".lstrip(".")}, depth + 1)
