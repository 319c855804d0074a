"""What the estimators share."""

from __future__ import annotations

import inspect
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.schema import Schema
from .._data.table import read_table
from .._io.codec import pack_state, unpack_state

E = TypeVar("E", bound=type)


def public(cls: E) -> E:
    """Give a class its public address, so that pickles survive a move of its private module."""
    cls.__module__ = "skconserve"
    return cls


class TableEstimator(BaseEstimator):
    """An estimator of long tables, whose fitted state is a schema and one result.

    Both are set together at the very end of `fit`, so a failed call changes nothing.
    """

    _schema: Schema
    _result: Any

    def _adopt(self, schema: Schema, result: Any) -> None:
        for name in [name for name in vars(self) if _is_fitted_name(name)]:
            delattr(self, name)
        self._schema, self._result = schema, result
        self.n_features_in_ = schema.width
        if schema.is_named:
            self.feature_names_in_ = np.array(schema.names, dtype=object)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        parameters = inspect.signature(cls.__init__).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    def _unset(self) -> tuple[str, ...]:
        """Name the arguments that are still None or "auto"."""
        values = self.get_params(deep=False).items()
        return tuple(k for k, v in values if v is None or (isinstance(v, str) and v == "auto"))

    def _inputs(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._schema.read_inputs(read_table(X), type(self).__name__)

    def _input_features(self, input_features: Any) -> list[str]:
        """Check the argument of `get_feature_names_out` as scikit-learn's transformers do."""
        check_is_fitted(self)
        if input_features is None:
            return self._schema.names
        if self._schema.is_named and list(input_features) != self._schema.names:
            raise ValueError("input_features is not equal to feature_names_in_")
        if len(input_features) != self._schema.width:
            raise ValueError(
                f"input_features should have length equal to number of features "
                f"({self._schema.width}), got {len(input_features)}"
            )
        return list(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = getattr(self, "nan_policy", None) == "omit"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value
            for name, value in vars(self).items()
            if not _is_fitted_name(name) and name not in ("_schema", "_result")
        }
        fitted = (self._schema, self._result) if hasattr(self, "_schema") else None
        return {"attributes": state, "fitted": pack_state(fitted)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = unpack_state(state["fitted"])
        # An older release knew fewer arguments.
        self.__dict__.update(self._defaults() | state["attributes"])
        if fitted is not None:
            self._adopt(*fitted)


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
