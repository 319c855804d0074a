import io
import json
import os
import pickle
import re
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import ROLES, fit, flow, uniform, x, y
from sklearn.base import clone

from skconserve import SVDRankTransformer, load, save

STORED = sorted(
    p for p in Path(__file__).parent.glob("stored/*/*") if p.suffix in (".skc", ".pickle")
)


@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_released_models_open_and_compute_the_same(path):
    model = load(path) if path.suffix == ".skc" else pickle.loads(path.read_bytes())
    record = json.loads(path.with_suffix(".json").read_text())
    for method, expected in record["expected"].items():
        found = getattr(model, method)(pd.DataFrame(record["rows"]))
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "format_1/distances",
        "format_1/polynomial",
        "format_2/leaky",
        "format_4/curve",
        "format_4/map",
    ],
)
def test_stored_equations_are_the_field(name):
    path = Path(__file__).parent / f"stored/{name}.skc"
    model, record = load(path), json.loads(path.with_suffix(".json").read_text())
    symbols, columns = sympy.symbols([*record["rows"]]), map(np.array, record["rows"].values())
    sides = sympy.lambdify(symbols, model.equations_, cse=True, docstring_limit=0)(*columns)
    np.testing.assert_allclose(np.transpose(sides), record["expected"]["vector_field"], atol=1e-9)


@pytest.mark.parametrize("suffix", [".skc", ".pickle"])
def test_format_1_opens_whole(suffix, table):
    path = Path(__file__).parent / f"stored/format_1/polynomial{suffix}"
    model = load(path) if suffix == ".skc" else pickle.loads(path.read_bytes())
    assert [str(formula) for formula in model.formulas_] == ["x + y + z", "x*y*z"]
    assert model.candidates_["verdict"].tolist() == ["conserved"] * 2
    assert np.isnan(model.coefficients_["standard_error"]).tolist() == [True] * 4
    assert "2 laws kept" in model.summary() and len(model.equations_) == 3
    assert model.score(table) == pytest.approx(1)
    assert clone(model).fit(table).formulas_ == model.formulas_


@pytest.mark.parametrize("suffix", [".skc", ".pickle"])
def test_format_2_opens_whole(suffix):
    path = Path(__file__).parent / f"stored/format_2/closed_form{suffix}"
    model = load(path) if suffix == ".skc" else pickle.loads(path.read_bytes())
    assert str(model.formulas_[1]) == "vx**2 + vy**2 - 2/sqrt(x**2 + y**2)"
    assert set(model.candidates_["form"]) == {""} and len(model.rivals_["formula"]) == 0
    assert "3 laws kept" in model.summary() and len(model.equations_) == 4
    assert clone(model).constants is None


@pytest.mark.parametrize("name", ["format_2/leaky.skc", "format_4/leaky.skc"])
def test_criteria_that_the_test_no_longer_has_are_still_told(name, tmp_path):
    save(load(Path(__file__).parent / "stored" / name), tmp_path / "again")
    model = load(tmp_path / "again")
    assert "it changes steadily with time (the test of Trend" in model.summary()
    assert "<td>Locality</td>" in model._repr_html_()


def test_a_curve_comes_back_with_its_form_and_rivals():
    model = load(Path(__file__).parent / "stored/format_4/curve.skc")
    assert model.candidates_["form"].tolist() == ["approximation"]
    assert "g(theta)" in model.summary() and len(model.rivals_["formula"]) > 1


