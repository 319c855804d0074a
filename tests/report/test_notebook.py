"""What a fitted model shows in a notebook, and the tables and threads that a fit leaves."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sklearn
import sympy
from helpers import circles, fit, x, y

from skconserve import ConservationLawDiscoverer, datasets, load
from skconserve._report.mathml import as_mathml
from skconserve._report.notebook import report
from skconserve._terms.whole import Whole

STORED = Path(__file__).parent.parent / "stored"
MODELS = sorted(p for p in STORED.glob("*/*.skc") if not p.name.startswith(("rank", "velocity")))


def parsed(html):
    """Parse as XML, which also shows that every element is closed."""
    return ElementTree.fromstring(f"<root>{html.replace('<wbr>', '')}</root>")


def spelt(node):
    """Spell MathML out with its structure, and without its spacing."""
    parts = [spelt(child) for child in node]
    shapes = {"mfrac": "[{}]/[{}]", "msup": "{}^[{}]", "msub": "{}_{}", "msqrt": "sqrt[{}]"}
    if node.tag in shapes:
        return shapes[node.tag].format(*parts)
    return (node.text or "").replace("\N{MINUS SIGN}", "-") + "".join(parts)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (x**2 / 2 - 3 * sympy.cos(x - y), "[x^[2]]/[2]-3cos(x-y)"),
        (-2 / sympy.sqrt(x**2 + y), "-[2]/[sqrt[x^[2]+y]]"),
        (y - 2.5 * Whole(x - 1000.3), "y-2.5(x-1000.3)"),
        (x * (x + 1) / (y + 2), "[x(x+1)]/[y+2]"),
        ((x - y) ** -1.5, "[1]/[(x-y)^[1.5]]"),
        (sympy.cos(x) ** 2, "(cos(x))^[2]"),
        (1.5e-20 * x, "1.5\N{MULTIPLICATION SIGN}10^[-20]x"),
        (sympy.Symbol("theta1") * sympy.Symbol("a_re"), "a_re\N{GREEK SMALL LETTER THETA}_1"),
        (2 * sympy.Symbol("A+B"), "2`A+B`"),
        (sympy.Integer(0), "0"),
    ],
)
def test_formulas_are_typeset(expression, expected):
    assert spelt(parsed(as_mathml(expression))) == expected


def test_a_card_holds_the_formula_the_verdict_the_errors_and_the_runs():
    data = datasets.make_damped_oscillator(0.01, n_trajectories=3, noise=0.01, random_state=0)
    page = parsed(report(fit(data.frame)._result))
    (card,) = page.findall("div/div[@class='skc-card']")
    text = "".join(card.itertext())
    assert spelt(card.find(".//div[@class='skc-formula']")) == "p^[2]+q^[2]"
    assert "approximate" in text and "consistent" in text
    assert float(text.split("it leaks ")[1].split()[0]) == pytest.approx(1, abs=0.15)
    assert "\N{PLUS-MINUS SIGN}" in "".join(card.find("div/div/table").itertext())
    criteria = card.findall("details")[-1]
    assert "open" not in criteria.attrib and "Leak" in "".join(criteria.itertext())
    paths = [path.get("d")[1:].split("L") for path in card.iter("path")]
    heights = [[float(point.split()[1]) for point in path] for path in paths]
    assert len(heights) == 3 and all(h[-1] > h[0] for h in heights)  # y points down


def test_the_findings_stand_beside_the_diagram_and_obey_its_setting(model):
    html = model._repr_mimebundle_()["text/html"]
    assert html.index("2 laws kept") < html.index("sk-estimator")
    assert "2 laws kept" in model._repr_html_()
    assert "laws kept" not in ConservationLawDiscoverer()._repr_html_()
    with sklearn.config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert list(model._repr_mimebundle_()) == ["text/plain"]


def test_names_stay_text(table):
    names = {"x": "<script>alert(1)</script>", "y": '"><img src=x>&amp;', "z": "\u202e</math>"}
    gappy = table.assign(x=table.x.mask(table.index == 0)).rename(columns=names)
    model = fit(gappy, nan_policy="interpolate")
    page = parsed(report(model._result))
    text = "".join(page.itertext())
    assert not {"script", "img"} & {node.tag for node in page.iter()}
    assert names["x"] in text and names["y"] in text and "\u202e" not in text
    assert "<script>alert" not in model._repr_html_() and "<img src=x" not in model._repr_html_()


@pytest.mark.parametrize("path", MODELS, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_every_stored_model_shows_each_candidate_and_loads_nothing(path):
    model = load(path)
    page = parsed(html := report(model._result))
    assert len(page.findall(".//div[@class='skc-card']")) == len(model._result.findings)
    assert not any(word in html for word in ("http", "url(", "src=", "<script", "nan"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_empty_tables_have_the_same_dtypes(model):
    empty = fit(circles(4)[..., :1])
    for name in ("candidates_", "coefficients_", "rivals_"):
        none, some = getattr(empty, name), getattr(model, name)
        assert {k: v.dtype for k, v in none.items()} == {k: v.dtype for k, v in some.items()}
        assert not any(map(np.size, none.values())) and all(map(np.size, some.values()))


def test_a_fit_leaves_no_thread():
    """In a process of its own, since another test's threads would hide the ones that matter."""
    script = """
import threading
from skconserve import ConservationLawDiscoverer, datasets
data = datasets.make_pendulum(n_trajectories=8, duration=4, random_state=0)
for verbose in (False, True):
    options = {"method": "penalty", "hidden_layer_sizes": (4,), "max_iter": 2, "n_jobs": 2}
    ConservationLawDiscoverer(**data.roles, **options, verbose=verbose).fit(data.frame)
print([thread.name for thread in threading.enumerate()])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.strip() == b"['MainThread']" and b"laws so far" in done.stderr
