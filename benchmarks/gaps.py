"""Time and memory against rows, and counts, for tables with gaps.

python benchmarks/gaps.py
"""

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import fit, header, row
from sklearn.utils import Bunch

from skconserve import datasets

Pattern = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Which cells are measured, by their row and their column.
PATTERNS: dict[str, Pattern] = {
    "whole": lambda rows, _: rows >= 0,
    "5% missing": lambda rows, _: np.random.default_rng(0).random(rows.shape) > 0.05,
    "60% missing": lambda rows, _: np.random.default_rng(0).random(rows.shape) > 0.6,
    "in turn": lambda rows, columns: rows % rows.shape[1] == columns,
}
SYSTEMS = {
    "Lotka-Volterra": datasets.make_lotka_volterra,
    "pendulum": datasets.make_pendulum,
    "oscillator that leaks 0.5%": partial(datasets.make_damped_oscillator, 0.005),
}


def with_gaps(data: Bunch, pattern: Pattern) -> Bunch:
    states: pd.DataFrame = data.frame[data.state_columns]
    frame = data.frame.assign(**states.where(pattern(*np.indices(states.shape))))
    return Bunch(**data | {"frame": frame})


def cost(data: Bunch) -> tuple[float, float]:
    """Return the best of three fits' seconds, and the most MB that a fit allocates in NumPy."""
    seconds = min(fit(data, nan_policy="interpolate")[1] for _ in range(3))
    tracemalloc.start()
    fit(data, nan_policy="interpolate")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of outliers
    header("System: true count", *PATTERNS)
    for name, make in SYSTEMS.items():
        tables = [make(n_trajectories=20, noise=noise, random_state=3) for noise in (0, 0.01, 0.05)]
        counts = (
            " ".join(str(fit(with_gaps(t, p), nan_policy="interpolate")[0].n_laws_) for t in tables)
            for p in PATTERNS.values()
        )
        row(f"{name}: {tables[0].n_laws}", *counts)

    header("Gaps", "Fit (s)", "At ten times the rows", "Memory (MB)", "At ten times the rows")
    small, large = (
        datasets.make_lotka_volterra(n_trajectories=n, noise=0.01, random_state=0)
        for n in (100, 1000)
    )
    for name in list(PATTERNS)[1:]:
        few, many = (cost(with_gaps(data, PATTERNS[name])) for data in (small, large))
        times = np.divide(many, few)
        row(name, f"{few[0]:.1f}", f"{times[0]:.1f} times", round(few[1]), f"{times[1]:.1f} times")
