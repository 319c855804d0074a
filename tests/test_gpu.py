"""CUDA against the CPU. Run with `pytest -m gpu`; `--device cpu` tries the tests themselves."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import fit, flow, sheared_field, sine_to_span, uniform
from media import fit_atoms, fit_fields, kdv, liquid, over

from skconserve import _compute, load, save
from skconserve._kinds.grid.grid import Axis
from skconserve._terms.totals import Views

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
ROOT = Path(__file__).parent.parent
NETWORKS = {"n_laws": 2, "hidden_layer_sizes": (24, 24), "max_iter": 60, "learning_rate": 0.01}
METHODS = [
    {"method": "auto"},
    {"method": "spectral"},
    *(
        {"method": method, "init": init, **NETWORKS}
        for method in ("joint", "nested", "penalty")
        for init in ("search", "random")
    ),
]


@pytest.fixture(scope="module")
def device(request):
    name = request.config.getoption("--device")
    if name.startswith("cuda") and not torch.cuda.is_available():
        pytest.skip("Torch finds no CUDA device here.")
    # Load the libraries first, so that a fault in that is not taken for one of the first test.
    one = torch.eye(2, dtype=torch.float64, device=name)
    assert torch.fft.irfft(torch.fft.rfft(torch.linalg.cholesky(one @ one))).allclose(one)
    return name


@pytest.mark.parametrize("options", METHODS, ids=lambda o: f"{o['method']}-{o.get('init', '')}")
def test_every_method_finds_the_same_laws_and_field(device, table, options):
    """Rounding steers training, so two networks agree on level sets and not on values."""
    here, there = (fit(table, device=name, **options) for name in ("cpu", device))
    assert there.candidates_["verdict"].tolist() == here.candidates_["verdict"].tolist()
    assert there.formulas_ == here.formulas_
    assert sine_to_span(there.gradient(table), here.gradient(table)) < 0.03
    assert np.median(np.abs(there.vector_field(table) - here.vector_field(table))) < 0.01


def test_a_curve_gets_the_same_name(device):
    paths = flow(lambda q, p: (p, -np.tanh(2 * q)), uniform(-1, 1, 12, 2), np.linspace(0, 12, 150))
    assert str(fit(paths, device=device).formulas_) == "[x1**2 + log(cosh(2*x0))]"


def test_sums_over_a_grid_and_over_atoms_agree(device):
    run, (table, box) = kdv(0), liquid(0)
    for fitted, rows in (
        (partial(fit_fields, [run]), run),
        (partial(fit_atoms, table, box=box), table),
    ):
        here, there = (fitted(device=name) for name in ("cpu", device))
        assert there.n_laws_ == here.n_laws_ >= 3
        assert sine_to_span(there.gradient(rows), here.gradient(rows)) < 1e-4


def test_a_derivative_of_a_rough_field_agrees(device):
    """Noise fills the Nyquist mode, which the libraries of Fourier transforms treat differently."""
    u = torch.tensor(uniform(-1, 1, 3, 64))
    for order in (1, 2, 3):
        here, there = (Axis(64, 1.0).derivative(u.to(d), order, 1).cpu() for d in ("cpu", device))
        np.testing.assert_allclose(there, here, atol=1e-11)


@pytest.mark.parametrize("kind", ["table", "networks", "grid", "atoms"])
def test_auto_moves_the_large_work_and_finds_the_same(device, table, kind, monkeypatch):
    """With lower thresholds, a small fit has work on both devices."""
    if kind == "grid":
        fitted = partial(fit_fields, [rows := kdv(0)])
    elif kind == "atoms":
        rows, box = liquid(0)
        fitted = partial(fit_atoms, rows, box=box)
    else:
        options = {"method": "penalty", **NETWORKS, "max_iter": 2} if kind == "networks" else {}
        fitted = partial(fit, rows := table, **options)
    here, places, tensor = fitted(device="cpu"), set(), _compute.Compute.tensor

    def watched(compute, *arguments):
        places.add(compute.device.type)
        return tensor(compute, *arguments)

    monkeypatch.setattr(_compute.Compute, "tensor", watched)
    monkeypatch.setattr(_compute, "_LARGE_WORK", 1e5)
    monkeypatch.setattr(_compute, "_LARGE_STEP", 0)
    there = fitted(device="auto")
    assert ("cuda" in places) == torch.cuda.is_available()
    assert there.candidates_["verdict"].tolist() == here.candidates_["verdict"].tolist()
    assert sine_to_span(there.gradient(rows), here.gradient(rows)) < 1e-2


def test_the_default_s_own_networks_train(device):
    paths = flow(sheared_field, uniform(-2, 2, 30, 2), np.linspace(0, 15, 150))
    model = fit(paths, device=device)
    assert model.loss_curve_ and model.candidates_["drift"][0] < 0.01


@pytest.mark.parametrize(
    "name", ["closed_form", "curve", "many_bodies", "nested", "regressor", "grid", "atoms"]
)
def test_a_module_gives_the_same_values_and_derivatives(device, name):
    model = load(ROOT / f"tests/stored/format_5/{name}.skc")
    scaling = model._result.model.scaling
    rows = scaling.center + 0.2 * (scaling.high - scaling.low) * uniform(
        -1, 1, 6, len(scaling.scale)
    )

    def derivatives(where):
        points = torch.tensor(rows, device=where, requires_grad=True)
        values = model.to_torch().to(where)(points)
        (slopes,) = torch.autograd.grad(values.square().sum(), points, create_graph=True)
        (bends,) = torch.autograd.grad(slopes.square().sum(), points)
        return torch.cat([values, slopes, bends], dim=1).detach().cpu()

    np.testing.assert_allclose(derivatives(device), derivatives("cpu"), rtol=1e-8, atol=1e-10)


def test_a_sum_over_neighbours_agrees(device):
    law = load(ROOT / "tests/stored/format_5/atoms.skc")._result.model.outputs[-1]
    law = over(law, lambda atoms: replace(atoms, cutoff=1.5))
    rows = torch.tensor(liquid(1, side=3, rows=4)[0].to_numpy())

    def with_slopes(x):
        views = Views(x := x.clone().requires_grad_())
        values = sum(map(views.total, law.basis.features.items))
        return torch.column_stack([values, *torch.autograd.grad(values.sum(), x)]).detach().cpu()

    here, there = with_slopes(rows), with_slopes(rows.to(device))
    np.testing.assert_allclose(there, here, rtol=1e-8, atol=1e-10)


def test_a_model_from_the_device_opens_without_one(device, table, tmp_path):
    model = fit(table, device=device, method="penalty", **NETWORKS | {"max_iter": 3})
    save(model, tmp_path / "model.skc")
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(model))
    script = """
import pathlib, pickle, torch, skconserve
assert not torch.cuda.is_available()
for model in skconserve.load("model.skc"), pickle.loads(pathlib.Path("model.pickle").read_bytes()):
    print(*model.predict(model.simulate([1.0, 0.5, 0.3], [0, 0.1]))[1])
"""
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": "", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=hidden, capture_output=True, check=True)
    expected = np.tile(model.predict([[1.0, 0.5, 0.3]])[0], 2)
    np.testing.assert_allclose([*map(float, done.stdout.split())], expected, rtol=1e-7)


@pytest.mark.parametrize("options", METHODS)
def test_a_brief_training_agrees_on_every_row(device, table, options):
    """Rounding has no time to lead the two devices to different networks."""
    options = options | {"n_laws": 2, "hidden_layer_sizes": (8, 8), "max_iter": 2}
    here, there = (fit(table, device=d, **options) for d in ("cpu", device))
    np.testing.assert_allclose(there.gradient(table), here.gradient(table), atol=1e-2)
    np.testing.assert_allclose(there.vector_field(table), here.vector_field(table), atol=1e-2)
