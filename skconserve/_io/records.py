"""What each stored record holds, in the present format and in the earlier ones.

Tags and stored names belong to the format and never change. After a rename in the code, only the
class or the attribute beside them does.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import Any

from .._data.scaling import Scaling
from .._data.schema import Schema
from .._findings import Discovery, Finding
from .._functions.expansion import Expansion
from .._functions.function import Composition, Sum
from .._functions.network import Network
from .._geometry.fields import Field
from .._inference.criteria import Check, Criterion, Outcome
from .._inference.verdict import Verdict
from .._library.basis import Basis
from .._library.elementary import Argument, Cosine, Exponential, Logarithm, Power, Sine, Summand
from .._library.features import Feature, Features, Identity
from .._library.user_terms import UserTerm
from .._model import Model

FORMAT = 2


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


_FINDING_1 = (
    "law verdict reason is_constraint is_kept drift noise_floor drift_bound spread rate value"
)
_DISCOVERY_1 = "model findings singular_values noise n_rows n_runs window notes losses"
_SCHEMA_1 = "labels width time trajectory states parameters angles points dt omit_missing"
_MODEL_1 = "scaling names laws outputs variances field field_error time_scale"

# tag: (class, {stored name: attribute})
RECORDS: dict[str, tuple[Any, dict[str, str]]] = {
    "argument": (Argument, _same("summands offset scale")),
    "basis": (Basis, _same("features terms")),
    "check": (Check, _same("criterion statistic limit outcome")),
    "composition": (Composition, _same("outer parts scaling")),
    "cosine": (Cosine, _same("argument free shift size")),
    "discovery": (
        Discovery,
        _same(f"{_DISCOVERY_1} threshold unset discrete_gradient has_one_start"),
    ),
    "expansion": (Expansion, _same("basis coefficients")),
    "exponential": (Exponential, _same("argument free shift size")),
    "features": (Features, _same("scaling items")),
    "field": (Field, _same("function order low high")),
    "finding": (Finding, _same(f"{_FINDING_1} checks values errors leak is_approximant")),
    "identity": (Identity, _same("column shift size")),
    "logarithm": (Logarithm, _same("argument free shift size")),
    "model": (Model, _same(_MODEL_1)),
    "network": (Network, _same("features layers")),
    "power": (Power, _same("argument exponent free shift size")),
    "scaling": (Scaling, _same("center scale low high n_states angles points")),
    "schema": (Schema, _same(f"{_SCHEMA_1} n_levels")),
    "sine": (Sine, _same("argument free shift size")),
    "sum": (Sum, _same("parts")),
    "summand": (Summand, _same("column other degree factor weight center")),
    "user_term": (UserTerm, _same("formula places shift size")),
}

# tag: {stored name: member}
ENUMERATIONS: dict[str, dict[str, Enum]] = {
    "verdict": {
        "conserved": Verdict.CONSERVED,
        "approximate": Verdict.APPROXIMATE,
        "rejected": Verdict.REJECTED,
    },
    "outcome": {
        "passed": Outcome.PASSED,
        "failed": Outcome.FAILED,
        "solver": Outcome.SOLVER,
        "waived": Outcome.WAIVED,
    },
    "criterion": {
        "domain": Criterion.DOMAIN,
        "independence": Criterion.INDEPENDENCE,
        "near_distance": Criterion.NEAR_DISTANCE,
        "near_cancellation": Criterion.NEAR_CANCELLATION,
        "near_separation": Criterion.NEAR_SEPARATION,
        "fresh_runs": Criterion.FRESH_RUNS,
        "tol": Criterion.TOL,
        "trend": Criterion.TREND,
        "state": Criterion.STATE,
        "yardstick": Criterion.YARDSTICK,
        "parameters": Criterion.PARAMETERS,
        "distance": Criterion.DISTANCE,
        "fluctuation": Criterion.FLUCTUATION,
        "cancellation": Criterion.CANCELLATION,
        "separation": Criterion.SEPARATION,
        "chance": Criterion.CHANCE,
        "locality": Criterion.LOCALITY,
    },
}


def _feature_1(
    kind: str,
    columns: tuple[int, ...],
    other: tuple[int, ...],
    power: int,
    shift: float,
    size: float,
) -> Feature:
    plain, square = Argument.of(columns[0]), Argument.squared_distance(columns, other)
    return {
        "identity": Identity(columns[0], shift=shift, size=size),
        "sin": Sine(plain, shift=shift, size=size),
        "cos": Cosine(plain, shift=shift, size=size),
        "log": Logarithm(plain, shift=shift, size=size),
        "inverse": Power(plain, -1.0, shift=shift, size=size),
        "distance": Power(square, power / 2, shift=shift, size=size),
        "log_distance": Logarithm(square, shift=2 * shift, size=2 * size),
    }[kind]


def _finding_1(verdict: str, **rest: Any) -> Finding:
    return Finding(verdict=ENUMERATIONS["verdict"][verdict], **rest)  # type: ignore[arg-type]


def _discovery_1(**fields: Any) -> Discovery:
    unset = ("n_laws", "tol", "trajectory_column", *["window"] * (fields["window"] is None))
    return Discovery(**fields, unset=unset)


# Per format, how to read each record.
READERS: dict[int, dict[str, tuple[Callable[..., Any], dict[str, str]]]] = {
    1: RECORDS
    | {
        "feature": (_feature_1, _same("kind columns other power shift size")),
        "schema": (Schema, _same(_SCHEMA_1)),
        "finding": (_finding_1, _same(_FINDING_1)),
        "discovery": (_discovery_1, _same(_DISCOVERY_1)),
    },
    2: RECORDS,
}
