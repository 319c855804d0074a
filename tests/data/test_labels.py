"""Whatever carries labels is read by label, and time is taken from wherever it stands."""

import copy
import inspect
import pickle
import stat
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sympy
from helpers import ROLES, fit, sine_to_span, x, y, z
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_predict

from skconserve import (
    ConservationLawDiscoverer,
    FirstIntegralRegressor,
    SVDRankTransformer,
    VelocityEstimator,
    save,
)

Row = namedtuple("Row", "z x y")
POINT, LAWS, VELOCITY = {"z": 0.8, "x": 1.0, "y": 0.5}, [[2.3, 0.4]], [[-0.3, -0.1, 0.4]]
CONTAINERS = {
    "record batch": pa.RecordBatch.from_pandas,
    "arrow table": pa.Table.from_pandas,
    "lazy frame": lambda f: pl.from_pandas(f).lazy(),
    "structured array": lambda f: f.to_records(index=False),
    "named tuples": lambda f: list(f.itertuples(index=False)),
    "series": lambda f: [row for _, row in f.iterrows()],
    "dicts": lambda f: f.to_dict("records"),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_tables_and_starts_are_read_by_label(model, convert):
    rows = convert(pd.DataFrame([POINT]))
    np.testing.assert_allclose(model.predict(rows), LAWS)
    np.testing.assert_allclose(model.simulate(rows, [0, 1])[:, 0], [[1, 0.5, 0.8]])


def test_a_named_tuple_is_one_start(model):
    np.testing.assert_allclose(model.simulate(Row(**POINT), [0, 1])[0], [1, 0.5, 0.8])


def test_mixed_labels(table):
    model = fit(table.rename(columns={"x": 0, "y": 1, "z": 2}))
    rows = pd.DataFrame({2: [0.8], 0: [1.0], 1: [0.5]})
    np.testing.assert_allclose(model.predict(rows), LAWS)
    np.testing.assert_allclose(model.simulate(rows, [0, 1])[:, 0], [[1, 0.5, 0.8]])
    with pytest.raises(ValueError, match=r"(?s)unseen.*- 7.*missing.*- 0"):
        model.predict(rows.rename(columns={0: 7}))


def test_an_xarray_object_is_refused_with_the_call_that_converts_it():
    class DataArray:
        dims, ndim, to_dataframe = ("time", "run", "state"), 3, None

    with pytest.raises(TypeError, match=r"to_dataset\(dim='state'\)\.to_dataframe\(\)"):
        fit(DataArray())


def stamps(table):
    return pd.Timestamp("2025-03-01") + pd.to_timedelta((1000 * table.t).round(), unit="ms")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda f: f.set_index(["trajectory", "t"]), {}),
        (lambda f: f.assign(t=stamps(f)).set_index("t"), {}),
        (lambda f: f.assign(t=stamps(f).dt.strftime("%Y-%m-%d %H:%M:%S.%f+01:00")), {}),
        (lambda f: f.drop(columns="t"), {"time_column": None, "dt": pd.Timedelta("50ms")}),
    ],
)
def test_time_from_elsewhere(table, change, options):
    model = fit(changed := change(table), **options)
    np.testing.assert_allclose(model.vector_field([[1, 0.5, 0.8]]), VELOCITY, atol=1e-6)
    assert model.score(changed) == pytest.approx(1)
    assert model.feature_names_in_.tolist() == list(changed.columns)


def test_velocities_with_the_time_in_the_index(table):
    extended = VelocityEstimator(**ROLES).fit_transform(table.set_index(["trajectory", "t"]))
    np.testing.assert_allclose(extended.x_dot, extended.x * (extended.y - extended.z), atol=0.01)


def test_an_unused_index_and_a_scaled_time_warn(table):
    with pytest.warns(UserWarning, match="index holds times.*time_column='t'"):
        fit(table.assign(t=stamps(table)).set_index("t"), time_column=None, degree=1)
    with pytest.warns(UserWarning, match="'t'.*scaler"):
        fit(table[table.t < 7.01].assign(t=table.t / 7), degree=1)


@pytest.mark.parametrize(
    ("origin", "kind"), [(1_800_000_000_000_000_000, "int64"), (-32_000, "int16")]
)
def test_integer_stamps_stay_exact(table, origin, kind):
    ticks = ((8000 * table.t).round().astype("int64") + origin).astype(kind)
    run = table.trajectory == 0
    path = fit(table.assign(t=ticks)).simulate(table[run].iloc[0], ticks[run])
    np.testing.assert_allclose(path, table.loc[run, ["x", "y", "z"]], atol=1e-6)


def test_a_scan_from_one_start():
    t = np.linspace(0, 8, 120)
    scan = pd.concat(
        pd.DataFrame({"t": t, "k": k, "x": np.cos(k * t), "y": -k * np.sin(k * t)})
        for k in np.linspace(1, 3, 8)
    )
    text = fit(scan, trajectory_column="k", parameter_columns=["k"]).summary()
    assert "share one start" in text and "k**2*x**2 + y**2" in text
    assert "Nothing is conserved" not in text


