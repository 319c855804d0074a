"""Check the training arguments, and those of `simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy
from sklearn.utils import check_random_state

from .._common import (
    MAX_DEGREE,
    MAX_TENSOR_ENTRIES,
    MAX_USER_TERMS,
    MAX_WEIGHTS,
    Array,
    as_real,
    listing,
)
from .._compute import Compute
from .._data.containers import as_dict, as_frame, is_collection, is_record
from .._data.schema import Schema
from .._data.table import Table, plain_label, read_table
from .._data.times import to_seconds
from .._geometry.discrete_gradient import DISCRETE_GRADIENTS
from .._io.expressions import to_tree
from .._settings import Settings
from .._skew_gradient.methods import PUBLISHED
from .._watch import Watch

METHODS = ("auto", "spectral", *PUBLISHED)


class TermError(TypeError, ValueError):
    """Both, as scikit-learn's own error for an invalid parameter is."""


def check_choice(name: str, value: Any, choices: Any) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, not {value!r}.")
    return value


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = np.inf,
    *,
    whole: bool = False,
    default: Any = ...,
) -> Any:
    """Return a number within bounds, or None for `default`."""
    if value is default or (isinstance(value, str) and value == default):
        return None
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and np.isfinite(value)):
        bounds = f"from {low:g} to {high:g}" if high < np.inf else f"of at least {low:g}"
        bounds = "above 0" if 0 < low < 1e-100 else bounds
        bounds = "that is finite" if low == -np.inf else bounds
        other = "" if default is ... else f", or {default!r}"
        raise ValueError(
            f"{name} must be {'an integer' if whole else 'a number'} {bounds}{other}; "
            f"got {value!r}."
        )
    return int(value) if whole else float(value)


def check_settings(a: dict[str, Any]) -> Settings:
    method = check_choice("method", a["method"], METHODS)
    n_laws = check_number("n_laws", a["n_laws"], 0, whole=True, default="auto")
    if method == "joint" and not n_laws:
        raise ValueError(
            "method='joint' learns all laws at once and needs their number: set n_laws to 1 or "
            "more, or use a method that finds it, such as 'auto', 'nested' or 'penalty'."
        )
    init, terms = check_choice("init", a["init"], ("search", "random")), _check_terms(a["terms"])
    if init == "random" and method not in PUBLISHED:
        init = "search"  # only the paper's methods have weights to start
    if isinstance(a["degree"], Integral) and a["degree"] == 0 and not terms and init == "search":
        raise ValueError("degree=0 allows no terms but your own: pass terms, or raise degree.")
    sizes = a["hidden_layer_sizes"]
    sizes = list(sizes) if np.ndim(sizes) == 1 and len(sizes) else [sizes]
    sizes = [check_number("each of hidden_layer_sizes", size, 1, whole=True) for size in sizes]
    if sum(size**2 for size in sizes) > MAX_WEIGHTS:
        raise ValueError(
            f"hidden_layer_sizes asks for more than the limit of {MAX_WEIGHTS} weights."
        )
    n_jobs = check_number("n_jobs", a["n_jobs"], -1000, 100_000, whole=True, default=None)
    if n_jobs == 0:
        raise ValueError("n_jobs must be None or an integer other than 0.")
    max_time = check_number("max_time", to_seconds(a["max_time"]), 1e-300, default=None)
    return Settings(
        method=method,
        n_laws=n_laws,
        degree=check_number("degree", a["degree"], 0, MAX_DEGREE, whole=True, default="auto"),
        terms=terms,
        constants=_check_constants(a["constants"], terms),
        init=init,
        tol=check_number("tol", a["tol"], 0, default="auto"),
        window=check_number("window", to_seconds(a["window"]), 1e-300, default=None),
        threshold=check_number("threshold", a["threshold"], 0, 1),
        alpha=check_number("alpha", a["alpha"], 0),
        hidden_layer_sizes=tuple(sizes),
        max_iter=check_number("max_iter", a["max_iter"], 1, whole=True),
        learning_rate=check_number("learning_rate", a["learning_rate"], 1e-300),
        batch_size=check_number("batch_size", a["batch_size"], 1, whole=True),
        discrete_gradient=check_choice(
            "discrete_gradient", a["discrete_gradient"], DISCRETE_GRADIENTS
        ),
        compute=replace(Compute.on(a["device"], n_jobs), watch=Watch(max_time, bool(a["verbose"]))),
    )


