"""The worked example of the manual is a kind of data from outside the package."""

import re
import sys
from functools import partial
from pathlib import Path
from textwrap import indent
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer, plotting
from skconserve._dynamics.match import measured
from skconserve._dynamics.rate_function import RateFunction
from skconserve._field.learning import FieldFit

N, SPRINGS = 7, ((0, 1), (1, 2), (2, 3), (3, 0), (1, 4), (4, 5), (5, 6), (6, 2), (0, 5))
STRETCHES = np.array([np.eye(N)[b] - np.eye(N)[a] for a, b in SPRINGS])
NAMES, T = [f"{kind}{k}" for kind in "xv" for k in range(N)], np.linspace(0, 12, 161)
ENERGY = {"nodes of v**2": 1, "springs of d**2": 1.3, "springs of d**4": 0.3}


@pytest.fixture
def example(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/contributing.md").read_text("utf-8")
    module = ModuleType("network")
    monkeypatch.setitem(sys.modules, "network", module)
    kind, choice, curved = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    module.partial = partial
    exec(f"{kind}{curved}def reader_for(arguments):\n{indent(choice, '    ')}", vars(module))
    read = module.reader_for({"springs": SPRINGS})
    monkeypatch.setattr("skconserve._estimators.laws.reader_for", lambda *_: read)
    return module


def rates(rows, stiffness=1.3, friction=0.0, push=0.0):
    d, v = rows[..., :N] @ STRETCHES.T, rows[..., N : 2 * N]
    return np.concatenate([v, push - (stiffness * d + 0.6 * d**3) @ STRETCHES - friction * v], -1)


def run(seed, gain=0.0, **constants):
    def force(t):
        return np.sin(0.9 * t + seed) + np.sin(2.3 * t + 2 * seed)

    def field(t, y):
        return rates(y, push=gain * force(t), **constants)

    start = np.random.default_rng(seed).normal(0, 0.4, 2 * N)
    rows = solve_ivp(field, T[[0, -1]], start, "DOP853", T, rtol=1e-11, atol=1e-12).y.T
    table = pd.DataFrame(rows, columns=NAMES)
    return table.assign(f=force(T)) if gain else table


def fit(runs, **roles):
    return ConservationLawDiscoverer(dt=T[1], random_state=0, **roles).fit(runs)


def terms_of(model, law):
    table = model.coefficients_
    rows = table["candidate"] == law
    names = (str(term).removeprefix("sum over ") for term in table["term"][rows])
    found = dict(zip(names, table["value"][rows], strict=True))
    return {name: value / found["nodes of v**2"] for name, value in found.items()}


def test_it_finds_the_momentum_and_the_energy(example):
    model, fresh = fit([run(seed) for seed in range(4)]), run(9)
    assert model.n_laws_ == 2 and terms_of(model, 1) == pytest.approx(ENERGY, rel=1e-6)
    assert (
        model.check(fresh)["holds"].all() and not model.check(run(9, friction=0.01))["holds"].any()
    )
    values = model.to_torch()(torch.tensor(fresh.to_numpy()))
    np.testing.assert_allclose(values, model.predict(fresh), atol=1e-10)
    assert "sum over springs" in model.summary()
    with pytest.raises(ValueError, match="equations"):
        model.simulate(fresh.iloc[0], T)


def test_it_takes_a_parameter(example):
    values = np.linspace(0.8, 1.8, 5)
    runs = [run(seed, stiffness=k).assign(k=k) for seed, k in enumerate(values)]
    model, fresh = fit(runs, parameter_columns=["k"]), run(9, stiffness=1.1).assign(k=1.1)
    assert model.n_laws_ == 2 and model.predict(fresh).std(0).max() < 1e-6


def test_it_takes_an_input_and_gets_a_rate(example):
    model = fit([run(seed, 0.3, friction=0.2) for seed in range(3)], input_columns=["f"])
    law = next(k for k, formula in enumerate(model.formulas_) if len(formula.free_symbols) > 2)
    assert terms_of(model, law) == pytest.approx(ENERGY, rel=1e-3)
    loss, supply = sorted(model.rates_["value"][model.rates_["candidate"] == law])
    assert supply / loss == pytest.approx(-0.3 / 0.2, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"terms": [sympy.Symbol("d") ** 4]}])
def test_a_curve_or_a_term_completes_the_energy_and_is_drawn(example, options):
    example.Springs = example.AnySprings
    model = fit([run(seed) for seed in range(4)], **options)
    assert model.n_laws_ == 2 and terms_of(model, 1) == pytest.approx(ENERGY, rel=1e-4)
    assert np.ptp(plotting.CurveDisplay.from_estimator(model).argument) > 1


def test_friction_alone_gives_the_energy_and_its_rate(example):
    model = fit([run(seed, friction=0.1) for seed in range(4)])
    assert model.n_laws_ == 0 and terms_of(model, 0) == pytest.approx(ENERGY, rel=1e-3)
    (loss,), table = model.rates_["value"], model.coefficients_
    kinetic = table["value"][[*map(str, table["term"])].index("sum over nodes of v**2")]
    assert loss / kinetic == pytest.approx(-0.2, rel=1e-3)


def test_a_function_for_its_rates_makes_it_simulate(example):
    def dynamics(self, kept, hints, balances):
        function = RateFunction(rates, scaling=self.dataset.wide_scaling)
        return FieldFit(*measured(function, self.dataset))

    example.Springs.dynamics = dynamics
    model, fresh = fit([run(seed) for seed in range(4)]), run(9)
    np.testing.assert_allclose(model.simulate(fresh.iloc[0], T[:20]), fresh[:20], atol=1e-5)
