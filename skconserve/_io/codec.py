"""Fitted state as plain data: JSON values and a list of arrays, under a format version."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from operator import attrgetter
from typing import Any

import numpy as np
import sympy

from .._common import Array
from .expressions import from_tree, to_tree
from .records import ENUMERATIONS, FORMAT, READERS, RECORDS, SHARED

_TAGS = {kind: tag for tag, (kind, _) in RECORDS.items()}
_PLAIN = {"float": float, "tuple": tuple, "dict": dict}
_MEMBERS = {m: {tag: name} for tag, members in ENUMERATIONS.items() for name, m in members.items()}


def check_format(version: Any) -> None:
    """Raise ValueError unless this release can read the format."""
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"This is not a stored skconserve model: its format is {version!r}.")
    if version > FORMAT:
        raise ValueError(
            f"This model was stored in format {version} by a newer skconserve; this one reads "
            f"formats up to {FORMAT}. Upgrade skconserve."
        )
    if version not in READERS:
        raise ValueError(f"No release of skconserve wrote format {version}. Fit the model again.")


def pack_state(value: Any) -> dict[str, Any]:
    """Return a value as a tree of plain data, its arrays and the format's number."""
    arrays: list[Array] = []
    return {"format": FORMAT, "tree": encode(value, arrays), "arrays": arrays}


def unpack_state(state: dict[str, Any]) -> Any:
    """Return the value that `pack_state` was given, in this release or an earlier one."""
    check_format(state["format"])
    return decode(state["tree"], state["arrays"], state["format"])


def encode(value: Any, arrays: list[Array], other: Callable[[Any], Any] | None = None) -> Any:
    """Return `value` as JSON data, appending its arrays to `arrays`; `other` takes the rest."""
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays, other) for item in value]
    if type(value) not in _TAGS and isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays, other)}
    if isinstance(value, dict):
        return {"dict": encode([list(item) for item in value.items()], arrays, other)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        known = [k for k, array in enumerate(arrays) if array is value]
        if not known:
            arrays.append(value)
        return {"array": known[0] if known else len(arrays) - 1}
    if tag := _TAGS.get(type(value)):
        names = RECORDS[tag][1]
        return {tag: {name: encode(attrgetter(names[name])(value), arrays) for name in names}}
    if isinstance(value, Enum):
        return _MEMBERS[value]
    if isinstance(value, sympy.Basic):
        return {"sympy": to_tree(value)}
    if other is None:
        raise TypeError(f"a {type(value).__name__} is not plain data")
    return other(value)


def decode(
    tree: Any, arrays: list[Array], version: int, other: Callable[[str, Any], Any] | None = None
) -> Any:
    """Rebuild what `encode` wrote in that format; older records are migrated as they are read."""
    shared: dict[str, Any] = {}

    def read(node: Any, other: Callable[[str, Any], Any] | None = None) -> Any:
        if isinstance(node, list):
            return [read(item, other) for item in node]
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        if kind == "array":
            return arrays[content]
        if kind == "sympy":
            return from_tree(content)
        if kind in ENUMERATIONS:
            return ENUMERATIONS[kind][content]
        if kind in _PLAIN:
            return _PLAIN[kind](read(content, other))
        if kind not in READERS[version] and other is not None:
            return other(kind, content)
        record, names = READERS[version][kind]
        value = record(**{names[name]: read(content[name]) for name in names})
        return shared.setdefault(repr(node), value) if kind in SHARED else value

    return read(tree, other)
