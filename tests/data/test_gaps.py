"""Columns that were measured at different times."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sympy
from helpers import ROLES, fit, flow, noisy, uniform, x, y, z
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

from skconserve import (
    ConservationLawDiscoverer,
    FirstIntegralRegressor,
    VelocityEstimator,
    load,
    save,
)
from skconserve._data.interpolation import Stencil, interpolate, orthonormal_polynomials
from skconserve._data.reading import read_trajectories
from skconserve._data.roles import resolve_schema
from skconserve._data.table import read_table
from skconserve._data.trajectories import Trajectories

BRIDGE = {"nan_policy": "interpolate"}
STATES, LAWS = ["x", "y", "z"], [x + y + z, x * y * z]
q, p = sympy.symbols("q p")


def long_table(paths, t, names=("q", "p")):
    table = pd.DataFrame(paths.reshape(-1, len(names)), columns=list(names))
    return table.assign(t=np.tile(t, len(paths)), trajectory=np.arange(len(paths)).repeat(len(t)))


def springs(friction=0.0, noise=0.01, rows=400):
    t = np.linspace(0, 16, rows)
    paths = flow(lambda q, p: (p, -2 * q - friction * p), uniform(-1, 1, 12, 2), t)
    return long_table(noisy(paths, noise), t)


def holed(table, pattern, seed=0):
    states = table.columns.difference(["t", "trajectory"], sort=False)
    row, column = np.indices((len(table), len(states)))
    is_kept = {
        "in turn": row % len(states) == column,
        "at random": np.random.default_rng(seed).random(row.shape) < 0.45,
        "two rates": (row % 7 == 3) | ((column > 0) & (row % 2 == 0)),
    }[pattern]
    return table.assign(**table[states].where(is_kept))


def bridged(table, **options):
    table = read_table(table)
    return read_trajectories(table, resolve_schema(table, ROLES | BRIDGE | options), "a test")


def series(t, values):
    return Trajectories(
        values[:, None], t, np.zeros(len(t), int), np.arange(len(t)), np.zeros(1), 1
    )


def words(model):
    return " ".join(model.summary().split())


@given(st.integers(0, 1000))
def test_the_polynomials_are_orthonormal(seed):
    s, weights = uniform(-2, 2, 3, 14, seed=seed), uniform(0.1, 1, 3, 14, seed=seed + 1)
    basis = orthonormal_polynomials(s, weights, 9)
    np.testing.assert_allclose(
        basis * weights[:, None] @ basis.transpose(0, 2, 1), [np.eye(10)] * 3, atol=1e-10
    )


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([0.0, 1e5]))
def test_a_polynomial_is_bridged_exactly_also_beside_a_pause(seed, is_moved, pause):
    t = np.cumsum(uniform(0.02, 0.1, 30, seed=seed)) + pause * (np.arange(30) >= 25)
    cubic = np.polynomial.Polynomial(uniform(-1, 1, 4, seed=seed))
    after = np.arange(1, 22)
    at, own = (t[after - 1] + t[after]) / 2, after if is_moved else -np.ones_like(after)
    values = np.where(t < 1e4, cubic(t), 7.0)  # what follows the pause has no bearing
    found = interpolate(series(t, values), at, after, own, Stencil(12, 3), 0.0)
    np.testing.assert_allclose(found.values, cubic(at), atol=1e-7)
    assert found.truncation.max() < 1e-7


@pytest.mark.parametrize("step", [0.2, 0.5])
def test_the_error_of_bridging_is_estimated(step):
    t, after = step * np.arange(100), np.arange(1, 100)
    at = t[after] - step / 2
    found = interpolate(series(t, np.sin(t)), at, after, -np.ones(99, int), Stencil(12, 5), 0.0)
    assert 0.5 < np.linalg.norm(found.truncation) / np.linalg.norm(found.values - np.sin(at)) < 2


@pytest.mark.parametrize("pattern", ["in turn", "at random", "two rates"])
def test_bridged_rows_have_nearly_the_white_noise_of_measured_ones(pattern):
    clean, table = springs(noise=0, rows=1000), springs(rows=1000)
    data = bridged(holed(table, pattern))
    errors = (data.states - clean[["q", "p"]].to_numpy()[data.row]) / clean[["q", "p"]].std().values
    np.testing.assert_allclose(errors.std(0), 0.01, rtol=0.15)
    assert (np.abs((errors[1:] * errors[:-1]).mean(0)) < 0.3 * errors.var(0)).all()


@pytest.mark.parametrize("pattern", ["in turn", "at random", "two rates"])
def test_the_laws_are_those_of_the_whole_table(table, pattern):
    model = fit(holed(table, pattern), **BRIDGE)
    assert model.formulas_ == LAWS
    assert "approximation" not in model.candidates_["form"]
    np.testing.assert_allclose(model.vector_field([[1, 0.5, 0.8]]), [[-0.3, -0.1, 0.4]], atol=1e-3)


@pytest.mark.parametrize("pattern", ["in turn", "at random", "two rates"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_leak_stays_visible_and_keeps_its_rate(pattern, noise):
    model = fit(holed(springs(0.005, noise), pattern), **BRIDGE)
    rate, error = model._result.findings[0].leak
    assert model.n_laws_ == 0
    assert abs(rate - 0.005) < 3 * error < 0.0025


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pattern", ["in turn", "at random"])
@pytest.mark.parametrize("n_runs", [1, 3])
def test_smooth_random_walks_gain_no_law(pattern, n_runs):
    paths = np.random.default_rng(n_runs).normal(size=(n_runs, 150, 3)).cumsum(1).cumsum(1)
    table = long_table(paths, np.arange(150.0), STATES)
    assert fit(holed(table, pattern), **BRIDGE, method="spectral").n_laws_ == 0


def test_the_summary_counts_what_was_bridged_and_left_out():
    table = springs()
    table.loc[[20, 500, 900], "q"] = np.nan
    table.loc[1300:1399, "p"] = np.nan
    model = fit(table, **BRIDGE)
    assert model.formulas_ == [p**2 / 2 + q**2]
    assert "bridged 3 missing values" in words(model) and "(4700 rows" in words(model)
    assert "100 of the rows had to be left out, most often for 'p'" in words(model)
    values = model.predict(table)[:, 0]
    assert np.flatnonzero(np.isnan(values)).tolist() == list(range(1300, 1400))
    assert values[500] == pytest.approx(np.median(values[400:800]), rel=0.05)
    assert np.isnan(model.predict(table[["q", "p"]])[500])  # without times nothing is bridged


def test_a_whole_table_is_left_as_it_is(table, model):
    assert fit(table, **BRIDGE).summary() == model.summary()


def test_nothing_is_bridged_from_one_run_to_the_next():
    table = springs(noise=0)
    table.loc[398:401, "q"] = np.nan
    assert set(range(len(table))) - set(bridged(table).row) == {398, 399, 400, 401}


def test_a_wrapped_angle_is_bridged_across_its_jump():
    t = np.linspace(0, 10, 201)
    table = pd.DataFrame({"t": t, "trajectory": 0, "a": np.angle(np.exp(3j * t)), "b": np.cos(t)})
    gappy, roles = holed(table, "in turn"), ROLES | BRIDGE | {"angle_columns": ["a"]}
    data = bridged(gappy, angle_columns=["a"])
    np.testing.assert_allclose(data.states[:, 0], 3 * data.t, atol=1e-9)
    result = VelocityEstimator(**roles).fit_transform(gappy)
    np.testing.assert_allclose(np.exp(1j * result.a), np.exp(3j * t), atol=1e-9)
    np.testing.assert_allclose(result.a_dot, 3, atol=1e-6)
    assert result.a.abs().max() < np.pi + 0.2


def test_stacked_instruments_are_joined_on_their_times():
    table = springs(noise=0)
    late = table.drop(columns="q").assign(t=np.nextafter(table.t, 99) * (table.t > 0))
    data = bridged(pd.concat([table.drop(columns="p"), late])[table.columns])
    np.testing.assert_array_equal(data.states, table[["q", "p"]])
    with pytest.raises(ValueError, match="Repeated time"):
        bridged(pd.concat([table, table.drop(columns="p").head(1)]))


def test_a_parameter_need_be_written_once(oscillators):
    table = oscillators.frame.copy()
    table.loc[table.t > 0, ["m", "k"]] = np.nan
    data = bridged(table, parameter_columns=["m", "k"])
    np.testing.assert_array_equal(data.inputs, oscillators.frame[["q", "p", "m", "k"]])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_spike_is_named_and_not_smeared(noise):
    table = holed(springs(noise=noise), "in turn")
    table.loc[1000, "q"] = -999.0
    with pytest.warns(UserWarning, match="outliers, in the rows 1000"):
        assert fit(table, **BRIDGE).n_laws_ == 1


def test_velocities_fill_short_gaps_only():
    whole = springs(noise=0)
    table = holed(whole.drop(columns="p").assign(r=2 * whole.q), "at random")
    table.loc[100:199, "q"] = np.nan
    result = VelocityEstimator(**ROLES, **BRIDGE).fit_transform(
        table.sample(frac=1, random_state=0)
    )
    result = result.sort_index()
    assert result.loc[100:199, ["q", "q_dot"]].isna().all(axis=None)
    assert result.r_dot.notna().mean() > 0.98 and result.q.isna().equals(result.q_dot.isna())
    pd.testing.assert_series_equal(result.q[table.q.notna()], table.q.dropna())
    assert (result.q - whole.q).abs().max() < 1e-4 and (result.r_dot - 2 * whole.p).std() < 1e-3
    for convert in (pl.from_pandas, pd.DataFrame.to_numpy):
        other = VelocityEstimator(time_column=1, trajectory_column=2, **BRIDGE)
        np.testing.assert_allclose(np.asarray(other.fit_transform(convert(table))), result)


@pytest.mark.parametrize(("friction", "n_laws"), [(0, 1), (0.01, 0)])
def test_positions_with_gaps_go_through_a_pipeline(friction, n_laws):
    table = holed(springs(friction, 0.003).drop(columns="p"), "at random")
    laws = ConservationLawDiscoverer(**ROLES, **BRIDGE, random_state=0)
    assert (
        make_pipeline(VelocityEstimator(**ROLES, **BRIDGE), laws).fit(table)[-1].n_laws_ == n_laws
    )


def test_known_values_may_stand_on_other_rows(table):
    gappy, total = holed(table, "in turn"), 3 * table[STATES].sum(axis=1)
    model = FirstIntegralRegressor(**ROLES, **BRIDGE).fit(gappy, total.where(table.t == 0))
    np.testing.assert_allclose(model.predict(table), total, rtol=1e-4)


def test_the_policy_is_stored(table, tmp_path):
    gappy = holed(table, "in turn")
    save(model := fit(gappy, **BRIDGE), tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").predict(gappy), model.predict(gappy))
    assert np.isfinite(model.predict(gappy)).mean() > 0.95 and model.score(gappy) > 0.999


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ({}, {}),
        ({"na_rep": "NA", "sep": "\t"}, {"sep": "\t"}),
        ({"na_rep": "#N/A", "encoding": "utf-8-sig"}, {"dtype_backend": "numpy_nullable"}),
        ({"sep": ";", "decimal": ",", "encoding": "utf-16"}, {"sep": ";", "decimal": ","}),
        ({"na_rep": "NaN"}, {"dtype_backend": "pyarrow"}),
    ],
)
def test_files_give_the_same_rows(table, written, read):
    gappy, file = holed(table.head(600), "in turn"), io.BytesIO()
    gappy.to_csv(file, index=False, **written)
    file.seek(0)
    saved = pd.read_csv(file, encoding=written.get("encoding"), **read)
    np.testing.assert_allclose(bridged(saved).inputs, bridged(gappy).inputs, rtol=1e-8)


@pytest.mark.parametrize(
    ("written", "read", "message"),
    [
        ({"sep": ";"}, {}, "separator"),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "decimal=','"),
        ({"na_rep": "-"}, {}, r"'x' holds '-' in row 1.*na_values=\['-'\]"),
        ({"na_rep": " "}, {}, r"na_values=\[' '\]"),
    ],
)
def test_misread_files_name_the_cause(table, written, read, message):
    text = holed(table.head(600), "in turn").to_csv(index=False, **written)
    with pytest.raises(ValueError, match=message):
        fit(pd.read_csv(io.StringIO(text), **read), **BRIDGE)


def test_errors_name_the_way_out(table):
    gappy = holed(table, "in turn")
    nearly = pd.concat([table.head(3), gappy.iloc[3:]])
    for rows, policy in [(gappy, "raise"), (gappy, "omit"), (nearly, "omit")]:
        with pytest.raises(ValueError, match="nan_policy='interpolate'"):
            fit(rows, nan_policy=policy)
    with pytest.raises(ValueError, match=r"map .*nan_policy='omit'"):
        fit(gappy, **BRIDGE, dynamics="map")
    apart = table.assign(x=table.x.where(table.t < 3), y=table.y.where(table.t > 5))
    with pytest.raises(ValueError, match=r"No row of X can be made whole.*'[xy]'"):
        fit(apart, **BRIDGE)


@given(st.integers(0, 10_000), st.sampled_from([2, 3, 5, 12, 40]), st.floats(0.05, 0.95))
def test_any_holes_give_whole_rows_with_their_measurements_or_a_clear_error(seed, rows, share):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, rows)
    columns = [np.sin(t), np.ones(rows), rng.normal(size=rows), np.arange(rows) % 2]
    paths = np.tile(np.transpose(columns)[:, rng.choice(4, 2)], (3, 1, 1))
    table = long_table(np.where(rng.random(paths.shape) < share, paths, np.nan), t)
    try:
        data = bridged(table)
    except ValueError as error:
        assert "made whole" in str(error) or "is empty" in str(error)
    else:
        given_values = table[["q", "p"]].to_numpy()[data.row]
        assert np.isfinite(data.inputs).all()
        assert np.mean(np.abs(given_values - data.states) > 1e-12) < 0.03  # but for outliers
