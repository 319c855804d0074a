"""Small driven systems, as tables."""

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp

x, v, f = sympy.symbols("x v f")
SPRING = {x: v, v: 0.9 * f - 1.6 * x - 0.7 * x**3 - 0.35 * v}
ENERGY, POWER = v**2 + 1.6 * x**2 + 0.35 * x**4, 1.8 * f * v - 0.7 * v**2


def record(field, n_runs=1, duration=50, step=0.05, noise=0.0, hold=0, box=(-1, 1), seed=0):
    """The input f is a sum of waves or, with `hold`, a random value for each so many rows."""
    rng, t = np.random.default_rng(seed), np.arange(0, duration, step)
    velocity = sympy.lambdify([*field, f], [*field.values()])
    rates, phases = rng.uniform(0.3, 3, (2, n_runs, 5)) * [[[1]], [[2]]]
    levels = rng.uniform(-1, 1, (len(t), n_runs))

    def drive(now, row):
        return levels[row // hold] if hold else 0.4 * np.sin(rates * now + phases).sum(1)

    states, size = [rng.uniform(*box, len(field) * n_runs)], hold or len(t)
    for first in range(0, len(t) - 1, size):
        span = t[first : first + size + 1]
        states += [
            *solve_ivp(
                lambda now, s, row=first: np.ravel(
                    velocity(*s.reshape(-1, n_runs), drive(now, row))
                ),
                span[[0, -1]],
                states[-1],
                "DOP853",
                span,
                rtol=1e-11,
                atol=1e-12,
            ).y.T[1:]
        ]
    rows = np.transpose(states).reshape(len(field), -1).T
    rows = rows + noise * rows.std(0) * rng.normal(size=rows.shape)
    return pd.DataFrame(rows, columns=[*map(str, field)]).assign(
        f=np.ravel([*map(drive, t, range(len(t)))], "F"),
        t=np.tile(t, n_runs),
        trajectory=np.arange(n_runs).repeat(len(t)),
    )


def rate_of(model, candidate=0):
    rates = model.rates_
    return sympy.sympify(sum((rates["value"] * rates["term"])[rates["candidate"] == candidate]))


def assert_terms(found, truth, rtol):
    """Both have the same terms, with about the same coefficients."""
    found, truth = (sympy.expand(e).as_coefficients_dict() for e in (found, truth))
    assert set(found) == set(truth)
    np.testing.assert_allclose(
        [float(found[t]) for t in truth], [*map(float, truth.values())], rtol
    )


def path_error(model, run, **more):
    states = run.drop(columns=["f", "t", "trajectory"])
    path = model.simulate(states.iloc[0], run["t"], inputs=run[["f"]], **more)
    return np.abs((path - states) / states.std()).max(axis=None)
