"""A kind of data from outside the package, with a function for its rates or with no equations."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer
from skconserve._dynamics.match import measured
from skconserve._dynamics.rate_function import RateFunction
from skconserve._field.learning import FieldFit
from skconserve._kinds.sums.fitting import Library
from skconserve._kinds.sums.rows import pooled_scaling
from skconserve._kinds.sums.summed import SummedKind
from skconserve._terms.members import Members

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, TIMES = 6, np.arange(120) / 20
STATES = [f"{name}{k}" for name in "qp" for k in range(N)]


@dataclass(frozen=True)
class Springs(Members):
    size = N
    states = tuple(range(2 * N))

    def label(self, key):
        return "qp"[key[0]]

    def view(self, x):
        return SimpleNamespace(
            variable=lambda key: x[:, key[0] * N : (key[0] + 1) * N],
            weights=lambda _: x.new_ones(()),
        )


def rates(x):
    """Any column after the states is a force on every spring."""
    q, p, force = np.hsplit(x, [N, 2 * N])
    return np.hstack([p, -q - 0.8 * q**3 + force.sum(1, keepdims=True)])


class WithoutEquations(SummedKind):
    def libraries(self):
        q, p = self.variables((0,)), self.variables((1,))
        yield Library("the energy", [(p, p), (q, q), (q, q, q, q)])

    def rate_terms(self):
        return [(self.variables((1,)),)], []


class WithRates(WithoutEquations):
    def dynamics(self, kept, hints, balances):
        dynamics = RateFunction(rates, scaling=self.dataset.wide_scaling)
        return FieldFit(*measured(dynamics, self.dataset))


def run(seed, gain=0.0):
    def force(t):
        return gain * (np.sin(1.3 * t + seed) + np.cos(0.6 * t * (1 + seed / 3)))

    start = np.random.default_rng(seed).normal(size=2 * N)
    path = solve_ivp(
        lambda t, y: rates(np.append(y, force(t))[None])[0],
        TIMES[[0, -1]],
        start,
        "DOP853",
        TIMES,
        rtol=1e-11,
        atol=1e-11,
    )
    table = pd.DataFrame(path.y.T, columns=STATES).assign(t=TIMES)
    return table.assign(f=force(TIMES)) if gain else table


@pytest.fixture
def fit(monkeypatch):
    def fitted(kind, gain=0.0):
        def read(request):
            rows, settings = request.rows(), request.seeded()
            scaling = pooled_scaling(rows.data, np.arange(2 * N).reshape(2, N))
            return kind(Springs(), rows.standardised(scaling, settings), rows.names, settings)

        monkeypatch.setattr("skconserve._estimators.laws.reader_for", lambda *_: read)
        model = ConservationLawDiscoverer(time_column="t", random_state=0)
        model.set_params(input_columns=["f"] if gain else None)
        return model.fit([run(seed, gain) for seed in range(4)])

    return fitted


@pytest.mark.parametrize("gain", [0, 0.5])
def test_a_function_for_the_rates_is_enough_to_simulate(fit, gain):
    model, fresh = fit(WithRates, gain), run(9, gain).head(40)
    assert model.n_laws_ == 1 and "equations match the data's rates" in model.summary()
    exact = rates(fresh.drop(columns="t").to_numpy())
    np.testing.assert_allclose(model.vector_field(fresh), exact, atol=1e-10)
    path = model.simulate(fresh[STATES].iloc[0], fresh.t, inputs=fresh[["f"]] if gain else None)
    np.testing.assert_allclose(path, fresh[STATES], atol=1e-6)
    assert model.equations_ is None


def test_a_kind_without_equations_has_its_laws_and_refuses_to_simulate(fit):
    model, fresh = fit(WithoutEquations), run(9)
    q, p = np.hsplit(fresh[STATES].to_numpy(), 2)
    ratios = model.predict(fresh).ravel() / np.sum(p**2 / 2 + q**2 / 2 + q**4 / 5, axis=1)
    assert np.ptp(ratios) < 1e-8 * abs(ratios[0])
    assert model.check(fresh)["holds"].tolist() == [True] and model.score(fresh) > 0
    assert "No equations of motion" in model.summary() and model.equations_ is None
    with pytest.raises(ValueError, match="No equations of motion"):
        model.vector_field(fresh)
    with pytest.raises(ValueError, match="No equations of motion"):
        model.simulate(fresh[STATES].iloc[0], [0, 1])