def _check_terms(terms: Any) -> tuple[sympy.Expr, ...]:
    if terms is None:
        return ()
    terms = list(terms) if isinstance(terms, list | tuple | np.ndarray) else [terms]
    if len(terms) > MAX_USER_TERMS:
        raise ValueError(f"terms holds {len(terms)} expressions; the limit is {MAX_USER_TERMS}.")
    for term in terms:
        if not isinstance(term, sympy.Expr):
            raise TermError(
                f"terms takes SymPy expressions, but holds {term!r}. Text is not evaluated: "
                "build the expressions from sympy.symbols."
            )
        try:
            to_tree(term)
        except TypeError as error:
            raise ValueError(f"The term {term} cannot be used. {error}") from None
    return tuple(terms)


def _check_constants(
    constants: Any, terms: tuple[sympy.Expr, ...]
) -> tuple[tuple[str, float], ...]:
    if constants is None:
        return ()
    if not isinstance(constants, Mapping):
        raise TermError(
            f"constants takes a dict of names and starting values, such as {{'k': 1.0}}; got "
            f"{constants!r}."
        )
    named = {k.name if isinstance(k, sympy.Symbol) else k: v for k, v in constants.items()}
    used = {symbol.name for term in terms for symbol in term.free_symbols}
    if unused := [name for name in named if name not in used]:
        raise ValueError(f"constants names {unused}, which no term holds. Add terms, or drop them.")
    return tuple((k, check_number(f"constants[{k!r}]", v, -np.inf)) for k, v in named.items())


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a private generator; None does not draw from NumPy's global one."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31))


def check_times(t: Any) -> Array:
    values = np.asarray(t)
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"t must be a 1-D array of times, such as np.linspace(0, 10, 101); "
            f"got shape {values.shape}."
        )
    is_plain = values.dtype.kind == "f" or (
        values.dtype.kind in "iu" and np.abs(values.astype(float)).max() < 2**40
    )
    times = values.astype(float) if is_plain else Table([values], ["t"]).seconds(0)
    steps = np.diff(times)
    if not np.isfinite(times).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError("t must be finite, and strictly increasing or strictly decreasing.")
    return times


def check_starts(x0: Any, parameters: Any, schema: Schema, n_times: int) -> tuple[Array, bool]:
    """Return rows of states and parameters, and whether a single start was given."""
    names, d = [schema.names[c] for c in dict.fromkeys(schema.parameters)], len(schema.states)
    states, is_single = _rows(x0, schema.states, "x0", schema)
    if parameters is None and names:
        if not set(names) <= set(_named(x0, schema) or ()):
            raise ValueError(f"The model depends on {names}: pass their values as parameters.")
        parameters = x0
    elif parameters is not None and not names and np.size(parameters):
        raise ValueError(
            "parameters were given, but the model was fitted without parameter_columns."
        )
    if names:
        if len(names) == 1 and _named(parameters, schema) is None and np.size(parameters) > 1:
            parameters = np.reshape(parameters, (len(parameters), -1))
        values, is_one = _rows(parameters, schema.parameters, "parameters", schema)
        if len({len(states), len(values)} - {1}) > 1:
            raise ValueError(f"x0 has {len(states)} starts, but parameters has {len(values)} rows.")
        n, is_single = max(len(states), len(values)), is_single and is_one
        states = np.hstack([np.broadcast_to(part, (n, part.shape[1])) for part in (states, values)])
    if len(states) * n_times * d > MAX_TENSOR_ENTRIES:
        raise ValueError(
            f"The result would exceed the limit of {MAX_TENSOR_ENTRIES} numbers. Simulate fewer "
            "starts or times at once."
        )
    return states, is_single


