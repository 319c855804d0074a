"""What the estimators share."""

from __future__ import annotations

import inspect
import pkgutil
from types import CodeType
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import cross_val_predict
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.reading import read_points
from .._data.schema import Schema
from .._data.table import read_table
from .._io.codec import pack_state, unpack_state

CONTAINERS = ("default", "pandas", "polars")
STORED_OUTPUT = "_sklearn_output_config"  # what the stored formats call the arguments of set_output


class _PublicClass:
    """Pickles as a class by its public address, which outlives any move of its private module."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"skconserve:{self._name}",)


def refuse_cross_val_predict() -> None:
    """Raise if `cross_val_predict` is about to take one prediction for each run of a 3-D array.

    It never checks their number, and no tag or argument tells an estimator who is asking, so only
    the stack can. Its own frame is absent on a worker, but that of a helper which it calls is
    there. A search inside its `fit` scores through other helpers, and may predict on runs.
    """
    asker, frame = inspect.unwrap(cross_val_predict), inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("skconserve.", "sklearn.")):
        if frame.f_globals is asker.__globals__:
            if frame.f_code.co_name in _names_in(asker.__code__):
                raise ValueError(
                    "cross_val_predict would split X into runs, but the laws have a value for "
                    "every row. Pass one long table with trajectory_column, and split it with "
                    "GroupKFold."
                )
            return
        frame = frame.f_back


def _names_in(code: CodeType) -> set[str]:
    """Return the global names that a function uses, also within its comprehensions."""
    return set(code.co_names).union(*map(_names_in, filter(inspect.iscode, code.co_consts)))


class TableEstimator(BaseEstimator):
    """An estimator of long tables, whose fitted state is a schema and one result.

    Both are set together at the very end of `fit`, so a failed call changes nothing.
    """

    _schema: Schema
    _result: Any
    _derived: ClassVar[tuple[str, ...]] = ("n_features_in_", "feature_names_in_")  # by `_adopt`

    def _adopt(self, schema: Schema, result: Any) -> None:
        for name in self._derived:
            self.__dict__.pop(name, None)
        self._schema, self._result = schema, result
        self.n_features_in_ = len(schema.feature_names)
        if schema.is_named:
            self.feature_names_in_ = np.array(schema.feature_names, dtype=object)

    def _stored(self) -> tuple[Schema, Any] | None:
        """Return what `save` and pickle keep of a fit."""
        return (self._schema, self._result) if hasattr(self, "_schema") else None

    def _restore(self: Any, attributes: dict[str, Any]) -> None:
        """Take over stored attributes, and the choice of `set_output` among them."""
        vars(self).update({k: v for k, v in attributes.items() if k != STORED_OUTPUT})
        if STORED_OUTPUT in attributes:
            self.set_output(**attributes[STORED_OUTPUT])

    def _chosen_container(self) -> str | None:
        """Return what `set_output` was last given, if anything.

        scikit-learn has no getter for it. But a clone keeps it, and only to choose it once more
        leaves that clone as it is.
        """
        if not hasattr(self, "set_output"):
            return None
        twin, arguments = clone(self), self.get_params(deep=False)

        def settings() -> str:
            return repr({k: v for k, v in vars(twin).items() if k not in arguments})

        before = settings()
        for container in CONTAINERS:
            twin.set_output(transform=container)
            if settings() == before:
                return container
        return None

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        ours = next(kind for kind in cls.__mro__ if kind.__module__.startswith("skconserve."))
        parameters = inspect.signature(ours).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    def _unset(self) -> tuple[str, ...]:
        """Name the arguments that are still None or "auto"."""
        values = self.get_params(deep=False).items()
        return tuple(k for k, v in values if v is None or (isinstance(v, str) and v == "auto"))

    def _inputs(self, X: Any) -> Array:
        check_is_fitted(self)
        return read_points(read_table(X), self._schema, type(self).__name__)

    def _input_features(self, input_features: Any) -> list[str]:
        """Check the argument of `get_feature_names_out` as scikit-learn's transformers do."""
        check_is_fitted(self)
        schema = self._schema
        if input_features is None:
            return schema.feature_names
        # Later tables may lack the time and the run, as the one a frozen estimator sees does.
        choices = schema.feature_names, [schema.names[c] for c in schema.input_columns]
        if schema.is_named and list(input_features) not in choices:
            raise ValueError("input_features is not equal to feature_names_in_")
        if len(input_features) not in map(len, choices):
            raise ValueError(
                f"input_features should have length equal to number of features "
                f"({len(choices[0])}), got {len(input_features)}"
            )
        return list(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = getattr(self, "nan_policy", None) in ("omit", "interpolate")
        return tags

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        is_ours = kind.__module__.startswith("skconserve.")
        return (
            object.__new__,
            (_PublicClass(kind.__name__) if is_ours else kind,),
            self.__getstate__(),
        )

    def __copy__(self) -> TableEstimator:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value
            for name, value in vars(self).items()
            if name not in (*self._derived, "_schema", "_result")
        }
        return {"attributes": state, "fitted": pack_state(self._stored())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = unpack_state(state["fitted"])
        # An older release knew fewer arguments.
        self._restore(self._defaults() | state["attributes"])
        if fitted is not None:
            self._adopt(*fitted)
