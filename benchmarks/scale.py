"""Time and memory against rows and states, and the speed of simulation.

python benchmarks/scale.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import OTHERS, PAPER, fit, header, row, runs, timed
from memory import with_peak
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer, datasets


def solve(field: Callable, starts: np.ndarray, duration: float) -> np.ndarray:
    t, shape = np.linspace(0, duration, 200), starts.T.shape
    solution = solve_ivp(
        lambda _, y: field(y.reshape(shape)).ravel(),
        t[[0, -1]],
        starts.T.ravel(),
        "DOP853",
        t,
        rtol=1e-11,
        atol=1e-13,
    )
    return solution.y.reshape(*shape, -1).transpose(1, 2, 0)


def large_systems() -> dict[str, tuple[np.ndarray, int]]:
    rng = np.random.default_rng(0)
    a, b, c = (np.arange(25) + np.array([[0], [2], [5]])) % 30  # reactions a + b <-> c
    change, rates = (
        (np.eye(30)[c] - np.eye(30)[a] - np.eye(30)[b]).T,
        rng.uniform(0.3, 1.5, (2, 25, 1)),
    )

    def reactions(x: np.ndarray) -> np.ndarray:
        return change @ (rates[0] * x[a] * x[b] - rates[1] * x[c])

    def springs(x: np.ndarray) -> np.ndarray:
        return np.vstack([x[10:], np.diff(x[:10], n=2, axis=0, prepend=0, append=0)])

    def advection(x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0)

    return {
        "30 species, 25 reactions": (solve(reactions, rng.uniform(0.2, 2, (100, 30)), 4), 5),
        "10 masses on linear springs (20 states)": (
            solve(springs, rng.uniform(-1, 1, (100, 20)), 20),
            10,
        ),
        "inviscid Lorenz-96 chain (20 states)": (
            solve(advection, rng.uniform(-1, 1, (100, 20)), 10),
            1,
        ),
    }


if __name__ == "__main__":
    header(
        "System", "Fit (s)", "Peak of the process (MB)", "Simulate 40 starts for 1,000 steps (s)"
    )
    for name, make in (PAPER | OTHERS).items():
        data = make(random_state=0)
        (model, seconds), peak = with_peak(partial(fit, data))
        (t, paths), d = runs(data), len(data.state_columns)
        simulation = timed(
            partial(model.simulate, paths[:40, 0, :d], t[1] * np.arange(1001), paths[:40, 0, d:])
        )[1]
        row(name, f"{seconds:.1f}", round(peak), f"{simulation:.1f}")

    header("System", "Laws found / true", "Fit (s)")
    for name, (paths, count) in large_systems().items():
        model, seconds = timed(partial(ConservationLawDiscoverer(random_state=0).fit, paths))
        row(name, f"{model.n_laws_} / {count}", f"{seconds:.1f}")

    header(
        "Rows of Lotka-Volterra",
        "Laws",
        "Input (MB)",
        "Fit (s)",
        "Peak of the process (MB)",
        "Predict (s)",
    )
    for n_runs in (200, 2000):
        data = datasets.make_lotka_volterra(n_trajectories=n_runs, random_state=0)
        (model, seconds), peak = with_peak(partial(fit, data))
        prediction = timed(partial(model.predict, data.frame))[1]
        size = data.frame.memory_usage().sum() / 1e6
        row(
            f"{len(data.frame):,}",
            model.n_laws_,
            round(size),
            f"{seconds:.1f}",
            round(peak),
            f"{prediction:.2f}",
        )
