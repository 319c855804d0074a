"""What Torch can do with a law's module: transform, record, copy and narrow it."""

import copy
import io
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy
import torch
from helpers import fit, flow, uniform
from media import evolved, fit_atoms, fit_fields, kdv, liquid, over, slope, smooth
from scipy.special import j1
from torch import func, nn

from skconserve import load
from skconserve._kinds.grid import grid
from skconserve._terms.summands import _module

pytestmark = pytest.mark.filterwarnings(r"ignore:.*torch\.jit\.:DeprecationWarning")
STORED = Path(__file__).parent.parent / "stored/format_5"
Q, P = sympy.symbols("x0 x1")
korteweg_de_vries = cache(kdv)


def swings(force, unit=1.0):
    return unit * flow(lambda q, p: (p, force(q)), uniform(-1, 1, 6, 2), np.linspace(0, 10, 100))


def with_terms(force, *terms, unit=1.0):
    paths = swings(force, unit)
    return fit(paths, terms=[P**2, *terms], degree=0, n_laws=1), paths[:4, 7]


def stored(name):
    model = load(STORED / f"{name}.skc")
    scaling = model._result.model.scaling
    return model, scaling.low + (scaling.high - scaling.low) * uniform(
        0.2, 0.8, 4, len(scaling.low)
    )


def on_medium(model, rows, change):
    """Give the laws another medium, of a kind that would take long to fit."""
    old = model._result.model
    laws = tuple(over(law, change) for law in old.outputs)
    model = copy.copy(model)
    model._result = replace(model._result, model=replace(old, laws=laws, outputs=laws))
    return model, rows


def wave(size=1.0, spacing=0.25):
    model = fit_fields([rows := size * korteweg_de_vries(0)], spacing=spacing)
    assert model.n_laws_ == 3
    return model, rows[::20]


def pendulums():
    """A sine-Gordon field in small units, whose density has a named function."""
    starts = (np.array([smooth((64,), k, 1.5), smooth((64,), k + 9)]) for k in range(2))
    runs = [1e-8 * evolved(lambda s: [s[1], slope(s[0], 2) - np.sin(s[0])], u) for u in starts]
    model = fit_fields(runs, ["u", "v"], spacing=1e-6)
    assert model.formulas_[-1].has(sympy.cos)
    return model, runs[0][::20].reshape(4, -1)


def mixture(length=1.0, speed=1.0):
    kinds = np.arange(16) % 3 // 2
    table, box = liquid(0, side=4, species=kinds, rows=200)
    rows = table.to_numpy() * np.tile([length, length, speed, speed], 16)
    options = {"box": box * length, "dt": 0.04 * length / speed, "species": kinds, "n_laws": 3}
    return fit_atoms(rows, **options), rows[::50]


def opened(medium):
    return replace(medium, axes=tuple(replace(axis, ends=grid.OPEN) for axis in medium.axes))


KINDS = {
    **{name: lambda name=name: stored(name) for name in ("curve", "many_bodies", "nested")},
    "regressor": lambda: stored("regressor"),
    "no law": lambda: (fit(paths := swings(np.negative), degree=1), paths[:4, 7]),
    "special": lambda: with_terms(lambda q: -j1(q), sympy.besselj(0, Q)),
    "cases": lambda: with_terms(
        lambda q: -q - np.maximum(q, 0) ** 1.5,
        Q**2,
        sympy.Piecewise((Q**2.5, Q > 0), (0, True)),
        unit=1e-9,
    ),
    "wave": wave,
    "wave in SI": lambda: wave(1e-8, 3e-10),
    "open in SI": lambda: on_medium(*case("wave in SI"), opened),
    "named density": pendulums,
    "atoms": mixture,
    "atoms in SI": lambda: mixture(3e-10, 160.0),
    "cutoff in SI": lambda: on_medium(*case("atoms in SI"), lambda a: replace(a, cutoff=4.5e-10)),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def case(kind):
    return KINDS[kind]()


def assert_has_the_laws(function, kind, tolerance=1e-10, dtype=torch.float64):
    """Compare values and gradients, in units of each law's change over the data."""
    model, rows = case(kind)
    scale, slopes = model._result.model.scaling.state_scale, model.gradient(rows)
    expected, sizes = model.predict(rows).reshape(len(rows), -1), (abs(slopes) @ scale).max(0)
    x = torch.tensor(rows, dtype=dtype, requires_grad=True)
    values = function(x)
    assert values.dtype == dtype
    np.testing.assert_allclose(
        values.detach().numpy() / sizes, expected / sizes, tolerance, tolerance
    )
    for k, size in enumerate(sizes):
        found = torch.autograd.grad(values[:, k].sum(), x, retain_graph=True)[0].numpy()
        miss = abs(found[:, : len(scale)] - slopes[:, k]) @ scale
        assert np.all(miss < 10 * tolerance * size)


@each_kind
def test_transforms_give_what_autograd_does(kind):
    model, rows = case(kind)
    module, x = model.to_torch(), torch.tensor(rows)
    assert_has_the_laws(func.vmap(module), kind)
    if not model.n_laws_:
        return
    scale, expected = model._result.model.scaling.scale, model.gradient(rows)
    slopes = func.vmap(func.jacrev(module))(x).numpy()[..., : expected.shape[2]]
    assert np.all(abs(slopes - expected) <= 1e-9 * abs(expected).max((0, 2))[:, None])

    def law(steps):
        return module(x[0] + torch.tensor(scale * uniform(-1, 1, 2, len(scale))).T @ steps)[-1]

    zero, steps = x.new_zeros(2), 1e-6 * torch.eye(2, dtype=x.dtype)
    bends = torch.stack([func.grad(law)(h) - func.grad(law)(-h) for h in steps]) / 2e-6
    for outer, inner in [(func.jacfwd, func.jacrev), (func.jacrev,) * 2, (func.jacfwd,) * 2]:
        np.testing.assert_allclose(outer(inner(law))(zero), bends, atol=1e-5 * bends.abs().max())


@each_kind
def test_a_batch_may_be_empty_and_a_gap_spoils_only_its_row(kind):
    model, rows = case(kind)
    module, x = model.to_torch(), torch.tensor(rows)
    for shape in (0,), (2, 0), (0, 3):
        empty = x.new_zeros(*shape, x.shape[1], requires_grad=True)
        assert module(empty).shape == (*shape, model.n_laws_)
        assert torch.autograd.grad(module(empty).sum(), empty)[0].shape == empty.shape
    before, x[1, 0] = module(x), torch.nan
    assert module(x)[1].isnan().all() and module(x)[2:].allclose(before[2:], atol=0)


@each_kind
def test_single_precision_holds_in_any_units(kind):
    with torch.autocast("cpu"):  # which must not reach the law
        module = case(kind)[0].to_torch().float()
        values = module(torch.tensor(case(kind)[1]).float())
    assert values.equal(module(torch.tensor(case(kind)[1]).float()))
    assert_has_the_laws(module, kind, 1e-4, torch.float32)


def test_a_precision_that_cannot_hold_the_law_is_refused():
    model, rows = wave(1e-15)  # whose cubes are below that range
    module, x = model.to_torch(), torch.tensor(rows)
    np.testing.assert_allclose(module(x), model.predict(rows))
    for narrow in module.float, module.double:
        with pytest.raises(ValueError, match="beyond the range of single precision"):
            narrow()(x)
    with pytest.raises(ValueError, match="too few digits"):
        case("wave")[0].to_torch().half()(x)


@pytest.mark.filterwarnings("error::torch.jit.TracerWarning")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "special"])
def test_a_trace_holds_on_other_rows(kind):
    model, rows = case(kind)
    x, file = torch.tensor(rows), io.BytesIO()
    torch.jit.save(torch.jit.trace(model.to_torch(), x[-1:], check_trace=False), file)
    traced = torch.jit.load(io.BytesIO(file.getvalue()))
    with torch.jit.optimized_execution(False):
        assert_has_the_laws(lambda x: traced(x[None])[0], kind)


