"""Fitted state as plain data: JSON values and a list of arrays, under a format version.

Stored names come from the tables below, not from the code's layout. To change what a record
holds, raise FORMAT and migrate the older records in `unpack_state`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ._common import Array
from ._data.scaling import Scaling
from ._data.schema import Schema
from ._functions.basis import Basis, Expansion
from ._functions.features import Feature, Features
from ._functions.function import Composition, Sum
from ._functions.network import Network
from ._geometry.fields import Field
from ._model import Model
from ._training.findings import Discovery, Finding

FORMAT = 1

_RECORDS: dict[str, Any] = {
    "basis": Basis,
    "composition": Composition,
    "discovery": Discovery,
    "expansion": Expansion,
    "feature": Feature,
    "features": Features,
    "field": Field,
    "finding": Finding,
    "model": Model,
    "network": Network,
    "scaling": Scaling,
    "schema": Schema,
    "sum": Sum,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def check_format(version: Any) -> None:
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"This is not a stored skconserve model: its format is {version!r}.")
    if version > FORMAT:
        raise ValueError(
            f"This model was stored in format {version} by a newer skconserve; this one reads "
            f"formats up to {FORMAT}. Upgrade skconserve."
        )


def pack_state(value: Any) -> dict[str, Any]:
    arrays: list[Array] = []
    return {"format": FORMAT, "tree": encode(value, arrays), "arrays": arrays}


def unpack_state(state: dict[str, Any]) -> Any:
    check_format(state["format"])
    return decode(state["tree"], state["arrays"])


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
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays, other)}
    if isinstance(value, dict):
        return {"dict": encode([list(item) for item in value.items()], arrays, other)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        known = [k for k, array in enumerate(arrays) if array is value]
        if not known:
            arrays.append(value)
        return {"array": known[0] if known else len(arrays) - 1}
    if type(value) in _NAMES:
        content = {
            field.name: encode(getattr(value, field.name), arrays) for field in fields(value)
        }
        return {_NAMES[type(value)]: content}
    if other is None:
        raise TypeError(f"a {type(value).__name__} is not plain data")
    return other(value)


def decode(tree: Any, arrays: list[Array], other: Callable[[str, Any], Any] | None = None) -> Any:
    if isinstance(tree, list):
        return [decode(item, arrays, other) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind == "array":
        return arrays[content]
    if kind in ("float", "tuple", "dict"):
        return {"float": float, "tuple": tuple, "dict": dict}[kind](decode(content, arrays, other))
    if kind not in _RECORDS and other is not None:
        return other(kind, content)
    return _RECORDS[kind](**{name: decode(item, arrays) for name, item in content.items()})
