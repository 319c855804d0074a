"""Tables as people have them give the same answer, a warning or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sympy
from helpers import ROLES, assert_formulas_predict, fit, x, y, z
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from skconserve import datasets

STATES = ["x", "y", "z"]
SAME = {
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "interleaved": lambda f: f.sort_values("t"),
    "uneven": lambda f: f.sample(frac=0.6, random_state=0),
    "gaps": lambda f: f[f.t % 3 < 2],
    "unequal runs": lambda f: f[f.t < 2 + f.trajectory / 4],
    "text labels": lambda f: f.assign(trajectory="run " + f.trajectory.astype(str)),
    "categories": lambda f: f.assign(trajectory=pd.Categorical(f.trajectory, range(99))),
    "datetimes": lambda f: f.assign(
        t=pd.Timestamp("2024-03-31", tz="CET") + pd.to_timedelta(f.t, unit="s")
    ),
    "timedeltas": lambda f: f.assign(t=pd.to_timedelta(f.t, unit="s")),
    "epoch": lambda f: f.assign(t=f.t + 1.7e9),
    "float32": lambda f: f.astype("float32"),
    "nullable": lambda f: f.convert_dtypes(),
    "numbers as text": lambda f: f.assign(x=f.x.map(repr)),
    "padded header": lambda f: f.rename(columns={"t": " t"}),
    "polars": lambda f: pl.from_pandas(f.assign(trajectory=f.trajectory.astype(str))),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_same_laws_and_field(table, change):
    model = fit(change(table))
    assert model.formulas_ == [x + y + z, x * y * z]
    np.testing.assert_allclose(
        model.vector_field([[1.0, 0.5, 0.8]]), [[-0.3, -0.1, 0.4]], atol=1e-4
    )


def test_arrays_and_lists_give_the_same_laws(table, model):
    cube = table[STATES].to_numpy().reshape(24, -1, 3)
    rows = cube[:, 0]
    for other in (
        fit(cube, dt=0.05),
        fit([run[: 100 + k] for k, run in enumerate(cube)], dt=0.05),
        fit(
            [run.drop(columns="trajectory") for _, run in table.groupby("trajectory")],
            time_column="t",
        ),
        fit(table.to_numpy()[::-1], time_column=1, trajectory_column=0),
        fit(
            table.assign(trajectory=table.trajectory.astype(str)).to_numpy(),
            time_column=1,
            trajectory_column=0,
        ),
    ):
        np.testing.assert_allclose(other.predict(rows), model.predict(rows))
        np.testing.assert_allclose(other.vector_field(rows), model.vector_field(rows), atol=1e-6)


def test_integer_counts(table):
    counts = table.assign(**(table[STATES] * 1000).round().astype(int))
    assert fit(counts).formulas_ == [x + y + z, x * y * z]


def test_sizes_and_offsets(table):
    sizes = fit(table.assign(x=table.x * 1e-9, y=table.y * 1e9))
    assert sizes.formulas_ == [x + 1e-18 * y + 1e-9 * z, x * y * z]
    assert fit(table.assign(x=table.x + 1e7)).formulas_[1] == (x - 10**7) * y * z


def test_names_stay_text(table):
    names = {"x": "[A] (µM)", "y": "lambda", "z": "1/0\x1b[2J"}
    model = fit(renamed := table.rename(columns=names))
    assert model.formulas_[0] == sum(map(sympy.Symbol, names.values()))
    assert "[A] (µM)" in model.summary() and "\x1b" not in model.summary()
    assert_formulas_predict(model, renamed)


def edited(table, column, value, row=7):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table.infer_objects()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: edited(f, "y", np.nan), {}, "'y' holds NaN .* row 7.*nan_policy"),
        (lambda f: edited(f, "y", None).convert_dtypes(), {}, "'y' holds NaN .* row 7"),
        (lambda f: edited(f, "t", np.nan), {}, "'t' holds NaN .* row 7"),
        (lambda f: edited(f, "trajectory", None), {}, "'trajectory' holds NaN .* row 7"),
        (lambda f: edited(f, "z", np.inf), {"nan_policy": "omit"}, "'z' holds infinity in row 7"),
        (lambda f: edited(f, "x", "1,5"), {}, "'x' holds '1,5' in row 7"),
        (lambda f: f.assign(t="01/02/2024"), {}, "to_datetime"),
        (lambda f: f.assign(day=pd.Timestamp("2024")), {}, "'day' holds dates"),
        (
            lambda f: edited(f.assign(k=1.0), "k", 2.0),
            {"parameter_columns": ["k"]},
            "'k' changes .* row 7",
        ),
        (lambda f: f, {"trajectory_column": None}, "Repeated time.*trajectory_column missing"),
        (lambda f: edited(f, "t", 0.0), {}, "rows 0 and 7"),
        (lambda f: f, {"trajectory_column": "trajectroy"}, "Did you mean 'trajectory'"),
        (lambda f: f.rename(columns=str.upper), {}, "Did you mean 'T'"),
        (lambda f: pd.DataFrame({"t;x": ["0;1"]}), {}, "separator"),
        (lambda f: pd.DataFrame({"Trial 4": ["t"], "Unnamed: 1": ["x"]}), {}, "skiprows"),
        (lambda f: f.assign(note=np.nan), {"nan_policy": "omit"}, "'note' is empty"),
        (lambda f: f.to_numpy(), ROLES, "no column names"),
        (lambda f: f, {"dt": 0.1}, "not both"),
        (lambda f: f, {"parameter_columns": "t"}, "two roles"),
        (lambda f: f, {"angle_columns": ["t"]}, "angle_columns"),
        (lambda f: f, {"point_columns": ["x", "y"]}, "one tuple"),
        (lambda f: f.head(3), {}, "Too few rows"),
        (lambda f: f[f.t == 0], {}, "Too few rows"),
        (lambda f: [np.ones((9, 2)), np.ones((9, 3))], {}, "Trajectory 1 has columns 3"),
        (lambda f: np.ones((10, 5000)), {}, "limit is 200"),
    ],
)
def test_errors_name_the_cause(table, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(change(table), **options)


def test_missing_values_can_be_skipped_on_request(table):
    holed = edited(edited(table, "x", np.nan), "t", np.nan, row=300)
    model = fit(holed, nan_policy="omit")
    assert model.formulas_ == [x + y + z, x * y * z]
    assert "2 rows with missing values" in model.summary()
    assert np.flatnonzero(np.isnan(model.predict(holed)).any(1)).tolist() == [7]
    assert model.score(holed) == pytest.approx(1)


def test_later_tables_are_matched_by_name(table, model):
    np.testing.assert_array_equal(model.predict(table[["z", "x", "y"]]), model.predict(table))
    with pytest.raises(ValueError, match=r"(?s)unseen.*- w.*missing.*- x"):
        model.predict(table.rename(columns={"x": "w"}))
    with pytest.raises(ValueError, match="4 features"):
        model.predict(np.ones((2, 4)))
    with pytest.raises(ValueError, match="lacks the column 't'"):
        model.score(table[STATES])


def scaled(scaler):
    return lambda f: scaler.set_output(transform="pandas").fit_transform(f)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"time_column": None}, "'t' .*clock.*time_column"),
        (lambda f: f.reset_index(), {}, "'index' .*row index"),
        (lambda f: f.assign(batch=f.trajectory), {}, "'batch' .*run label.*parameter_columns"),
        (lambda f: f.drop(columns="t"), dict.fromkeys(ROLES), "'trajectory' .*run label"),
        (lambda f: f[STATES], dict.fromkeys(ROLES), "row 161.*trajectory_column"),
        (lambda f: f.iloc[::30], {}, "too coarse.*time_column"),
        (scaled(StandardScaler()), {}, "'t'.*scaler.*ColumnTransformer"),
        (scaled(MinMaxScaler()), {}, "'trajectory'.*scaler"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_suspicious_tables_warn(table, change, options, message):
    with pytest.warns(UserWarning, match=message):
        fit(change(table), degree=1, method="spectral", **options)


@pytest.mark.filterwarnings("ignore:The sampling is too coarse")
def test_coarse_sampling_still_gives_the_laws(table):
    model = fit(table.iloc[::20])
    assert model.formulas_ == [x + y + z, x * y * z]


def test_wrapped_angles():
    table = datasets.make_pendulum(n_trajectories=30, random_state=0).frame
    assert table.theta.abs().max() > 2 * np.pi
    wrapped = table.assign(theta=table.theta % (2 * np.pi))
    theta, omega = sympy.symbols("theta omega")
    model = fit(wrapped, angle_columns=["theta"])
    assert model.formulas_ == [omega**2 - 2 * sympy.cos(theta)]
    assert model.simulate([1.5, 1.5], [0, 10])[-1, 0] > 2 * np.pi
    with pytest.warns(UserWarning) as caught:
        fit(wrapped, degree=1, method="spectral")
    assert any("'theta'" in str(w.message) and "angle_columns" in str(w.message) for w in caught)