@pytest.mark.parametrize("kind", ["cases", "wave", "cutoff in SI"])
def test_an_export_holds_on_other_rows_and_leaves_the_model_alone(kind):
    model, rows = case(kind)
    _module.cache_clear()  # as in a new process
    exported = torch.export.export(model.to_torch(), (torch.tensor(rows).flip(0),))
    assert_has_the_laws(exported.module(), kind)


@pytest.mark.parametrize("kind", ["special", "cutoff in SI"])
def test_a_compiled_module_holds_on_other_rows(kind):
    compiled = torch.compile(case(kind)[0].to_torch(), backend="eager")
    compiled(torch.tensor(case(kind)[1]).flip(0).requires_grad_())
    assert_has_the_laws(compiled, kind)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
def test_what_scipy_computes_is_never_frozen():
    model, rows = case("special")
    module, x = model.to_torch(), torch.tensor(rows)
    assert_has_the_laws(torch.jit.trace(module, x[-1:]), "special")
    with pytest.raises(RuntimeError, match="SciPy computes the term with 'besselj'"):
        torch.export.export(module, (x,), strict=False)
    with pytest.raises(RuntimeError, match="SciPy computes"):
        func.linearize(module, x)


@each_kind
def test_the_buffers_are_the_whole_law(kind):
    model = case(kind)[0]
    with torch.inference_mode():
        module = model.to_torch()
    assert_has_the_laws(pickle.loads(pickle.dumps(module)), kind)
    twin = copy.deepcopy(pickle.loads(pickle.dumps(model)).to_torch())
    for buffer in twin.buffers():
        buffer.zero_()
    twin.load_state_dict(module.state_dict())
    assert_has_the_laws(twin, kind)


@pytest.mark.parametrize(("donor", "other"), [("wave in SI", "wave"), ("atoms in SI", "atoms")])
def test_a_state_dict_brings_its_spacing_its_box_and_its_units(donor, other):
    outer = nn.Sequential(case(other)[0].to_torch())
    outer.load_state_dict(nn.Sequential(case(donor)[0].to_torch()).state_dict())
    assert_has_the_laws(outer, donor)


@pytest.mark.parametrize("strict", [True, False])
def test_a_state_dict_of_another_formula_or_of_a_part_is_refused(strict):
    ours, theirs = (
        with_terms(force, term)[0].to_torch()
        for force, term in [
            (lambda q: -np.sin(q), sympy.cos(Q)),
            (lambda q: -np.sinh(q), sympy.cosh(Q)),
        ]
    )
    before, state = copy.deepcopy(ours.state_dict()), theirs.state_dict()
    assert {k: v.shape for k, v in before.items()} == {k: v.shape for k, v in state.items()}
    for given in state, {k: 2 * v for k, v in before.items() if k != "fingerprint"}:
        with pytest.raises(RuntimeError, match="does not hold a whole law"):
            ours.load_state_dict(given, strict=strict)
    assert all(before[k].equal(v) for k, v in ours.state_dict().items())
    with pytest.raises(RuntimeError, match="does not hold a whole law"):
        case("open in SI")[0].to_torch().load_state_dict(
            case("wave")[0].to_torch().state_dict(), strict=strict
        )
