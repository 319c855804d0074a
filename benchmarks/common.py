"""The figures that the benchmarks share. All are taken on fresh runs without noise."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skconserve import ConservationLawDiscoverer, ExtrapolationWarning, datasets

OUTPUT = Path(__file__).parent / "output"
PAPER = {
    "oscillator": datasets.make_harmonic_oscillator,
    "Henon-Heiles": datasets.make_henon_heiles,
    "Lorenz": datasets.make_conservative_lorenz,
    "Lotka-Volterra": datasets.make_lotka_volterra,
    "two vortices": datasets.make_point_vortices,
}
OTHERS = {
    "pendulum": datasets.make_pendulum,
    "Kepler": datasets.make_kepler,
    "damped oscillator": datasets.make_damped_oscillator,
}

# Fresh starts now and then go where the field is a guess; the figures show what that costs.
warnings.filterwarnings("ignore", category=ExtrapolationWarning)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def fit(data: Bunch, **options: Any) -> tuple[ConservationLawDiscoverer, float]:
    """Fit without the hint of point_columns, which neither the paper nor a peer has."""
    model = ConservationLawDiscoverer(
        **data.roles | {"point_columns": None, "random_state": 0} | options
    )
    return timed(lambda: model.fit(data.frame))


def runs(data: Bunch) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, and the states and parameters with shape (runs, times, columns)."""
    t = data.frame["t"].unique()
    return t, data.frame.iloc[:, 2:].to_numpy().reshape(-1, len(t), data.frame.shape[1] - 2)


def drift(model: ConservationLawDiscoverer, fresh: Bunch) -> float:
    """Return the median run's distance from its level set, in deviations, for the worst law."""
    paths = runs(fresh)[1]
    scale = fresh.frame[fresh.state_columns].std().to_numpy()
    values = model.predict(paths).reshape(*paths.shape[:2], -1)
    slopes = ((model.gradient(paths) * scale) ** 2).sum(2).reshape(values.shape)
    return (
        np.median(values.std(1) / np.sqrt(slopes.mean(1)), axis=0).max() if values.size else np.nan
    )


def path_error(simulate: Callable[..., np.ndarray], fresh: Bunch, horizon: float = 5) -> float:
    """Return the median run's root mean square miss up to `horizon`, in deviations."""
    (t, paths), d = runs(fresh), len(fresh.state_columns)
    scale, n = paths[..., :d].std((0, 1)), np.sum(t <= horizon)
    miss = (simulate(paths[:, 0, :d], t[:n], paths[:, 0, d:]) - paths[:, :n, :d]) / scale
    miss = np.where(np.abs(miss) < 1e100, miss, np.inf)  # a blow-up
    return np.median(np.sqrt((miss**2).mean((1, 2))))


def row(*cells: Any) -> None:
    """Print a row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{c:.0e}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))