def test_names_stay_unambiguous_and_distinct(table):
    assert "`A+B`*y*z" in fit(table.rename(columns={"x": "A+B"})).summary()
    twins = fit(table.rename(columns={"x": "x1", "y": 1}))
    assert twins.formulas_[0] == sum(sympy.symbols("x1 x1_ z"))


def test_cross_val_predict_refuses_runs_as_samples(table):
    cube = table[["x", "y", "z"]].to_numpy().reshape(24, -1, 3)
    with pytest.raises(ValueError, match="one long table"):
        cross_val_predict(FirstIntegralRegressor(), cube, cv=2)


class Centred(ConservationLawDiscoverer):
    def fit(self, X, y=None):
        self.mean_ = super().fit(X).predict(X).mean(0)
        return self


def test_a_subclass_keeps_its_attributes(table):
    child = Centred(**ROLES).fit(table)
    for other in pickle.loads(pickle.dumps(child)), copy.deepcopy(child), copy.copy(child):
        assert type(other) is Centred and other.formulas_ == [x + y + z, x * y * z]
        np.testing.assert_array_equal(other.mean_, child.mean_)
    assert "class ConservationLawDiscoverer" in inspect.getsource(ConservationLawDiscoverer)


def test_a_refused_refit_changes_no_answer(table):
    model = fit(table)
    before = model.score(table), model.summary(), model.simulate(POINT, [0, 1]).tolist()
    with pytest.raises(ValueError, match="discrete_gradient"):
        model.set_params(threshold=0.9, discrete_gradient="none", tol=1).fit(table)
    assert (model.score(table), model.summary(), model.simulate(POINT, [0, 1]).tolist()) == before


def test_saving_keeps_a_files_permissions(model, tmp_path):
    (path := tmp_path / "model").touch(0o600)
    save(model, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_missing_and_huge_values(table):
    holed = table.assign(x=table.x.mask(table.index == 3))
    model = FirstIntegralRegressor(**ROLES, nan_policy="omit").fit(
        holed, holed.x + holed.y + holed.z
    )
    np.testing.assert_allclose(model.predict([[np.nan, 1, 1], [1, 1, 1]]), [np.nan, 3])
    assert np.isnan(model.predict([[np.nan, 1, 1]] * 2)).all()
    with pytest.raises(ValueError, match=r"'x' holds 1e\+308 in row 3"):
        fit(holed.fillna(1e308))
    with pytest.raises(ValueError, match=r"drop such rows\.$"):
        SVDRankTransformer([x], **ROLES).fit(holed)


def test_a_frozen_ranker_names_its_columns(model, table):
    step = SVDRankTransformer(FrozenEstimator(model)), ["x", "y", "z"]
    names = make_column_transformer(step, verbose_feature_names_out=False).fit(table)
    assert names.get_feature_names_out().tolist() == ["I1", "I2"]


@settings(max_examples=8)
@given(
    st.permutations(["trajectory", "t", "x", "y", "z"]),
    st.lists(st.sampled_from([1e-6, 0.37, 1, 2500]), min_size=4, max_size=4),
    st.sampled_from([pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]),
    st.integers(0, 99),
)
def test_order_units_names_and_container_change_no_law(table, order, units, convert, seed):
    scale, names = dict(zip("txyz", units, strict=True)), {"x": "a b", "y": "λ", "z": "E"}
    changed = table.assign(**{c: table[c] * u for c, u in scale.items()})[order].rename(
        columns=names
    )
    model = fit(convert(changed.sample(frac=1, random_state=seed).reset_index(drop=True)), **ROLES)
    states, rows = [c for c in order if c in "xyz"], table.iloc[::200]
    found = model.gradient(changed.iloc[::200]) * [scale[c] for c in states]
    truth = np.stack([np.ones((len(rows), 3)), 1 / rows[states].to_numpy()], axis=1)
    assert model.n_laws_ == 2
    assert sine_to_span(found, truth) < 1e-6


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table, "index"])
def test_long_integers_beside_a_missing_value_stay_whole(table, container):
    stamps = (table.t * 20).round().astype("Int64") + 2**62
    labels = table.trajectory.astype("Int64") + 2**61
    long = table.assign(t=stamps.mask(table.index == 9), trajectory=labels.mask(table.index == 400))
    X = long.set_index(["trajectory", "t"]) if container == "index" else container(long)
    model = fit(X, nan_policy="omit")
    assert "from 24 runs" in model.summary() and model.formulas_ == [x + y + z, x * y * z]
    field = model.vector_field([[1, 0.5, 0.8]])
    np.testing.assert_allclose(20 * field, [[-0.3, -0.1, 0.4]], atol=1e-6)


def test_long_labels_that_have_become_floats_are_refused(table):
    labels = (table.trajectory + 2**61).mask(table.index == 400)
    with pytest.raises(ValueError, match=r"'trajectory' .* dtype='Int64'"):
        fit(table.assign(trajectory=labels), nan_policy="omit")
