"""Time, memory and path error against the number of bodies, and systems that have no law.

python benchmarks/many_bodies.py
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import comb
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import header, row, timed
from memory import with_peak
from scale import solve

from skconserve import ConservationLawDiscoverer

SIZES = 6, 12, 24, 48
RUNS, FRESH, DURATION = 60, 10, 8.0
System = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, list[str]]


def particles(n: int, rng: np.random.Generator, friction: float = 0.0) -> System:
    """Charges that repel each other, in a flat trap that is neither round nor harmonic."""

    def field(state: np.ndarray) -> np.ndarray:
        q, v = state.reshape(2, n, 2, -1)
        gaps = q[:, None] - q
        squares = (gaps**2).sum(2, keepdims=True) + np.eye(n)[..., None, None]
        force = (0.5 * gaps * squares**-1.5).sum(1) - q * [[1.0], [1.5]] - q**3 / 5
        return np.concatenate([v, force - friction * v]).reshape(state.shape)

    # A sunflower's spiral keeps the starts apart.
    turn, radius = 2.4 * np.arange(n), np.sqrt((np.arange(n) + 0.5) / n) * (n / 4) ** 0.3
    places = np.ravel(radius * [np.cos(turn), np.sin(turn)], order="F")
    starts = np.append(places, 0 * places) + rng.uniform(-0.1, 0.1, (RUNS + FRESH, 4 * n))
    starts[:, 2 * n :] *= rng.uniform(1, 6, (len(starts), 1))
    return field, starts, [f"{v}{axis}{k}" for v in ("", "v") for k in range(n) for axis in "xy"]


def chain(n: int, rng: np.random.Generator, friction: float = 0.0) -> System:
    """An open row of pendula with stiffening springs between them."""

    def field(state: np.ndarray) -> np.ndarray:
        q, v = state[:n], state[n:]
        stretch = np.diff(q, axis=0)
        force = np.diff(np.sinh(stretch), axis=0, prepend=0, append=0) - 1.5 * np.sin(q)
        return np.vstack([v, force - friction * v])

    starts = rng.uniform(-1, 1, (RUNS + FRESH, 2 * n)) * rng.uniform(0.5, 1, (RUNS + FRESH, 1))
    return field, starts, [f"{kind}{k}" for kind in "qv" for k in range(n)]


def fitted(paths: np.ndarray, names: list[str]) -> ConservationLawDiscoverer:
    table = pd.DataFrame(paths.reshape(-1, len(names)), columns=names)
    table["run"] = np.repeat(range(len(paths)), paths.shape[1])
    step = DURATION / (paths.shape[1] - 1)
    with warnings.catch_warnings(action="ignore"):
        return ConservationLawDiscoverer(dt=step, trajectory_column="run", random_state=0).fit(
            table
        )


def measure(make: Callable[..., System], n: int) -> list[object]:
    field, starts, names = make(n, np.random.default_rng(n))
    paths = solve(field, starts, DURATION)
    (model, seconds), peak = with_peak(partial(timed, partial(fitted, paths[:RUNS], names)))
    t, fresh = np.linspace(0, DURATION, paths.shape[1]), paths[RUNS:]
    simulated, simulating = timed(partial(model.simulate, fresh[:, 0], t))
    errors = np.sqrt((((simulated - fresh) / paths.std((0, 1))) ** 2).mean((1, 2)))
    forms = ", ".join(model.candidates_["form"][: model.n_laws_])
    figures = f"{seconds:.1f}", round(peak), f"{np.median(errors):.0e}", f"{simulating:.1f}"
    return [model.n_laws_, forms, *figures]


if __name__ == "__main__":
    header(
        "System",
        "Bodies",
        "Pairs that interact",
        "Laws (1 is right)",
        "Form",
        "Fit (s)",
        "Peak of the process (MB)",
        "Path error",
        "Simulate (s)",
    )
    for make in particles, chain:
        for n in SIZES:
            # A process of its own, so that one fit's memory is not counted in the next.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                pairs = comb(n, 2) if make is particles else n - 1
                row(make.__name__, n, pairs, *pool.submit(measure, make, n).result())

    header("System with no law", "Laws, exact", "Laws, 1% noise")
    rng = np.random.default_rng(1)
    tables = {
        "100 random walks": (
            rng.normal(size=(RUNS, 200, 100)).cumsum(1),
            [f"u{k}" for k in range(100)],
        )
    }
    for make in particles, chain:
        for friction in 0.003, 0.03, 0.3:
            field, starts, names = make(12, rng, friction)
            tables[f"{make.__name__}, 12, friction {friction}"] = (
                solve(field, starts, DURATION),
                names,
            )
    for name, (paths, names) in tables.items():
        noise = 0.01 * paths.std((0, 1)) * rng.normal(size=paths.shape)
        row(name, *(fitted(seen, names).n_laws_ for seen in (paths, paths + noise)))
