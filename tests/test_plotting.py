import pickle
import sys
from copy import copy
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, paths_in, uniform, x, y, z
from media import fit_atoms, liquid

from skconserve import datasets, load, plotting
from skconserve._inference.verdict import Verdict
from skconserve._report.notebook import NO_RUNS

STORED = Path(__file__).parent / "stored"


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_a_curve_lies_within_its_band():
    q = sympy.Symbol("x0")
    potential = q**2 / 2 + sympy.sin(5 * q**2 + 2 * q) / 30
    model = fit(noisy(paths_in(potential, (-1.5, 1.5)), 0.002), method="spectral")
    display = plotting.CurveDisplay.from_estimator(model)
    t, values = display.line_.get_data()
    miss = values - 2 * sympy.lambdify(q, potential)(t)
    assert np.mean(np.abs(miss - np.median(miss)) < 3 * display.errors) > 0.8
    assert np.median(display.errors) < 0.002 * np.ptp(values)
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("x0", "g(x0)")


def test_a_law_without_a_curve_has_none_to_draw(model):
    with pytest.raises(ValueError, match="law 0 has 0 free curves"):
        plotting.CurveDisplay.from_estimator(model)


def test_explained_ratio(model):
    ax = plotting.ExplainedRatioDisplay.from_estimator(model).ax_
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], model.explained_ratio_)
    assert ax.lines[0].get_ydata()[0] == model.threshold


@pytest.mark.parametrize("options", [{}, {"states": ["x", "y", "z"]}, {"kind": "time"}])
def test_simulation(model, table, options):
    display = plotting.SimulationDisplay.from_estimator(model, table, trajectory=3, **options)
    np.testing.assert_allclose(display.simulated[:, 0], table.x[table.trajectory == 3], atol=1e-5)
    assert (display.ax_.name == "3d") == ("states" in options)


def test_conservation_error(model, noisy_table):
    display = plotting.ConservationErrorDisplay.from_estimator(
        model, noisy_table, n_trajectories=4, relative_to="start"
    )
    total = noisy_table.query("trajectory == 0")[["x", "y", "z"]].sum(axis=1)
    assert len(display.ax_.lines) == 8
    np.testing.assert_allclose(display.ax_.lines[0].get_ydata(), total / total[0] - 1, atol=1e-12)


@pytest.mark.parametrize("kind", ["contour", "surface"])
def test_law_beside_the_truth(model, kind):
    display = plotting.LawDisplay.from_estimator(
        model, law=1, states=["x", "z"], at={"y": 2}, truth=x * y * z, kind=kind
    )
    for surface in display.surfaces.values():
        np.testing.assert_allclose(surface, 2 * display.grid.prod(0))
    assert len(display.axes_) == 2


def test_long_captions_of_neighbouring_panels_do_not_collide():
    grid = np.array(np.meshgrid(*[np.linspace(0, 1, 5)] * 2))
    fixed = ["height = 0.0153", "depth = -0.0707", "mass = 2.4", "charge = 2.56"]
    panels = plt.subplots(1, 2, figsize=(7, 4), layout="constrained")[1]
    surfaces = {"Learned": grid.sum(0), "True": grid.prod(0)}
    display = plotting.LawDisplay(grid, surfaces, ["x", "y"], ", ".join(fixed), "contour")
    display.plot(panels).figure_.canvas.draw()
    left, right = (panel.title for panel in panels)
    assert not left.get_window_extent().overlaps(right.get_window_extent())
    assert all(part in left.get_text() for part in fixed)


def titles(figure):
    return [figure.get_suptitle(), *(ax.get_title() for ax in figure.axes)]


def test_overview_leads_with_the_laws(model, table):
    laws = ["2 quantities are conserved", "I1 = $x + y + z$", r"I2 = $x\,y\,z$"]
    assert titles(plotting.plot_overview(model, table)) == [*laws, "Simulation against data"]
    figure = plotting.plot_overview(model)
    assert titles(figure) == laws
    totals = table.groupby("trajectory").first().eval("x + y + z").to_numpy()
    for line in figure.axes[0].lines:
        assert np.abs(line.get_ydata()[:, None] - totals).max(0).min() < 1e-8
    assert len(figure.axes[0].lines) == 8


def test_overview_with_no_law_shows_no_formula():
    paths = flow(
        lambda q, p: (p, 2 * (1 - q**2) * p - q), uniform(-2, 2, 10, 2), np.arange(300) / 20
    )
    figure = plotting.plot_overview(fit(paths, degree=2))
    assert titles(figure) == ["Nothing is conserved", "The steadiest quantity that was found"]
    assert figure.axes[0].texts[0].get_text().startswith("rejected: it changes")


def test_overview_draws_a_leaking_candidate_along_the_runs():
    table = datasets.make_damped_oscillator(0.01, n_trajectories=3, random_state=0).frame
    figure = plotting.plot_overview(fit(table), table)
    ax, first = figure.axes[0], table[table.trajectory == 0]
    assert titles(figure)[:2] == ["1 quantity is conserved but for a leak", "$p^{2} + q^{2}$"]
    text = ax.texts[0].get_text().replace("\n", " ")
    assert text.startswith("approximate: it loses ") and "% over a run; it leaks 1.0" in text
    np.testing.assert_allclose(ax.lines[0].get_ydata(), first.q**2 + first.p**2)