@pytest.mark.parametrize(
    "name",
    ["format_1/distances", "format_1/regressor", "format_2/closed_form", "format_4/closed_form"],
)
def test_a_mutated_file_opens_or_gets_one_clear_error(name, tmp_path):
    content, rng = (
        (Path(__file__).parent / f"stored/{name}.skc").read_bytes(),
        np.random.default_rng(0),
    )
    tokens = re.split(
        rb'("[^"]*"|[-\d.e]+)', zipfile.ZipFile(io.BytesIO(content)).read("model.json")
    )
    pool, refusals = [*tokens[1::2], b"null", b"-1", b"1e999", b"[]", b"{}", b"99999999999"], 0
    for _ in range(120):
        changed = list(tokens)
        changed[2 * rng.integers(len(tokens) // 2) + 1] = pool[rng.integers(len(pool))]
        (tmp_path / "model").write_bytes(
            repacked(content, "model.json", lambda _, c=changed: b"".join(c))
        )
        try:
            assert load(tmp_path / "model").n_features_in_ > 0
        except ValueError as error:
            assert "skconserve" in str(error)
            refusals += 1
    assert refusals > 60


@pytest.mark.parametrize("store", [(save, load), (joblib.dump, joblib.load)])
def test_a_model_comes_back_whole(table, tmp_path, store):
    model = fit(table).set_output(transform="pandas")
    model.set_params(device="cuda")  # as a model trained there has it
    store[0](model, tmp_path / "model")
    other = store[1](tmp_path / "model")
    assert other.get_params() == model.get_params()
    assert other.summary() == model.summary()
    assert other.formulas_ == model.formulas_
    assert vars(other).keys() == vars(model).keys()
    pd.testing.assert_frame_equal(other.transform(table), model.transform(table))
    np.testing.assert_array_equal(
        other.simulate([1, 1, 0.5], [0, 3]), model.simulate([1, 1, 0.5], [0, 3])
    )


def stored_arrays(model, path):
    save(model, path)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        saved = [np.load(io.BytesIO(archive.read(name))) for name in names]
    return saved + model.__getstate__()["fitted"]["arrays"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"terms": [sympy.log(y)], "degree": 0},
        {"terms": [x + y, x - y], "degree": 0, "n_laws": 2},
    ],
)
def test_a_stored_model_holds_no_readings(options, tmp_path):
    rng, t = np.random.default_rng(0), np.sort(uniform(0, 9, 50))
    swing = np.outer(uniform(1, 2, 6), np.exp(1j * t)).ravel()
    table = pd.DataFrame({"t": np.tile(t, 6), "trajectory": np.arange(300) // 50, "z": swing.imag})
    table = table.assign(x=swing.real, y=20 + 5 * table.trajectory + 0.1 * rng.normal(size=300))
    model = fit(table, **options)
    assert any(finding.trace for finding in model._result.findings)
    arrays = stored_arrays(model, tmp_path / "model")
    assert arrays and not any({49, 50, 300} & set(array.shape) for array in arrays)


@pytest.mark.parametrize("friction", [0, 0.1])
def test_nothing_is_stored_for_each_row_or_time(friction, tmp_path):
    starts = uniform(-1, 1, 7, 2)
    paths = flow(lambda q, p: (p, -np.sin(q) - friction * p), starts, np.linspace(0, 20, 150))
    model = fit(paths, dt=20 / 149)
    assert model._result.findings[0].trace
    arrays = stored_arrays(model, tmp_path / "model")
    assert not any({100, 150, 7 * 150} & set(array.shape) for array in arrays)
    assert model._result.findings[0].trace  # the fitted model itself can still be drawn


def test_an_older_file_keeps_its_plots_until_it_is_saved_again(tmp_path):
    model = load(Path(__file__).parent / "stored/format_5/polynomial.skc")
    assert all(finding.trace for finding in model._result.findings)
    save(model, tmp_path / "model")
    assert not any(finding.trace for finding in load(tmp_path / "model")._result.findings)


def test_a_pickle_names_nothing_private_and_checks_its_version(model):
    content = pickle.dumps(model)
    assert b"skconserve._" not in content and b"torch" not in content
    state = model.__getstate__()
    state["fitted"]["format"] += 1
    with pytest.raises(ValueError, match="newer"):
        type(model)().__setstate__(state)


def test_expressions_are_stored_and_callables_are_refused(table, tmp_path):
    guesses = [sympy.sqrt(x) * sympy.pi - 0.3 * sympy.exp(y) / 7]
    save(SVDRankTransformer(guesses, **ROLES).fit(table), tmp_path / "model")
    with pytest.raises(TypeError, match="no code"):
        save(SVDRankTransformer([lambda rows: rows[:, 0]], **ROLES).fit(table), tmp_path / "model")
    assert load(tmp_path / "model").integrals == guesses


def test_a_failed_write_keeps_the_old_file(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        save(model, path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def repacked(content, name, change, compression=zipfile.ZIP_STORED):
    source, result = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(result, "w", compression) as archive:
        for entry in source.namelist():
            archive.writestr(
                entry, change(source.read(entry)) if entry == name else source.read(entry)
            )
    return result.getvalue()


def header(old, new):
    return lambda content: repacked(content, "model.json", lambda text: text.replace(old, new))


def array(descr, shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": descr, "fortran_order": False, "shape": shape}
    )
    return lambda content: repacked(content, "0.npy", lambda _: file.getvalue() + bytes(8))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda content: b"", "not a skconserve model"),
        (lambda content: pickle.dumps([1]), "not a skconserve model"),
        (lambda content: content.replace(b"conserved", b"cOnserved"), "damaged"),
        (header(b"skconserve model", b"other"), "not a skconserve model"),
        (header(b'"format": 6', b'"format": 7'), "newer skconserve"),
        (header(b'"format": 6', b'"format": 3'), "No release"),
        (header(b"ConservationLawDiscoverer", b"os.system"), "damaged"),
        (header(b'"width": 5', b'"width": 5000000000000'), "damaged"),
        (lambda content: repacked(content, "", None, zipfile.ZIP_DEFLATED), "compressed"),
        (array("<f8", (10**6, 10**6)), "does not match"),
        (array("|O", (1,)), "does not match"),
    ],
)
def test_bad_files_get_a_clear_error(model, tmp_path, damage, message):
    save(model, path := tmp_path / "model")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_balance_comes_back_with_its_rate():
    model = load(Path(__file__).parent / "stored/format_5/driven.skc")
    assert model.candidates_["verdict"][0] == "balanced" and len(model.rates_["term"]) == 5
    assert model.simulate([0, 0, 0, 0], [0, 0.1], inputs=[[1, 0], [1, 0]])[1, 2] > 0.1


def test_the_timing_and_the_origin_of_an_input_come_back():
    model = load(Path(__file__).parent / "stored/format_6/logged.skc")
    assert str(model.rates_["term"][0]) == "v*(f - 293.15)"
    # The second row's value acts over the step before it.
    still, pushed = ([293.15, 293.15 + push] for push in (0, 1))
    assert abs(model.simulate([0, 0], [0, 0.1], inputs=still)[1, 1]) < 1e-4
    assert model.simulate([0, 0], [0, 0.1], inputs=pushed)[1, 1] == pytest.approx(0.088, abs=0.002)


@pytest.mark.parametrize("version", [1, 2, 4])
def test_earlier_models_have_no_inputs_and_no_rates(version):
    model = load(Path(__file__).parent / f"stored/format_{version}/polynomial.skc")
    assert model.input_columns is None and not len(model.rates_["term"])
