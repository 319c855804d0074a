"""Fitted state as plain data: JSON values and a list of arrays, under a format version.

Stored names come from the tables below, not from the code's layout. To change what a record
holds, raise FORMAT and migrate the older records in `unpack_state`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array
from .._data.scaling import Scaling
from .._data.schema import Schema
from .._findings import Discovery, Finding
from .._functions.expansion import Expansion
from .._functions.function import Composition, Sum
from .._functions.network import Network
from .._geometry.fields import Field
from .._library.basis import Basis
from .._library.features import Feature, Features
from .._model import Model

FORMAT = 1


def _same(*names: str) -> dict[str, str]:
    return dict(zip(names, names, strict=True))


# tag: (class, {stored name: attribute}). Tags and stored names belong to the format, and never
# change; after a rename in the code, only the class or the attribute does.
_RECORDS: dict[str, tuple[Any, dict[str, str]]] = {
    "basis": (Basis, _same("features", "terms")),
    "composition": (Composition, _same("outer", "parts", "scaling")),
    "discovery": (
        Discovery,
        _same(
            "model",
            "findings",
            "singular_values",
            "noise",
            "n_rows",
            "n_runs",
            "window",
            "notes",
            "losses",
        ),
    ),
    "expansion": (Expansion, _same("basis", "coefficients")),
    "feature": (Feature, _same("kind", "columns", "other", "power", "shift", "size")),
    "features": (Features, _same("scaling", "items")),
    "field": (Field, _same("function", "order", "low", "high")),
    "finding": (
        Finding,
        _same(
            "law",
            "verdict",
            "reason",
            "is_constraint",
            "is_kept",
            "drift",
            "noise_floor",
            "drift_bound",
            "spread",
            "rate",
            "value",
        ),
    ),
    "model": (
        Model,
        _same(
            "scaling", "names", "laws", "outputs", "variances", "field", "field_error", "time_scale"
        ),
    ),
    "network": (Network, _same("features", "layers")),
    "scaling": (Scaling, _same("center", "scale", "low", "high", "n_states", "angles", "points")),
    "schema": (
        Schema,
        _same(
            "labels",
            "width",
            "time",
            "trajectory",
            "states",
            "parameters",
            "angles",
            "points",
            "dt",
            "omit_missing",
        ),
    ),
    "sum": (Sum, _same("parts")),
}
_TAGS = {kind: tag for tag, (kind, _) in _RECORDS.items()}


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
    if tag := _TAGS.get(type(value)):
        names = _RECORDS[tag][1]
        return {tag: {name: encode(getattr(value, names[name]), arrays) for name in names}}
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
    record, names = _RECORDS[kind]
    return record(**{names[name]: decode(content[name], arrays) for name in names})
