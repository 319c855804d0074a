"""Placement, reproducibility and global state."""

import pickle
import time
import traceback
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from helpers import fit, flow, sheared_field, uniform
from media import fit_atoms, fit_fields, kdv, liquid
from torch.overrides import TorchFunctionMode

from skconserve import _compute
from skconserve._compute import Compute
from skconserve._field import network as field_network
from skconserve._kinds.table.solvers import networks
from skconserve._skew_gradient import gauss_newton, polish, tensor_fit, trainer
from skconserve._solve.quotient import rayleigh

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SMALL = {"n_laws": 2, "hidden_layer_sizes": (8, 8), "max_iter": 2}
METHODS = [
    {},
    {"method": "penalty", "init": "random", **SMALL},
    *({"method": method, **SMALL} for method in ("joint", "nested", "penalty")),
]


@pytest.mark.parametrize("options", METHODS)
def test_no_tensor_is_made_off_the_device(noisy_table, options):
    expected = fit(noisy_table, **options)
    with torch.device("meta"):  # a tensor made without device= lands here, and has no values
        model = fit(noisy_table, device="cpu", **options)
    # Equality also shows that one random_state gives one model.
    np.testing.assert_array_equal(model.predict(noisy_table), expected.predict(noisy_table))
    np.testing.assert_array_equal(
        model.vector_field(noisy_table), expected.vector_field(noisy_table)
    )


def test_refinement_makes_no_tensor_off_the_device(monkeypatch):
    for module in (field_network, networks):
        monkeypatch.setattr(module, "_MOST_ROUNDS", 1)
    paths = flow(sheared_field, uniform(-2, 2, 20, 2), np.linspace(0, 15, 150))
    with torch.device("meta"):
        assert len(fit(paths, device="cpu").loss_curve_) == 10  # a round each for law and field


def test_naming_makes_no_tensor_off_the_device():
    paths = flow(lambda q, p: (p, -np.tanh(2 * q)), uniform(-1, 1, 12, 2), np.linspace(0, 12, 150))
    with torch.device("meta"):
        model = fit(paths, device="cpu")
    assert str(model.formulas_) == "[x1**2 + log(cosh(2*x0))]"


def test_a_grid_makes_no_tensor_off_the_device():
    rows = kdv(0) + 0.002 * np.random.default_rng(0).normal(size=(61, 96))
    expected = fit_fields([rows])
    with torch.device("meta"):
        model = fit_fields([rows], device="cpu")
        path = model.simulate(rows[0], [0, 0.1])
    assert model.n_laws_ and model.formulas_ == expected.formulas_
    np.testing.assert_array_equal(path, expected.simulate(rows[0], [0, 0.1]))


def test_a_leak_makes_no_tensor_off_the_device():
    paths = flow(lambda q, p: (p, -q - 0.1 * p), uniform(-1, 1, 8, 2), np.linspace(0, 12, 150))
    expected = fit(paths)
    with torch.device("meta"):
        model = fit(paths, device="cpu")
    assert len(model.rates_["value"])
    np.testing.assert_array_equal(model.rates_["value"], expected.rates_["value"])


class CountTransfers(TorchFunctionMode):
    NAMES = ("item", "cpu", "numpy", "tolist", "__float__", "__int__", "__bool__", "as_tensor")
    count = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.count += function.__name__ in self.NAMES
        return function(*args, **(kwargs or {}))


def transfers(table, **options):
    with CountTransfers() as counter:
        fit(table, method="penalty", **SMALL | options)
    return counter.count


@pytest.mark.parametrize("init", ["search", "random"])
def test_transfers_do_not_grow_with_the_number_of_batches_or_steps(table, init, monkeypatch):
    monkeypatch.setattr(trainer, "_STARTS", 1)
    few = transfers(table, init=init, batch_size=512)  # 5 batches an epoch, and then 25
    for module in (gauss_newton, polish, tensor_fit):
        monkeypatch.setattr(module, "ROUND", 20)
    assert transfers(table, init=init, batch_size=32) == few > 0


def test_an_epoch_from_random_weights_costs_a_few_transfers(table, monkeypatch):
    monkeypatch.setattr(trainer, "_STARTS", 1)
    short, long = (transfers(table, init="random", n_laws=1, max_iter=n) for n in (1, 31))
    assert 0 < long - short <= 5 * 30