def check_drives(inputs: Any, schema: Schema, n_starts: int, n_times: int) -> Array | None:
    """Return the drives, shape (starts, times, drives). One start may serve several of them."""
    names = [schema.names[column] for column in dict.fromkeys(schema.drives)]
    if inputs is None and names:
        raise ValueError(f"The model is driven by {names}: pass their values at t as inputs.")
    if inputs is not None and not names:
        raise ValueError("inputs were given, but the model was fitted without input_columns.")
    if inputs is None:
        return None
    runs = []
    for run in inputs if is_collection(inputs) else [inputs]:
        is_series = not isinstance(run, Mapping) and np.ndim(run) == 1
        run = np.asarray(run)[:, None] if is_series and len(names) == 1 else run
        if (named := None if is_series else _named(run, schema)) is not None:
            run = {name: values for name, values in named.items() if name in names}
        runs.append(_rows(run, schema.drives, "inputs", schema)[0])
        if len(runs[-1]) != n_times:
            raise ValueError(
                f"inputs must have a row for each of the {n_times} times in t, but has "
                f"{len(runs[-1])}. Its shape is (times, inputs), or (starts, times, inputs)."
            )
    if len({len(runs), n_starts} - {1}) > 1:
        raise ValueError(f"x0 has {n_starts} starts, but inputs has {len(runs)} runs.")
    return np.broadcast_to(runs, (max(len(runs), n_starts), *runs[0].shape))


def _named(values: Any, schema: Schema) -> dict[str, Any] | None:
    """Return the values by the names of the training columns, or None if they have no labels."""
    if is_record(values):
        labelled = {plain_label(label): value for label, value in as_dict(values).items()}
    elif as_frame(values) is not None:
        table = read_table(values)
        labelled = dict(zip(table.labels or [], table.columns, strict=True))
    else:
        return None
    names = dict(zip(schema.labels or range(schema.width), schema.names, strict=True))
    is_positional = list(labelled) == list(range(len(labelled))) and not isinstance(values, Mapping)
    if is_positional and not (len(labelled) == schema.width and list(names) == list(labelled)):
        return None
    return {names.get(label, str(label)): value for label, value in labelled.items()}


def _rows(values: Any, inputs: list[int], argument: str, schema: Schema) -> tuple[Array, bool]:
    named, known, columns = _named(values, schema), schema.names, list(dict.fromkeys(inputs))
    names, taken = [known[column] for column in columns], set(known)
    listed = f"[{listing(names, 12)}]"
    if named is not None:
        wrong = [name for name in names if name not in named] + [k for k in named if k not in taken]
        if wrong:
            raise ValueError(
                f"{argument} must name {listed}, but [{listing(wrong, 12)}] are missing or unknown."
            )
        shape = np.broadcast_shapes(*{np.shape(named[name]) for name in names})
        values = np.stack([np.broadcast_to(named[name], shape) for name in names], axis=-1)
    elif (frame := as_frame(values)) is not None:
        values = frame.to_numpy()
    try:
        array = np.atleast_1d(np.asarray(values, dtype=complex))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold numbers for {listed}: {error}") from None
    if array.ndim > 2 or array.shape[-1] != len(names) or not array.size:
        raise ValueError(
            f"{argument} must have shape ({len(names)},) or (n, {len(names)}), for {listed}; "
            f"got {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{argument} holds NaN or infinity.")
    parts: list[Array] = []
    for column, x in zip(columns, np.atleast_2d(array).T, strict=True):
        name = f"{known[column]!r} in {argument}"
        parts += [x.real, x.imag] if schema.is_complex(column) else [as_real(x, name)]
    return np.column_stack(parts), array.ndim == 1
