"""What each stored record holds, in the present format and in the earlier ones.

Tags and stored names belong to the format and never change. After a rename in the code, only the
class or the attribute beside them does.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._data.drives import Drives
from .._data.scaling import Scaling
from .._data.schema import Schema
from .._dynamics.dynamics import NoEquations
from .._dynamics.ode import Ode
from .._geometry.fields import Field
from .._inference.criteria import Check, Criterion, Outcome
from .._inference.rates import Rate
from .._inference.verdict import Verdict
from .._kinds.atoms.atoms import Atoms
from .._kinds.atoms.motion import Motion
from .._kinds.grid.grid import Axis, Grid
from .._kinds.grid.pde import Equation
from .._model import Model
from .._report.findings import Discovery, Finding
from .._report.traces import Trace
from .._terms.basis import Basis
from .._terms.expansion import Expansion
from .._terms.features import Constant, Features, Identity
from .._terms.flow import Flow
from .._terms.formula import Formula, with_real_symbols
from .._terms.function import Composition, Sum
from .._terms.network import Network
from .._terms.sites import Repeated, Sites
from .._terms.splines import Spline
from .._terms.totals import Total, Variable, Weights
from .migration import (
    CRITERIA_4,
    continuum_5,
    discovery_1,
    drives_5,
    dynamics_5,
    elementary_2,
    equation_5,
    extensive_5,
    feature_1,
    finding_1,
    finding_5,
    motion_5,
    variable_5,
)

FORMAT = 6


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


_FINDING_1 = (
    "law verdict reason is_constraint is_kept drift noise_floor drift_bound spread rate value"
)
_FINDING_2 = f"{_FINDING_1} checks values errors leak is_approximant"
_FINDING_4 = f"{_FINDING_2} form rivals constants bands trace"
_SCALING_1 = "center scale low high n_states angles points"
_DISCOVERY_1 = "model findings singular_values noise n_rows n_runs window notes losses"
_DISCOVERY_2 = f"{_DISCOVERY_1} threshold unset discrete_gradient has_one_start"
_DISCOVERY_5 = f"{_DISCOVERY_2} likely_drives duration is_unfinished"
_SCHEMA_1 = "labels width time trajectory states parameters angles points dt omit_missing"
_SCHEMA_4 = f"{_SCHEMA_1} n_levels is_map fills_gaps"
_FIELD_1 = "function order low high"
_FIELD_4 = f"{_FIELD_1} doubt speed"
_MODEL_1 = _same("scaling names laws outputs variances field field_error time_scale")
_MODEL_1["field"] = "dynamics"

# tag: (class, {stored name: attribute})
RECORDS: dict[str, tuple[Any, dict[str, str]]] = {
    "atoms": (Atoms, _same("columns species labels box cutoff")),
    "axis": (Axis, _same("length spacing ends modes reach end_weight")),
    "equation": (
        Equation,
        _same("grid walls terms factors coefficients n_drives scaling path_error"),
    ),
    "grid": (Grid, _same("names columns axes")),
    "motion": (Motion, _same("atoms energy power pace step scaling path_error")),
    "no_equations": (NoEquations, {}),
    "basis": (Basis, _same("features terms")),
    "check": (Check, _same("criterion statistic limit outcome")),
    "composition": (Composition, _same("outer parts scaling")),
    "question": (Criterion, _same("name failure statistic remedy")),
    "constant": (Constant, _same("value name unit")),
    "discovery": (Discovery, _same(f"{_DISCOVERY_5} may_lack_velocities")),
    "drives": (Drives, _same("names scaling timings is_declared is_redundant")),
    "expansion": (Expansion, _same("basis coefficients")),
    "features": (Features, _same("scaling items")),
    "field": (Ode, {name: f"field.{name}" for name in _FIELD_4.split()}),
    "finding": (Finding, _same(f"{_FINDING_4} balance allowance")),
    "flow": (Flow, _same("law matrix")),
    "formula": (Formula, _same("formula places constants is_offered shift size")),
    "identity": (Identity, _same("column shift size name unit")),
    "model": (Model, _MODEL_1 | _same("is_map drives stored")),
    "network": (Network, _same("features layers")),
    "rate": (Rate, _same("terms decay values errors accounts")),
    "repeated": (Repeated, _same("column")),
    "scaling": (Scaling, _same(f"{_SCALING_1} units")),
    "schema": (Schema, _same(f"{_SCHEMA_4} drives")),
    "sites": (Sites, _same("name kind table form")),
    "spline": (Spline, _same("argument knots coefficients shift size")),
    "sum": (Sum, _same("parts")),
    "total": (Total, _same("variables factors weights shift size")),
    "trace": (Trace, _same("t values low high")),
    "variable": (Variable, _same("members key place span")),
    "weights": (Weights, _same("constants is_paired")),
}

# Records that many others hold. Equal ones are read as one object, so that they share their work.
SHARED = {"atoms", "grid"}

# tag: {stored name: member}
ENUMERATIONS: dict[str, Mapping[str, Any]] = {
    "criterion": CRITERIA_4,
    "verdict": {
        "conserved": Verdict.CONSERVED,
        "balanced": Verdict.BALANCED,
        "approximate": Verdict.APPROXIMATE,
        "rejected": Verdict.REJECTED,
    },
    "outcome": {
        "passed": Outcome.PASSED,
        "failed": Outcome.FAILED,
        "solver": Outcome.SOLVER,
        "waived": Outcome.WAIVED,
    },
}


def _formula(formula: Any, **rest: Any) -> Formula:
    return Formula(with_real_symbols(formula), **rest)


def _ode(**parts: Any) -> Ode:
    return Ode(Field(**parts))


Readers = dict[str, tuple[Callable[..., Any], dict[str, str]]]

_READERS_6: Readers = RECORDS | {
    "formula": (_formula, RECORDS["formula"][1]),
    "field": (_ode, _same(_FIELD_4)),
}
_READERS_5: Readers = _READERS_6 | {
    "continuum": (continuum_5, _MODEL_1),
    "dynamics": (dynamics_5, _same("rule scaling")),
    "motion": (motion_5, _same("atoms energy pace step")),
    "discovery": (Discovery, _same(_DISCOVERY_5)),
    "finding": (finding_5, _same(f"{_FINDING_4} balance")),
    "equation": (equation_5, _same("grid walls terms coefficients")),
    "extensive": (extensive_5, _same("medium terms coefficients scaling weights")),
    "monomial": (dict, _same("factors")),
    "shape": (dict, _same("key factors span offset")),
    "variable": (variable_5, _same("place label noun members form span")),
    "drives": (drives_5, _same("names scaling is_held")),
}
_READERS_4: Readers = _READERS_5 | {
    "discovery": (Discovery, _same(_DISCOVERY_2)),
    "finding": (Finding, _same(_FINDING_4)),
    "model": (Model, _MODEL_1 | _same("is_map")),
    "schema": (Schema, _same(_SCHEMA_4)),
}
_READERS_2: Readers = _READERS_4 | {
    "argument": (dict, _same("summands offset scale")),
    "field": (_ode, _same(_FIELD_1)),
    "finding": (Finding, _same(_FINDING_2)),
    "model": (Model, _MODEL_1),
    "schema": (Schema, _same(f"{_SCHEMA_1} n_levels")),
    "identity": (Identity, _same("column shift size")),
    "power": (partial(elementary_2, "power"), _same("argument exponent shift size")),
    "scaling": (Scaling, _same(_SCALING_1)),
    "summand": (dict, _same("column other degree factor weight center")),
    "user_term": (partial(_formula, is_offered=True), _same("formula places shift size")),
    **{
        kind: (partial(elementary_2, kind), _same("argument shift size"))
        for kind in ("cosine", "exponential", "logarithm", "sine")
    },
}
_READERS_1: Readers = _READERS_2 | {
    "feature": (feature_1, _same("kind columns other power shift size")),
    "schema": (Schema, _same(_SCHEMA_1)),
    "finding": (finding_1, _same(_FINDING_1)),
    "discovery": (discovery_1, _same(_DISCOVERY_1)),
}
READERS = {1: _READERS_1, 2: _READERS_2, 4: _READERS_4, 5: _READERS_5, 6: _READERS_6}
