"""Any column name prints in ASCII LaTeX, and never as another does."""

import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import sympy
from helpers import fit
from hypothesis import given
from hypothesis import strategies as st
from media import over

from skconserve import load
from skconserve._report.latex import _Latex, as_latex
from skconserve._report.mathml import as_mathml
from skconserve._report.names import Names
from skconserve.plotting import plot_overview

STORED = Path(__file__).parent.parent / "stored/format_5"
CYRILLIC_A, CYRILLIC_ES = "\u0430", "\u0441"


def in_latex(*names):
    markup = _Latex(Names(names))
    return [markup.write(sympy.Symbol(name)) for name in names]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("θ", r"{\theta}"),
        ("θ_dot", r"\dot{\theta}"),
        ("p_θ", r"p_{{\theta}}"),
        ("Δω", r"\mathrm{{\Delta}{\omega}}"),
        ("CO₂", r"\mathrm{CO}_{2}"),
        ("x1", "x_{1}"),
        ("ẍ", r"\ddot{x}"),
        ("\N{MICRO SIGN}", r"{\mu}"),
        ("m/s²", r"{\text{m/s}{}^{\text{2}}}"),
        ("T (°C)", r"{\text{T (}{}^{\circ}\text{C)}}"),
        ("façade", r"\text{fa\c{c}ade}"),
        ("ток", r"\text{tok}"),
        ("速🚀", r"\text{[U+901F][U+1F680]}"),
        ("A+B", r"(\text{A+B})"),
        (" ", r"\texttt{'\symbol{92}x20'}"),
    ],
)
def test_a_name_is_spelt_in_ascii(name, expected):
    assert in_latex(name) == [expected]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x_1", "x1"),
        ("x₁", "x_1"),
        ("θ", "theta"),
        ("ẋ", "x_dot"),
        ("CO₂", "CO2"),
        ("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"),
        ("e\N{COMBINING ACUTE ACCENT}", "é"),
        ("A", "\N{GREEK CAPITAL LETTER ALPHA}"),
        ("a", CYRILLIC_A),
        ("c", CYRILLIC_ES),  # alike in a browser
        ("s", CYRILLIC_ES),  # alike once transliterated
        ("a  b", "a b"),
        ("速", "[U+901F]"),
    ],
)
def test_of_two_names_that_look_alike_one_is_typewritten(first, second):
    kept, other = in_latex(first, second)
    assert [kept] == in_latex(first) and other.startswith((r"\mathtt", r"\texttt"))
    shown = [as_mathml(sympy.Symbol(n), names=Names([second, first])) for n in (first, second)]
    assert ["monospace" in text for text in shown] == [False, True]


@given(st.sets(st.text(max_size=4) | st.text("x1_₁θ̇ {}\\", max_size=3), min_size=8))
def test_any_names_give_distinct_ascii_with_balanced_braces(names):
    written = in_latex(*names)
    assert len(set(written)) == len(names)
    for text in written:
        assert text.isascii() and text.isprintable()
        bare = re.sub(r"\\[#$%&_{}]", "", text)
        assert bare.count("{") == bare.count("}") and not set(bare) & set("#$%&~")


def test_a_model_tells_its_names_apart_everywhere(table):
    model = fit(table.rename(columns={"x": "x1", "y": "x_1", "z": "CO₂"}))
    total = r"\mathrm{CO}_{2} + \mathtt{x1} + x_{1}"
    assert model.latex()[0] == total
    assert plot_overview(model).axes[0].get_title() == f"I1 = ${total}$"
    plt.close()
    html = model._repr_html_()
    assert html.count('monospace">x1<') == html.count("<msub><mi>x</mi><mtext>1</mtext>") > 2


def test_the_derivatives_of_fields_are_told_apart_too():
    law = load(STORED / "grid.skc")._result.model.outputs[2]
    names = "theta", "θ"
    law = over(law, lambda grid: replace(grid, names=names, columns=grid.columns.repeat(2, 0)))
    written = as_latex(law, [])
    assert r"\mathtt{theta}^{3}" in written and r"\texttt{'theta\symbol{95}x'}^{2}" in written
