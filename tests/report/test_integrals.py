"""SymPy's own tools must leave a law of a field or of atoms the quantity that it is."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from media import over

from skconserve import load
from skconserve._report.formulas import formula
from skconserve._report.latex import as_latex
from skconserve._terms.integrals import FieldIntegral, with_cases_inside

STORED = Path(__file__).parent.parent / "stored/format_5"
u, u_x, w, x, y = sympy.symbols("u u_x w x y")
TOOLS = {
    "simplify": sympy.simplify,
    "doit": lambda f: f.doit(),
    "expand": lambda f: f.expand().doit(),
    "factor": sympy.factor,
    "factor_terms": sympy.factor_terms,
    "n": lambda f: f.n(),
    "nsimplify": lambda f: sympy.nsimplify(f).doit(),
    "subs": lambda f: sympy.simplify(f.subs(u, w)).subs(w, u),
    "pickle": lambda f: sympy.simplify(pickle.loads(pickle.dumps(f))),
    "piecewise_fold": sympy.piecewise_fold,
}


def on_a_ramp(law):
    """Return the value for the field u = x / 2."""
    return float(law.subs({u: x / 2, u_x: sympy.S.Half}).doit())


@pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)
def test_no_tool_takes_the_field_for_a_constant(tool):
    energy = FieldIntegral(u**3 - 0.6 * u_x**2, (x, 0, 2))
    plane = FieldIntegral(3 * u**2, (x, 0, 2), (y, 0, 5))
    kinked = FieldIntegral(with_cases_inside(sympy.Piecewise((u, u < 0.5), (0, True))), (x, 0, 2))
    assert on_a_ramp(tool(energy)) == pytest.approx(0.2)
    assert on_a_ramp(tool(2 * energy + plane * energy + 1)) == pytest.approx(3.4)
    assert not tool(2 * kinked + 1).subs(u, x).free_symbols


def test_what_sympy_has_cached_for_a_plain_integral_is_not_taken_over():
    plain, field = (kind(u**2, (x, 0, 7)) for kind in (sympy.Integral, FieldIntegral))
    assert sympy.simplify(2 * plain + 1) == 14 * u**2 + 1
    assert sympy.simplify(2 * field + 1).has(sympy.Integral)


def test_a_fitted_integral_keeps_its_look_and_refuses_one_value_for_a_field():
    for law in load(STORED / "grid.skc").formulas_:
        plain = sympy.Integral(*law.args)
        assert isinstance(law, sympy.Integral) and law == plain
        assert (str(law), sympy.latex(law)) == (str(plain), sympy.latex(plain))
        assert sympy.simplify(law).has(sympy.Integral)
        with pytest.raises(ValueError, match="whole field"):
            sympy.lambdify([u, u_x], law)


def test_a_field_may_have_the_name_of_an_axis():
    law = load(STORED / "grid.skc")._result.model.outputs[1]
    law = over(law, lambda grid: replace(grid, names=("x",)))
    assert formula(law, []).doit() == sympy.Integral(x**2, (sympy.Symbol("x1"), 0, 24))
    assert as_latex(law, []) == r"\int x^{2}\,\mathrm{d}x_{1}"


def test_the_cases_of_a_potential_stay_under_their_sum():
    energy = load(STORED / "atoms.skc").formulas_[-1]
    pairs = next(s for s in energy.args if "r_0_0" in str(s))
    folded = sympy.piecewise_fold(2 * pairs)
    assert folded.free_symbols == pairs.free_symbols and isinstance(folded.args[1], sympy.Sum)

    (r,) = pairs.function.atoms(sympy.Indexed)
    potential, t = pairs.function.subs(r, w), np.linspace(0.9, 1.5, 7)
    curve, slope = (sympy.lambdify(w, f) for f in (potential, potential.diff(w)))
    assert isinstance(potential.rewrite(sympy.Piecewise), sympy.Piecewise)
    assert float(potential.subs(w, t[1])) == pytest.approx(curve(t)[1])
    np.testing.assert_allclose(slope(t), (curve(t + 1e-6) - curve(t - 1e-6)) / 2e-6, atol=1e-6)
