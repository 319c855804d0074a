"""Simulation against PySINDy, which is tuned on separate noise-free runs; ours is not tuned.

python benchmarks/against_pysindy.py
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from math import comb
from typing import Any

import numpy as np
import pysindy
from common import OTHERS, PAPER, fit, header, path_error, row, runs, timed
from harder_fields import contests
from sklearn.utils import Bunch

TITLES = (
    "System",
    "Noise",
    "Fit (s)",
    "PySINDy (all trials)",
    "Path error",
    "PySINDy",
    "Drift of true laws",
    "PySINDy",
)
LONG_RUN = 100
WINDOWS, HALF_WINDOW = 4000, 20  # of the weak form: how many in all, and the rows to each side


def library(degree: int, has_waves: bool) -> Any:
    polynomials = pysindy.PolynomialLibrary(degree)
    return polynomials + pysindy.FourierLibrary(1) if has_waves else polynomials


def field_of(model: pysindy.SINDy, degree: int, has_waves: bool) -> Callable:
    """Return the fitted right-hand sides as a function of rows; `predict` is far slower."""
    weights = model.coefficients().T
    powers = np.asarray(library(degree, False).fit(np.ones((2, weights.shape[1]))).powers_)
    used, waves = weights[: len(powers)].any(1), weights[len(powers) :]
    powers, weights = powers[used], weights[: len(powers)][used]

    def field(z: np.ndarray) -> np.ndarray:
        velocity = (z[:, None] ** powers).prod(2) @ weights
        if has_waves:  # in FourierLibrary's order: a sine and a cosine, column by column
            velocity += np.stack([np.sin(z), np.cos(z)], axis=2).reshape(len(z), -1) @ waves
        return velocity

    return field


def integrate(
    velocity: Callable, x0: np.ndarray, t: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    """Integrate all starts at once with classical Runge-Kutta steps of at most 0.025."""

    def field(x: np.ndarray) -> np.ndarray:
        return velocity(np.hstack([x, parameters]))[:, : x.shape[1]]

    path = [x := x0]
    with np.errstate(all="ignore"):
        for span in np.diff(t):
            n = int(np.ceil(span / 0.025))
            for _ in range(n):
                slopes = [field(x)]
                for share in (0.5, 0.5, 1):
                    slopes.append(field(x + share * span / n * slopes[-1]))
                x = x + span / n * np.average(slopes, axis=0, weights=[1, 2, 2, 1])
            path.append(x)
    return np.stack(path, axis=1)


def tune(data: Bunch, validation: Bunch, is_noisy: bool) -> tuple[Callable, float, float]:
    """Return the best simulator, the seconds of its fit, and those of all fits."""
    t, paths = runs(data)
    smoother = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": 15, "polyorder": 5})
    derivative = smoother if is_noisy else pysindy.FiniteDifference(order=6)
    has_waves, trials = bool(data.roles["angle_columns"]), []
    for degree, is_weak in product([1, 2, 3, 4, 5], {False, is_noisy}):
        # Whole runs are left out until the regression has at most 10 million entries.
        some = paths[:: 1 + paths[..., 0].size * comb(paths.shape[2] + degree, degree) // 10**7]
        for threshold in (0.0, 0.001, 0.03):
            terms = library(degree, has_waves)
            if is_weak:
                np.random.seed(0)  # noqa: NPY002 (PySINDy places its windows with this generator)
                terms = pysindy.WeakPDELibrary(
                    terms, spatiotemporal_grid=t, K=WINDOWS // len(some), H_xt=HALF_WINDOW * t[1]
                )
            model = pysindy.SINDy(
                optimizer=pysindy.STLSQ(threshold=threshold, alpha=1e-8),
                feature_library=terms,
                differentiation_method=derivative,
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the parameters' equations are rightly empty
                seconds = timed(partial(model.fit, list(some), t=t[1]))[1]
            simulate = partial(integrate, field_of(model, degree, has_waves))
            trials.append((path_error(simulate, validation), seconds, simulate))
    _, seconds, simulate = min(trials, key=lambda trial: trial[0])
    return simulate, seconds, sum(trial[1] for trial in trials)


def long_drift(simulate: Callable, fresh: Bunch) -> float | str:
    """Return how far the true laws move over a long run, relative to their spread."""
    if not fresh.n_laws:
        return "-"
    starts, d = runs(fresh)[1][:, 0], len(fresh.state_columns)
    try:
        ends = simulate(starts[:, :d], np.array([0, LONG_RUN]), starts[:, d:])[:, -1]
    except RuntimeError:
        return "failed"
    before = fresh.laws(starts)
    with np.errstate(all="ignore"):
        change = np.abs(fresh.laws(np.hstack([ends, starts[:, d:]])) - before) / before.std(0)
    return np.median(np.nan_to_num(change, nan=np.inf, posinf=np.inf), axis=0).max()


def contest(name: str, make: Callable[..., Bunch], noise: float) -> bool:
    """Print one row, and tell whether our path error is the smaller."""
    data = make(noise=noise, random_state=0)
    validation, fresh = (make(n_trajectories=20, random_state=seed) for seed in (1, 2))
    ours, seconds = fit(data)
    theirs, one, every = tune(data, validation, noise > 0)
    errors = [path_error(simulate, fresh) for simulate in (ours.simulate, theirs)]
    drifts = [long_drift(simulate, fresh) for simulate in (ours.simulate, theirs)]
    row(name, f"{noise:.0%}", f"{seconds:.1f}", f"{one:.1f} ({every:.0f})", *errors, *drifts)
    return errors[0] < errors[1]


if __name__ == "__main__":
    header(*TITLES)
    cases = [(*system, noise) for noise in (0, 0.01) for system in (PAPER | OTHERS).items()]
    losses = [case for case in cases if not contest(*case)]
    print(f"\nThe smaller path error in {len(cases) - len(losses)} of {len(cases)} cases")
    print("\nThe losses again, on data from an accurate integrator:")
    header(*TITLES)
    for name, make, noise in losses:
        contest(name, partial(make, integrator="accurate"), noise)
    contests()
