"""Fit many data sets without laws; exit 1 if any fit reports one.

python benchmarks/false_laws.py [--fits 100] [--seed 0]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer

# name: (field, lower corner of the starts, upper corner, typical duration)
FLOWS: dict[str, tuple[Callable, list[float], list[float], float]] = {
    "damped oscillator": (lambda q, p: (p, -q - 0.1 * p), [-1, -1], [1, 1], 15),
    "weakly damped oscillator": (lambda q, p: (p, -q - 0.02 * p), [-1, -1], [1, 1], 20),
    "damped pendulum": (lambda q, p: (p, -np.sin(q) - 0.08 * p), [-2, -1], [2, 1], 15),
    "double well": (lambda q, p: (p, q - q**3 - 0.2 * p), [-2, -1], [2, 1], 15),
    "van der Pol": (lambda x, y: (y, (1 - x**2) * y - x), [-2, -2], [2, 2], 12),
    "circular limit cycle": (
        lambda x, y: (x - y - x * (x**2 + y**2), x + y - y * (x**2 + y**2)),
        [-1.5, -1.5],
        [1.5, 1.5],
        15,
    ),
    "Brusselator": (lambda x, y: (1 + x**2 * y - 4 * x, 3 * x - x**2 * y), [0.5, 1], [2, 4], 15),
    "logistic predator-prey": (
        lambda x, y: (x * (1 - 0.2 * x - y), y * (x - 1)),
        [0.4, 0.4],
        [2, 2],
        15,
    ),
    "Lorenz": (
        lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3),
        [-10, -10, 10],
        [10, 10, 35],
        5,
    ),
    "Roessler": (
        lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)),
        [-5, -5, 0],
        [5, 5, 1],
        25,
    ),
    "Thomas": (
        lambda x, y, z: (np.sin(y) - 0.2 * x, np.sin(z) - 0.2 * y, np.sin(x) - 0.2 * z),
        [-3] * 3,
        [3] * 3,
        30,
    ),
    "coupled damped oscillators": (
        lambda a, b, u, v: (u, v, b - 2 * a - 0.1 * u, a - 3 * b - 0.05 * v),
        [-1] * 4,
        [1] * 4,
        20,
    ),
}
KINDS = [*FLOWS, "pure noise", "random walk", "smooth random walk"]


def draw(kind: str, n_runs: int, n_rows: int, rng: np.random.Generator) -> np.ndarray:
    if kind not in FLOWS:
        paths = rng.normal(size=(n_runs, n_rows, rng.integers(2, 6)))
        for _ in range(KINDS.index(kind) - len(FLOWS)):
            paths = paths.cumsum(1)
        offset = rng.normal(size=paths[:, :1].shape) * paths.std()
        return paths + offset * (kind != "pure noise")
    field, low, high, duration = FLOWS[kind]
    t = np.linspace(0, duration * rng.choice([0.2, 1, 1, 2]), n_rows)
    starts = rng.uniform(low, high, (n_runs, len(low))).T
    solution = solve_ivp(
        lambda _, y: np.ravel(field(*y.reshape(starts.shape))),
        t[[0, -1]],
        starts.ravel(),
        "DOP853",
        t,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.reshape(*starts.shape, -1).transpose(1, 2, 0)


def main(n_fits: int, seed: int) -> int:
    rng, best = np.random.default_rng(seed), Counter()
    for k in range(n_fits):
        kind = KINDS[k % len(KINDS)]
        n_runs, n_rows = rng.choice([2, 3, 5, 10, 30, 100]), rng.choice([15, 50, 200, 500])
        noise = rng.choice([0, 0.001, 0.01, 0.03, 0.05, 0.1])
        paths = draw(kind, n_runs, n_rows, rng)
        paths += noise * paths.std((0, 1)) * rng.normal(size=paths.shape)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # many of these tables are too coarse, and say so
            model = ConservationLawDiscoverer(random_state=k).fit(paths)
        best[str(next(iter(model.candidates_["verdict"]), "rejected"))] += 1
        if model.n_laws_:
            print(f"FALSE LAW: {kind}, {n_runs} runs of {n_rows} rows, noise {noise}")
            print(model.summary(), flush=True)
    print(f"{n_fits} fits; the best candidate was:", dict(best))
    print(f"{best['conserved']} fits reported a law")
    return int(best["conserved"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    raise SystemExit(main(arguments.fits, arguments.seed))