def test_overview_counts_an_imitation_but_draws_the_laws_alone(model):
    model = copy(model)
    law, other = model._result.findings
    other = replace(other, verdict=Verdict.APPROXIMATE, is_kept=False)
    model._result = replace(model._result, findings=[law, other])
    answer = "1 quantity is conserved; 1 approximate candidate"
    assert titles(plotting.plot_overview(model)) == [answer, "I1 = $x + y + z$"]


def test_a_long_formula_stays_over_its_panel(table):
    figure = plotting.plot_overview(fit(table.rename(columns={k: 22 * k.upper() for k in "xyz"})))
    figure.canvas.draw()
    left, right = (ax.title.get_window_extent() for ax in figure.axes)
    assert 0 < left.x0 < left.x1 < right.x0 < right.x1 < figure.bbox.width


def test_overview_gives_the_drifts_of_candidates_that_it_cannot_draw():
    model = load(STORED / "format_2/polynomial.skc")  # which kept no values along its runs
    (ax,) = plotting.plot_overview(model).axes
    floor, drift = ax.lines
    assert drift.get_label() == "conserved" and "$x + y + z$" in ax.get_title()
    for line, key in [(drift, "drift"), (floor, "noise_floor")]:
        np.testing.assert_array_equal(line.get_ydata(), np.maximum(model.candidates_[key], 1e-16))


@pytest.mark.parametrize(
    ("name", "title"),
    [("curve", "The curve that has no name"), ("many_bodies", "What each pair adds")],
)
def test_overview_draws_a_curve(name, title):
    assert titles(plotting.plot_overview(load(STORED / f"format_4/{name}.skc")))[2:] == [title]


def test_names_are_not_read_as_mathematics(table):
    table = table.rename(columns={"x": r"$\nonsense{$", "y": "_hidden"})
    model = fit(table)
    assert plotting.plot_overview(model, table).axes[2].get_xlabel() == r"\$\nonsense{\$"
    plotting.LawDisplay.from_estimator(model, states=[1, 2])
    legend = plotting.SimulationDisplay.from_estimator(model, table, kind="time").ax_.get_legend()
    assert any("_hidden" in text.get_text() for text in legend.get_texts())


def test_a_missing_matplotlib_is_explained(model, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="plot extra"):
        patch.setitem(sys.modules, "matplotlib", None)
        plotting.plot_overview(model)


def test_the_end_of_a_name_is_no_accent(table):
    model = fit(table.rename(columns={"x": "xmag", "y": "chat", "z": "theta_dot"}))
    title = plotting.plot_overview(model).axes[0].get_title()
    assert r"\mathrm{xmag}" in title and r"\mathrm{chat}" in title and r"\dot{\theta}" in title


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def drawn(figure):
    lines = [line.get_xydata().tolist() for ax in figure.axes for line in ax.lines]
    return titles(figure), figure.get_supxlabel(), lines


@pytest.fixture(scope="module")
def leaky():
    table = datasets.make_damped_oscillator(0.01, n_trajectories=3, random_state=0).frame
    return fit(table), table


def test_a_loaded_model_shows_its_verdict_and_asks_for_the_table(leaky):
    fresh, loaded = leaky[0], reloaded(leaky[0])
    figure = plotting.plot_overview(loaded)
    assert figure.get_supxlabel() == NO_RUNS and not plotting.plot_overview(fresh).get_supxlabel()
    assert "$p^{2} + q^{2}$\napproximate: it loses " in figure.axes[0].get_title()
    assert NO_RUNS in loaded._repr_html_() and NO_RUNS not in fresh._repr_html_()


def test_given_the_table_a_loaded_model_draws_what_a_fresh_one_does(model, table, leaky):
    for fresh, rows in (model, table), leaky:
        before, after = (plotting.plot_overview(m, rows) for m in (fresh, reloaded(fresh)))
        assert drawn(after) == drawn(before) and not after.get_supxlabel()


def test_an_older_file_draws_the_runs_that_it_holds():
    figure = plotting.plot_overview(load(STORED / "format_5/polynomial.skc"))
    assert figure.axes[0].get_xlabel() == "time since the start" and not figure.get_supxlabel()


def test_a_liquid_shows_its_energy_and_its_potential_before_its_momenta():
    table, box = liquid(0)
    model = fit_atoms(table, box=box)
    _, energy, *others = titles(plotting.plot_overview(model))
    assert energy.startswith("I3 = ")
    assert [t.splitlines()[0] for t in others] == [
        "Drift of each candidate",
        "What each member adds",
    ]
    assert plotting.CurveDisplay.from_estimator(model).names == ["r", "pairs"]
    with pytest.raises(ValueError, match="law 0 has 0 free curves"):
        plotting.CurveDisplay.from_estimator(model, law=0)


@pytest.mark.parametrize(("name", "curve"), [("curve", "g(theta)"), ("many_bodies", "1/r")])
def test_the_curve_is_that_of_the_first_candidate_that_has_one(model, name, curve):
    curved = load(STORED / f"format_5/{name}.skc")
    findings = [model._result.findings[0], *curved._result.findings]
    curved._result = replace(curved._result, findings=findings)
    assert plotting.CurveDisplay.from_estimator(curved).names[1] == curve