@pytest.mark.parametrize("device", ["cuda:99", "meta", "abacus"])
def test_a_missing_device_is_refused_before_the_data_are_read(device):
    with pytest.raises(ValueError, match=f"device='{device}' is not available"):
        fit(np.full((2, 2), np.nan), device=device)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_auto_asks_for_cuda_for_large_networks_only_and_falls_back(table, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit(table).n_laws_ == 2
        assert Compute.on("auto").for_steps(1e7).device.type == "cpu"
    with pytest.warns(UserWarning, match="CUDA is reported but cannot be used"):
        assert Compute.on("auto").for_steps(1e9).device.type == "cpu"


def test_a_worker_chooses_for_itself_unless_the_device_is_named(monkeypatch):
    monkeypatch.setattr(_compute, "_fault", lambda device: None)
    automatic, named = (Compute(torch.device("cuda"), is_automatic=flag) for flag in (True, False))
    assert pickle.loads(pickle.dumps(automatic)).for_work(1).device.type == "cpu"
    assert pickle.loads(pickle.dumps(named)).for_work(1).device.type == "cuda"


def test_threads_take_turns_at_their_first_linear_algebra(monkeypatch):
    cholesky, inside, crowds = torch.linalg.cholesky, [], []

    def slow(matrix):
        inside.append(None)
        time.sleep(0.01)
        crowds.append(len(inside))
        inside.pop()
        return cholesky(matrix)

    monkeypatch.setattr(torch.linalg, "cholesky", slow)
    sent = pickle.dumps(Compute(torch.device("cpu")))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: pickle.loads(sent).for_work(1), range(4)))
    assert crowds == [1] * 4


@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
def test_fit_under_a_callers_context(table, context):
    with context():
        model = fit(table, method="penalty", **SMALL)
    assert model.loss_curve_ == fit(table, method="penalty", **SMALL).loss_curve_


def test_global_state_is_left_alone(table):
    def state():
        numpy_state = np.random.get_state()  # noqa: NPY002
        return (
            torch.get_rng_state().tolist(),
            numpy_state[1].tolist(),
            numpy_state[2],
            np.geterr(),
            torch.get_num_threads(),
            torch.get_default_dtype(),
            list(warnings.filters),
        )

    fit(table, method="penalty", **SMALL)  # Torch's lazy imports add warning filters of their own
    before = state()
    fit(table, method="penalty", random_state=None, **SMALL).simulate([1, 1, 0.9], [0, 0.1])
    assert state() == before


@pytest.mark.parametrize(("n_jobs", "most"), [(None, 2), (2, 9)])
def test_only_a_few_gram_matrices_are_held_at_once(table, monkeypatch, n_jobs, most):
    expected, scatter = fit(table).predict(table), rayleigh._scatter
    made, held = [], []

    def watched(*job):
        result = scatter(*job)
        made.append(weakref.ref(result[0]))
        held.append(sum(matrix() is not None for matrix in made))
        return result

    monkeypatch.setattr(rayleigh, "_JOB_ROWS", len(table) // 100)
    monkeypatch.setattr(rayleigh, "_scatter", watched)
    np.testing.assert_allclose(fit(table, n_jobs=n_jobs).predict(table), expected)
    assert len(made) > 3 * most and max(held) <= most


@pytest.mark.parametrize("share", [0.9, 1.1])
@pytest.mark.parametrize("medium", ["grid", "liquid"])
def test_sums_go_to_cuda_from_ten_million_points_or_pairs(monkeypatch, medium, share):
    """The threshold is lowered in the ratio of these members to a `share` of ten million."""
    if medium == "grid":
        fitted, members = partial(fit_fields, [kdv(0)]), 61 * 96
    else:
        table, box = liquid(0, rows=80)
        fitted, members = partial(fit_atoms, table, box=box), 80 * 25 * 25 / 2
    asked = []

    def is_available():
        asked.append(any(frame.name == "_summed" for frame in traceback.extract_stack()))
        return False

    monkeypatch.setattr(_compute, "_LARGE_WORK", _compute._LARGE_WORK * members / (share * 1e7))
    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    assert fitted().n_laws_ == 3
    assert any(asked) == (share > 1)
