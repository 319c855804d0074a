"""Units and origins change no verdict."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import fit
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from plants import SPRING, f, record, v, x

k = sympy.Symbol("k")


def family(field):
    """Return runs whose field has the parameter k."""
    runs = (
        record({s: rate.subs(k, value) for s, rate in field.items()}, 1, 16, 0.08, 1e-3, seed=n)
        for n, value in enumerate(np.linspace(1, 3, 6))
    )
    table = pd.concat([run.assign(trajectory=n) for n, run in enumerate(runs)], ignore_index=True)
    return table.assign(k=1 + 0.4 * table.trajectory)


DRIVEN, FAMILY = {"input_columns": ["f"]}, {"parameter_columns": ["k"]}
CASES = {
    "closed": (lambda: family({x: v, v: -k * x}).drop(columns="f"), FAMILY, ["conserved"]),
    "damped": (
        lambda: record({x: v, v: -1.6 * x - 0.1 * v}, 6, 12, 0.08, 1e-3).drop(columns="f"),
        {},
        ["approximate"],
    ),
    "spring": (lambda: record(SPRING, 2, 25, noise=1e-3), DRIVEN, ["balanced"]),
    "held": (lambda: record(SPRING, 2, 25, noise=1e-3, hold=10), DRIVEN, ["balanced"]),
    "circuit": (
        lambda: record({x: f - 0.3 * x - v, v: 0.7 * x - 0.2 * v}, 2, 25, noise=1e-3),
        DRIVEN,
        ["balanced"],
    ),
    "family": (
        lambda: family({x: v, v: f - k * x - 0.3 * v}),
        DRIVEN | FAMILY,
        ["balanced"],
    ),
    "nothing stored": (
        lambda: record({x: f - 0.8 * x, v: sympy.sin(2 * x) - 0.5 * v - v**3}, 2, 25, noise=1e-3),
        DRIVEN,
        [],
    ),
}

UNITS = st.floats(-6, 6).map(lambda exponent: 10**exponent)
ORIGINS = st.sampled_from([0, 0.2, -1, 3, -30, 300])  # in deviations of the column


@cache
def table_of(case):
    return CASES[case][0]()


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4, phases=[Phase.explicit, Phase.generate])
@example(dict.fromkeys("vkt", (1, 0)) | {"x": (1, 0.2), "f": (1, 3)})
@given(st.fixed_dictionaries(dict.fromkeys("xvfkt", st.tuples(UNITS, ORIGINS))))
def test_the_units_and_origins_of_all_roles_change_no_verdict(case, changes):
    table, (_, roles, expected) = table_of(case), CASES[case]
    moved = {
        name: unit * (table[name] + origin * table[name].std())
        for name, (unit, origin) in changes.items()
        if name in table
    }
    other = table.assign(**moved, trajectory=7 * table.trajectory - 1000)
    model = fit(other, **roles)
    verdicts = model.candidates_["verdict"].tolist()
    assert model.n_laws_ == sum(verdict != "approximate" for verdict in expected)
    assert verdicts[: len(expected)] == expected
    if case in ("spring", "held"):  # and it is the energy, but for the work of a constant force
        design = np.column_stack([table.v**2 + 1.6 * table.x**2 + 0.35 * table.x**4, table.x])
        design, law = design - design.mean(0), model.predict(other)[:, 0]
        law = (law - law.mean()) / law.std()
        assert np.std(law - design @ np.linalg.lstsq(design, law, rcond=None)[0]) < 0.01
