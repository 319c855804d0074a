"""`to_torch`, `latex` and `check` on every kind of law, from every stored format."""

import copy
import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from helpers import fit, uniform, x, y, z
from matplotlib.mathtext import MathTextParser

from skconserve import load
from skconserve._terms.modules.expressions import quantity_of
from skconserve._terms.modules.quantities import column

STORED = Path(__file__).parent.parent / "stored"
MODELS = [p for p in sorted(STORED.glob("*/*.skc")) if not p.name.startswith(("rank", "velocity"))]
each_model = pytest.mark.parametrize("path", MODELS, ids=lambda p: f"{p.parent.name}/{p.stem}")


def opened(path):
    return load(path), pd.DataFrame(json.loads(path.with_suffix(".json").read_text())["rows"])


@each_model
def test_the_module_has_the_values_and_the_gradients(path):
    model, rows = opened(path)
    module = model.to_torch()
    points = torch.tensor(rows[module.columns].to_numpy(), requires_grad=True)
    values, expected = module(points), model.gradient(rows)
    np.testing.assert_allclose(values.detach(), model.predict(rows).reshape(4, -1), rtol=1e-9)
    for k in range(model.n_laws_):
        (slopes,) = torch.autograd.grad(values[:, k].sum(), points, create_graph=True)
        found = slopes.detach()[:, : expected.shape[2]]
        np.testing.assert_allclose(found, expected[:, k], atol=1e-9 * abs(expected[:, k]).max())
        if slopes.requires_grad:
            (bends,) = torch.autograd.grad(slopes.sum(), points, retain_graph=True)
            assert bends.isfinite().all()
    assert module(points.expand(2, 3, *points.shape)).shape == (2, 3, *values.shape)
    assert module(points[0]).shape == (model.n_laws_,)
    assert module(points[:0]).shape == (0, model.n_laws_)
    single = module.float()(points.float()).detach()
    assert single.dtype == torch.float32
    sizes = abs(values.detach().numpy()) + abs(expected) @ model._result.model.scaling.state_scale
    assert np.all(abs(single.numpy() - values.detach().numpy()) < 1e-5 * sizes)
    assert module.to("meta")(points.float().to("meta")).shape == values.shape


@each_model
def test_the_latex_is_short_and_well_formed(path):
    model = load(path)
    assert len(model.latex()) == model.n_laws_
    for text in model.latex():
        assert len(text) < 600 and MathTextParser("path").parse(f"${text}$").width > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_model
def test_a_stored_model_passes_its_own_simulation_and_notices_a_jump(path):
    model, rows = opened(path)
    schema = model._schema
    states, drives = ([schema.names[c] for c in role] for role in (schema.states, schema.drives))
    t = model._result.model.time_scale * np.arange(40)
    inputs = {"inputs": rows[drives].iloc[[0] * 40]} if drives else {}
    run = rows.iloc[[0] * 40].assign(**{"t": t} if "t" in rows else {})
    run[states] = model.simulate(rows.iloc[0], t, **inputs)
    assert model.check(run)["holds"].all()
    start = rows.iloc[0].copy()
    start[states] += 0.2 * model._result.model.scaling.state_scale
    run.iloc[20:, run.columns.get_indexer(states)] = model.simulate(start, t, **inputs)[20:]
    assert not model.check(run)["holds"].all()


def test_the_module_shares_nothing_and_can_be_copied(model, table):
    module, before = model.to_torch(), model.predict(table)
    rows = torch.tensor(table[module.columns].to_numpy())
    for twin in (copy.deepcopy(module), pickle.loads(pickle.dumps(module))):
        np.testing.assert_allclose(twin(rows), before)
    for buffer in module.buffers():
        buffer.zero_()
    np.testing.assert_array_equal(model.predict(table), before)
    assert not list(module.parameters())
    with pytest.raises(ValueError, match="the 3 real numbers"):
        module(rows[:, :2])


def test_the_module_reads_columns_in_the_order_of_the_table(oscillators):
    table = oscillators.frame[["m", "t", "q", "k", "trajectory", "p"]]
    model, rows = fit(table, **oscillators.roles), table[["m", "q", "k", "p"]].to_numpy()[::50]
    np.testing.assert_allclose(model.to_torch()(torch.tensor(rows)), model.predict(rows))


@pytest.mark.parametrize(
    "term",
    [
        sympy.elliptic_k(x / 2) * y,
        sympy.besselj(1, x * y),
        sympy.Piecewise((sympy.sqrt(x - 0.5), x > 0.5), (y**3, True)),
        sympy.Max(x, y, 0.4) ** 2 + abs(x - y) ** 1.5 * sympy.Heaviside(x - 0.3),
        2**x * sympy.atan2(x, y) + sympy.pi,
        sympy.log(3 * x / y) * sympy.sec(x) - sympy.sign(0.5 - y) * sympy.coth(-2 * x) ** -3,
        sympy.Piecewise((x, sympy.Xor(x > 0.5, y > 0.5)), (-sympy.gamma(y), x > 0), (2, True)),
        sympy.exp(sympy.I * x * y) + sympy.exp(-sympy.I * x * y) + sympy.Min(-x, -2 * y),
    ],
    ids=str,
)
@pytest.mark.parametrize("units", [(1.0, 1.0), (1 / 64, 48.0)])
def test_any_term_can_be_differentiated_twice(term, units):
    real = sympy.symbols("x y", real=True)
    term, points = term.subs(dict(zip((x, y), real, strict=True))), uniform(0.1, 0.9, 2, 4)
    values = torch.tensor(points, requires_grad=True)
    symbols = {
        s: partial(column, k, units[k], values[k].detach() / units[k]) for k, s in enumerate(real)
    }
    unit, part, _ = quantity_of(term, symbols)

    def function(values):
        return unit * part(lambda k: values[k] / units[k])

    expected = [complex(term.subs(dict(zip(real, row, strict=True)))).real for row in points.T]
    np.testing.assert_allclose(function(values).detach(), expected)
    assert torch.autograd.gradcheck(function, values, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(function, values)


@pytest.mark.parametrize("shape", [(5, 3), (2, 5, 3)])
def test_a_tensor_that_needs_gradients_is_sent_to_the_module(model, shape):
    rows = torch.ones(shape, requires_grad=True)
    for given in rows, list(rows):
        with pytest.raises(TypeError, match="to_torch"):
            model.predict(given)
    assert model.predict(rows.detach())[0, 0] == pytest.approx(3)


def test_latex_spells_names_and_escapes_text(table):
    names = {"x": "theta_dot", "y": "lamda2", "z": r"50% \input{a_b}$"}
    total, _ = fit(table.rename(columns=names), terms=None).latex()
    assert set(total.split(" + ")) == {
        r"\dot{\theta}",
        r"{\lambda}_{2}",
        r"\text{50\% \textbackslash{}input\{a\_b\}\$}",
    }
    assert fit(table, terms=[x * y * z], degree=0).latex() == [r"x\,y\,z"]


def test_a_sum_is_written_once_and_a_curve_by_name():
    (energy,), (curve,) = (
        load(STORED / f"format_4/{k}.skc").latex() for k in ("many_bodies", "curve")
    )
    assert r"\sum_{\text{10 pairs}}" in energy and energy.count(r"\sqrt") == 1
    assert r"g({\theta})" in curve and " from " in curve
