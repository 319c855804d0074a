"""What a scientist reads."""

import re

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, uniform

from skconserve import datasets
from skconserve._report.formulas import _brief
from skconserve._report.statements import leak_text
from skconserve.plotting import plot_overview


def words(model):
    return " ".join(model.summary().split())


@pytest.mark.parametrize(
    ("share", "duration", "expected"),
    [
        (0.01, 10, "it loses 9.5% over a run; it leaks 1.000 +/- 0.010 % per unit time"),
        (
            -107.0,
            3e-4,
            "it gains 3.3% over a run; it grows at the rate 107.0 +/- 1.1 per unit time",
        ),
        (0.5, 100, "it loses over 99% over a run;"),
        (-0.5, 4, "it grows 7.4 times over a run;"),
        (0.01, None, "it leaks 1.000"),
    ],
)
def test_a_leak_is_told_over_a_run(share, duration, expected):
    assert leak_text(share, abs(share) / 100, duration).startswith(expected)


def test_unrounded_numbers_are_cut_but_a_far_origin_keeps_its_decimals():
    x, third = sympy.Symbol("x"), 1 / 3 + 1e-9
    short = _brief(third * sympy.sin(x + 1e6 + third) + 0.123456789 * x)
    assert {float(n) for n in short.atoms(sympy.Float)} == {0.33333, 1000000.3333, 0.123456789}


def test_many_constraints_take_a_few_lines_and_one_panel():
    starts, t = uniform(-1.5, 1.5, 10, 2), np.linspace(0, 10, 150)
    paths = flow(lambda q, p: (p, -4 * np.sin(q)), starts, t)
    model = fit(noisy(np.dstack([paths, paths @ uniform(-1, 1, 2, 20)]), 0.002))
    assert model.formulas_[0].has(sympy.cos) and len(model.summary().splitlines()) < 25
    assert "and 17 more constraints" in words(model) and "To keep" not in words(model)
    assert len(plot_overview(model).axes) == 3


def test_an_epidemic_conserves_its_invariant_on_average():
    rng = np.random.default_rng(0)
    rows = [rng.integers([500, 30, 0], [1500, 90, 400], (20, 3))]
    for _ in range(1500):
        s, i, _ = rows[-1].T
        caught, cured = rng.binomial(s, 1.2e-5 * i), rng.binomial(i, 0.005)
        rows.append(rows[-1] + np.column_stack([-caught, caught - cured, cured]))
    model = fit(np.stack(rows[::15], axis=1))
    assert model.n_laws_ == 1
    assert re.search(r"log\(x0\) it wanders, but has no trend", words(model))


def test_junk_gets_one_line():
    table = datasets.make_henon_heiles(n_trajectories=12, duration=30, random_state=0).frame
    (line,) = [s for s in fit(table, degree=3).summary().splitlines() if "rejected" in s]
    assert line.strip().startswith("The next candidate")
