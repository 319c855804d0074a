"""A complex column is two states, and no imaginary part is dropped."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import ROLES, fit, uniform

from skconserve import (
    FirstIntegralRegressor,
    SVDRankTransformer,
    VelocityEstimator,
    metrics,
    plotting,
)

a_re, a_im, w = sympy.symbols("a_re a_im w")
T = np.linspace(0, 6, 120)


def turned(a, w, t):
    """A mode whose frequency is a real state, which decays."""
    return a * np.exp(-1j * (t + 2 * w * (1 - np.exp(-t / 2)))), w * np.exp(-t / 2)


@pytest.fixture(scope="module")
def modes():
    starts = uniform(-1, 1, 16, 3)
    runs = [turned(re + 1j * im, w, T) for re, im, w in starts]
    frames = (
        pd.DataFrame({"a": a, "t": T, "w": w, "trajectory": k}) for k, (a, w) in enumerate(runs)
    )
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="module")
def fitted(modes):
    return fit(modes, degree=2)


def test_the_parts_are_states_and_the_column_is_one_feature(fitted, modes):
    assert fitted.formulas_ == [a_re**2 + a_im**2]
    assert fitted.equations_[2] == -w / 2
    assert fitted.feature_names_in_.tolist() == list(modes.columns) and fitted.n_features_in_ == 4
    np.testing.assert_allclose(fitted.predict(modes)[:, 0], modes.a.abs() ** 2)
    np.testing.assert_allclose(fitted.gradient([[1 + 2j, 0.5]]), [[[2, 4, 0]]])


def test_the_field_and_the_paths_are_complex(fitted):
    fitted = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_allclose(fitted.vector_field([[0.5j, 0.4]]), [[0.7, -0.2]], atol=1e-6)
    truth = np.transpose(turned(0.3 - 0.4j, 0.6, T))
    for start in (truth[0], {"w": 0.6, "a": 0.3 - 0.4j}, pd.Series({"a": 0.3 - 0.4j, "w": 0.6})):
        np.testing.assert_allclose(path := fitted.simulate(start, T), truth, atol=1e-5)
    np.testing.assert_allclose(fitted.predict(path), 0.25)


def test_scores_plots_and_ranks_take_the_table_as_it_was_fitted(fitted, modes):
    assert fitted.score(modes) == pytest.approx(0.5)
    assert metrics.simulation_scorer(fitted, modes) > -1e-5
    display = plotting.SimulationDisplay.from_estimator(fitted, modes)
    np.testing.assert_allclose(display.simulated[:, 1], modes.a.to_numpy().imag[:120], atol=1e-5)
    ranker = SVDRankTransformer([a_im, 2 * a_im, w], **ROLES).fit(modes)
    np.testing.assert_allclose(ranker.transform(modes).T, [modes.a.to_numpy().imag, modes.w])


def test_a_complex_column_has_a_complex_velocity(modes):
    result = VelocityEstimator(**ROLES).fit_transform(modes)
    assert list(result.columns[4:]) == ["a_dot", "w_dot"] and result.w_dot.dtype == float
    np.testing.assert_allclose(result.a_dot, -1j * (1 + modes.w) * modes.a, atol=1e-4)


@pytest.mark.parametrize("kind", [complex, object])
def test_a_complex_column_may_have_gaps(modes, kind):
    gappy = modes.assign(a=modes.a.astype(kind).where(modes.index % 2 == 0))
    assert fit(gappy, degree=2, nan_policy="interpolate").formulas_ == [a_re**2 + a_im**2]
    result = VelocityEstimator(**ROLES, nan_policy="interpolate").fit_transform(gappy)
    np.testing.assert_allclose(result.a[:119], modes.a[:119], atol=1e-5)


@pytest.mark.filterwarnings("ignore::skconserve.ExtrapolationWarning")
def test_a_complex_parameter(modes):
    table = modes.drop(columns="w").assign(c=np.exp(1j * modes.trajectory))
    table["a"] = table.c + (1 + table.trajectory / 9) * np.exp(1j * (table.t + table.trajectory**2))
    model = fit(table, parameter_columns=["c"], degree=2)
    path = model.simulate([1.5j], [0, np.pi], parameters={"c": 0.5j})
    np.testing.assert_allclose(path[-1], -0.5j, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: fit(f[["a", "w"]].to_numpy()), "Complex data not supported in a plain array"),
        (lambda f: fit(np.ma.array(f[["a", "w"]].to_numpy())), "in a plain array"),
        (lambda f: fit(f[["a", "w"]].to_numpy().reshape(16, -1, 2)), "in a plain array"),
        (lambda f: fit(f.assign(a_im=1.0)), "'a_im' names both"),
        (lambda f: fit(f, angle_columns=["a"]), "cannot be an angle"),
        (lambda f: fit(f.assign(t=f.t + 1j)), "'t' holds 1j"),
        (lambda f: fit(f.assign(a=f.a.map(str))), r"map\(complex\)"),
        (lambda f: fit(f.drop(columns="t"), time_column=None, dt=np.complex128(1 + 1j)), "dt must"),
    ],
)
def test_errors_name_the_cause(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)


@pytest.mark.parametrize(
    "call",
    [
        lambda m, f: m.predict(f.assign(x=f.x + 1j)),
        lambda m, f: m.predict(f.assign(x=pd.Series([*np.array(f.x + 1j)], dtype=object))),
        lambda m, f: m.vector_field(np.ma.array([[1, 1, 1j]])),
        lambda m, f: m.simulate(np.array([1, 1, 1 + 1j]), [0, 1]),
        lambda m, f: m.simulate({"x": 1, "y": 1, "z": np.complex128(1j)}, [0, 1]),
        lambda m, f: m.simulate([1, 1, 1], np.array([0, 1 + 1j])),
        lambda m, f: m.score(f, sample_weight=np.full(len(f), 1 + 1j)),
        lambda m, f: FirstIntegralRegressor(**ROLES).fit(f, (f.x + 1j).to_numpy()),
        lambda m, f: SVDRankTransformer([lambda rows: rows[:, 0] * 1j], **ROLES).fit(f),
        lambda m, f: metrics.relative_conservation_error(np.array([1, 1 + 1j])),
        lambda m, f: metrics.explained_ratio(np.array([1, 1j])),
        lambda m, f: plotting.LawDisplay.from_estimator(m, at={"z": np.complex128(1j)}),
    ],
)
def test_no_imaginary_part_is_dropped(model, table, call):
    with pytest.raises(ValueError, match="Complex data not supported"):
        call(model, table)


@pytest.mark.filterwarnings("error")
def test_single_precision():
    sizes = np.linspace(0.6, 2, 8)
    runs = [pd.DataFrame({"a": (size * np.exp(3j * T)).astype("complex64")}) for size in sizes]
    assert fit(runs, dt=T[1]).formulas_ == [a_re**2 + a_im**2]
