"""The paper's three methods."""

import numpy as np
import pytest
from helpers import (
    assert_kept,
    assert_skew_gradient_form,
    finite_differences,
    fit,
    flow,
    lotka_volterra,
    sine_to_span,
    uniform,
)
from sklearn.exceptions import ConvergenceWarning

from skconserve import datasets

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"hidden_layer_sizes": (32, 32), "max_iter": 150, "learning_rate": 0.01}
TINY = {"method": "penalty", "hidden_layer_sizes": (8,), "max_iter": 2}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "joint", "n_laws": 2},
        {"method": "nested"},
        {"method": "penalty"},
        {"method": "penalty", "discrete_gradient": "coordinate_increment"},
    ],
)
def test_lotka_volterra(table, options):
    model = fit(table, **QUICK, **options)
    assert model.candidates_["verdict"].tolist() == ["conserved"] * 2
    assert model.formulas_ == [None, None]
    assert model.n_iter_ == len(model.loss_curve_) > 10
    assert model.loss_curve_[-1] < 1e-3  # of a squared velocity

    rows, t = table[["x", "y", "z"]].to_numpy()[::100], np.linspace(0, 1, 11)
    truth = finite_differences(lambda r: np.column_stack([r.sum(1), r.prod(1)]), rows, 3)
    assert sine_to_span(model.gradient(rows), truth) < 0.05
    assert_skew_gradient_form(model, rows)
    paths = model.simulate(rows, t)
    assert np.median(np.abs(paths - flow(lotka_volterra, rows, t)).max((1, 2))) < 0.05
    assert_kept(model, paths)


@pytest.mark.parametrize("method", ["nested", "penalty"])
@pytest.mark.parametrize("damping", [0.1, 0.001])
def test_a_quantity_that_leaks_is_no_law_however_well_a_network_follows_it(method, damping):
    table = datasets.make_damped_oscillator(damping, n_trajectories=15, random_state=0).frame
    model = fit(table, method=method, **QUICK | {"max_iter": 20})
    assert model.n_laws_ == 0
    assert model.loss_curve_
    np.testing.assert_allclose(
        model.vector_field([[0.5, 0.2]]), [[0.2, -0.5 - 0.2 * damping]], atol=1e-6
    )


def test_a_start_far_from_the_runs_meets_no_singularity(table):
    model = fit(table, method="joint", n_laws=2, **QUICK | {"max_iter": 30})
    with pytest.warns(UserWarning, match="outside the training region"):
        assert_kept(model, model.simulate([[-1, 0.1, 0.1]], [0, 0.1]))


def test_an_unfinished_network_warns_and_is_no_law(table):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        assert fit(table, **TINY | {"max_iter": 1}).n_laws_ == 0


def test_training_stops_early():
    paths = flow(lambda q, p: (p, -q), uniform(-1, 1, 8, 2), np.linspace(0, 6, 60))
    model = fit(paths, method="nested", hidden_layer_sizes=8, max_iter=5000, learning_rate=0.02)
    assert model.n_laws_ == 1
    assert model.n_iter_ < 2000


def test_alpha_turns_gradients_apart(table):
    def overlap(alpha):
        options = QUICK | {"max_iter": 25}
        g = (
            fit(table, method="penalty", n_laws=2, alpha=alpha, **options).gradient(table)
            * table.std().to_numpy()[2:]
        )
        return np.mean((g[:, 0] * g[:, 1]).sum(1) ** 2)

    assert overlap(1000) < overlap(0) / 3


def test_table_one_sizes_and_the_progress_bar(table, capsys):
    fit(table, **TINY, n_laws=1)
    assert capsys.readouterr().err == ""
    model = fit(table, **TINY | {"hidden_layer_sizes": (40,) * 6}, n_laws=1, verbose=True)
    assert "law 1" in capsys.readouterr().err
    assert [layer.shape[1] for layer in model._result.model.laws[0].layers] == [40] * 6 + [1]


def test_joint_needs_the_number_of_laws(table):
    with pytest.raises(ValueError, match="n_laws"):
        fit(table, method="joint")


def test_random_weights_need_no_basis(table):
    model = fit(table, method="penalty", init="random", degree=1, **QUICK | {"max_iter": 80})
    assert model.candidates_["verdict"].tolist() == ["conserved"] * 2
    rows = table[["x", "y", "z"]].to_numpy()[::100]
    assert sine_to_span(model.gradient(rows), np.stack([1 + 0 * rows, 1 / rows], axis=1)) < 0.05
    assert model.equations_ is None


def test_a_formula_vouches_for_its_network_where_no_run_returns():
    t = np.linspace(0, 3, 60)
    paths = flow(lambda a, b: (-a * b, a * b - 0.4 * b), uniform(0.5, 1.5, 30, 2), t)
    assert fit(paths, method="nested", **QUICK | {"max_iter": 60}).n_laws_ == 1


def test_random_weights_find_no_law_in_a_leak():
    table = datasets.make_damped_oscillator(0.01, n_trajectories=15, random_state=0).frame
    assert fit(table, method="nested", init="random", **QUICK | {"max_iter": 30}).n_laws_ == 0


@pytest.mark.parametrize(("d", "n_laws"), [(30, 10), (26, 24)])
def test_a_huge_tensor_is_refused(d, n_laws):
    with pytest.raises(ValueError, match="limit is 2000"):
        fit(uniform(0, 1, 50, d), method="joint", n_laws=n_laws)


def test_a_small_tensor_does_not_read_the_velocity_from_a_noisy_step(noisy_table):
    model = fit(noisy_table, **TINY | {"max_iter": 50}, init="random", n_laws=1)
    rows = noisy_table[["x", "y", "z"]][::20]
    truth = np.transpose(lotka_volterra(*rows.to_numpy().T))
    assert np.median(np.abs(model.vector_field(rows) - truth)) < 0.05 * np.abs(truth).mean()
