"""Atoms with a Gaussian repulsion: its name, the user's term for it, and a push with an offset."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer, plotting
from skconserve._kinds.atoms import grouping

T, R = np.arange(180) * 0.025, sympy.Symbol("r")


def gas(seed, steepness=3, friction=0.0, gain=0.0, side=4):
    """Return noisy rows of atoms in a box of 1.3 times `side`, with pairs of 4*exp(-k r**2)."""
    rng, n, box = np.random.default_rng(seed), side**2, 1.3 * side

    def push(t):
        return gain * (np.sin(2.1 * t + seed) + 0.7 * np.cos(5.3 * t))

    def field(t, y):
        x, v = y.reshape(2, n, 2)
        gaps = x[:, None] - x
        gaps -= box * np.round(gaps / box)
        sizes = 8 * steepness * np.exp(-steepness * np.sum(gaps**2, 2, keepdims=True))
        return np.append(v, np.sum(sizes * gaps, 1) - friction * v + [push(t), 0])

    x = 1.3 * np.indices((side, side)).reshape(2, n).T + rng.uniform(0.4, 0.8, (n, 2))
    v = rng.uniform(0.8, 1.3) * rng.normal(size=(n, 2)) + 0.3 * rng.normal(size=2)
    rows = solve_ivp(field, T[[0, -1]], np.append(x, v), "DOP853", T, rtol=1e-7, atol=1e-8).y.T
    rows += 1e-3 * rng.normal(size=rows.shape)
    rows[:, : 2 * n] %= box
    names = [f"{kind}{axis}{k}" for kind in ("", "v") for k in range(n) for axis in "xy"]
    table = pd.DataFrame(rows, columns=names)
    return table.assign(f=push(T)) if gain else table


def fit(runs, box=5.2, **options):
    return ConservationLawDiscoverer(dt=T[1], box=box, random_state=0, **options).fit(runs)


@pytest.mark.parametrize(("steepness", "friction"), [(2, 0.0), (3, 0.15), (8, 0.0)])
def test_a_narrow_bell_has_its_own_name_without_a_shift(steepness, friction):
    model = fit([gas(seed, steepness, friction) for seed in range(3)])
    assert f"pairs of 4*exp(-{steepness}*r**2)\n" in model.summary()


@pytest.mark.parametrize("offset", [0.5, 7])
def test_the_offset_of_a_push_is_one_constant_of_every_rate(offset):
    runs = [gas(seed, friction=0.2, gain=1) for seed in range(3)]
    model = fit([run.assign(f=run.f + offset) for run in runs], input_columns=["f"])
    assert model.n_laws_ == 3 and "pairs of 4*exp(-3*r**2)" in model.summary()
    assert f"16*f - {16 * offset:g} - 0.2*itself" in model.summary()


@pytest.mark.parametrize("degree", [0, "auto"])
def test_damped_atoms_keep_their_energy_beside_a_term(degree):
    options = {"terms": [sympy.exp(-sympy.Symbol("k") * R**2)], "constants": {"k": 2.0}}
    model = fit([gas(seed, friction=0.15) for seed in range(3)], degree=degree, **options)
    assert model.rates_["value"] == pytest.approx([-0.15], rel=0.01)


def test_each_potential_from_a_term_is_drawn():
    options = {"terms": [sympy.exp(-3 * R**2)], "degree": 0, "species": list("AB" * 8)}
    model = fit([gas(seed) for seed in range(3)], **options)
    for curve in range(3):
        drawn = plotting.CurveDisplay.from_estimator(model, curve=curve)
        np.testing.assert_allclose(drawn.values, 4 * np.exp(-3 * drawn.argument**2), rtol=0.01)


def test_the_level_at_a_cutoff_is_printed_with_few_digits(monkeypatch):
    monkeypatch.setattr(grouping, "NEIGHBOURS", 12)
    model = fit([gas(0, side=7)], box=9.1, terms=[sympy.exp(-3 * R**2)], degree=0)
    assert re.search(r"pairs of \(-0\.00\d{1,5} \+ 4\*exp\(-3\*r\*\*2\)\)", model.summary())
