"""Fit many tables without laws; exit 1 if more than one in a thousand report one.

python benchmarks/false_laws.py [--fits 1000] [--seed 0] [--jobs 2]

One run cannot tell a law from an attractor, and a derived column is a true relation. So single
runs are short or random, and a relation between derived columns is checked against the truth.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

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
WALKS = ["pure noise", "random walk", "smooth random walk"]
KINDS = [*FLOWS, *WALKS, "tube", "tube", "one short run", "one short run", "near zero", "derived"]
ERRORS = ["none", "white", "relative", "correlated", "rounding", "solver"]


def solve(field: Callable, starts: np.ndarray, t: np.ndarray, error: str) -> np.ndarray:
    if error == "solver":
        runs = [solve_ivp(lambda _, y: field(*y), t[[0, -1]], x, t_eval=t).y.T for x in starts]
        return np.stack(runs)
    shape = starts.T.shape
    solution = solve_ivp(
        lambda _, y: np.ravel(field(*y.reshape(shape))),
        t[[0, -1]],
        starts.T.ravel(),
        "DOP853",
        t,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.reshape(*shape, -1).transpose(1, 2, 0)


def walk(n_sums: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    paths = rng.normal(size=shape)
    for _ in range(n_sums):
        paths = paths.cumsum(1)
    return paths + (n_sums > 0) * rng.normal(size=paths[:, :1].shape) * paths.std()


def draw(kind: str, error: str, rng: np.random.Generator) -> np.ndarray:
    n_runs, n_rows = rng.choice([2, 3, 5, 10, 30]), rng.choice([15, 50, 150, 300])
    if kind == "one short run":
        return walk(rng.integers(3), (1, rng.choice([8, 10, 15, 25, 50]), rng.integers(2, 6)), rng)
    if kind == "near zero":  # amounts over many decades, where a logarithm is steep
        paths = walk(rng.integers(1, 3), (rng.choice([1, n_runs]), n_rows, rng.integers(2, 4)), rng)
        return np.exp(4 * paths / paths.std() - 8)
    if kind == "derived":  # a log with a rescaled column and a total, whose only relations they are
        paths = walk(rng.integers(2), (rng.choice([1, n_runs]), n_rows, 3), rng) + 50
        return np.dstack([paths, 1.5 * paths[..., 0], paths[..., 1] + paths[..., 2]])
    if kind in WALKS:
        return walk(WALKS.index(kind), (n_runs, n_rows, rng.integers(2, 6)), rng)
    field, low, high, duration = FLOWS[kind if kind in FLOWS else rng.choice(list(FLOWS))]
    starts = rng.uniform(low, high, (n_runs, len(low)))
    if kind == "tube":  # all runs start in a small patch
        starts = starts[0] + 0.12 * (rng.uniform(low, high, (24, len(low))) - starts[0])
    return solve(
        field, starts, np.linspace(0, duration * rng.choice([0.2, 1, 1, 2]), n_rows), error
    )


def observe(paths: np.ndarray, error: str, rng: np.random.Generator) -> np.ndarray:
    size, white = rng.choice([0.001, 0.01, 0.03, 0.05, 0.1]), rng.normal(size=paths.shape)
    if error == "rounding":
        return np.char.mod(f"%.{rng.integers(2, 5)}g", paths).astype(float)
    if error == "relative":
        return paths * (1 + size * white)
    if error == "correlated":
        white = lfilter([0.44], [1, -0.9], white, axis=1)
    return paths + (error in ("white", "correlated")) * size * paths.std((0, 1)) * white


def count_false(model: ConservationLawDiscoverer, paths: np.ndarray, kind: str) -> int:
    if kind != "derived" or not model.n_laws_:
        return model.n_laws_
    relations = np.linalg.qr(np.transpose([[1.5, 0, 0, -1, 0], [0, 1, 1, 0, -1]]))[0]
    gradients = model.gradient(paths[0])
    outside = gradients - gradients @ relations @ relations.T
    sines = np.linalg.norm(outside, axis=2) / np.linalg.norm(gradients, axis=2)
    return int(np.sum(~(np.median(sines, axis=0) < 0.1)))


def trial(k: int, seed: int) -> tuple[str, str]:
    """Return the best candidate's verdict, or "false", and then a description of that fit."""
    rng = np.random.default_rng([seed, k])
    kind, error = KINDS[k % len(KINDS)], rng.choice(ERRORS)
    paths = observe(draw(kind, error, rng), error, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many of these tables are too coarse, and say so
        model = ConservationLawDiscoverer(random_state=k).fit(paths)
    if count_false(model, paths, kind):
        return "false", f"table {k}: {kind}, shape {paths.shape}, {error}\n{model.summary()}"
    verdict = str(next(iter(model.candidates_["verdict"]), "rejected"))
    return "a true relation" if verdict == "conserved" else verdict, ""


def main(n_fits: int, seed: int, n_jobs: int) -> int:
    best: Counter[str] = Counter()
    jobs = (delayed(trial)(k, seed) for k in range(n_fits))
    for verdict, text in Parallel(n_jobs, return_as="generator")(jobs):
        best[verdict] += 1
        if text:
            print("FALSE LAW in", text, flush=True)
    print(f"{n_fits} fits; the best candidate was:", dict(best))
    print(f"{best['false']} fits reported a false law")
    return int(best["false"] > 0.001 * n_fits)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    raise SystemExit(main(arguments.fits, arguments.seed, arguments.jobs))
