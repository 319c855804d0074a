"""Fields and atoms: the count of laws, time and memory against size, and the path error.

python benchmarks/continua.py [counts] [size] [paths] [--seed 0]
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from time import sleep

import numpy as np
from common import header, row, timed
from media import DT, kdv, lawson_step, liquid, wave
from memory import with_peak
from scipy.ndimage import gaussian_filter

from skconserve import ConservationLawDiscoverer

EQUATIONS = {
    "Korteweg-de Vries": partial(wave, lambda ik: -0.43 * ik**3, 2.3),
    "Burgers": partial(wave, lambda ik: 0.11 * ik**2, 1.4),
    "Kuramoto-Sivashinsky": partial(wave, lambda ik: -0.9 * ik**2 - 0.8 * ik**4, 1.2),
}
POINTS, HORIZON = 200, 41  # and rows that are simulated


def on_a_grid(n: int) -> dict:
    return {"grid_columns": {"u": np.arange(n)}, "spacing": 0.2}


def random_field(n: int, seed: int) -> np.ndarray:
    return gaussian_filter(np.random.default_rng(seed).normal(size=(81, n)), 5, mode="wrap")


def counts(seed: int) -> None:
    """KdV has three laws up to its energy, and a fourth of order 6."""
    systems = {
        "KdV": (kdv, 3, 4),
        "viscous KdV": (partial(wave, lambda ik: 0.004 * ik**2 - 0.43 * ik**3, 2.3), 1, 1),
        "damped KdV": (partial(wave, lambda ik: -0.006 - 0.43 * ik**3, 2.3), 0, 0),
        "smooth random fields": (random_field, 0, 0),
    }
    header("System", "Laws", "Tables", "Too few", "Too many")
    rng = np.random.default_rng(seed)
    for name, (make, least, most) in systems.items():
        found = []
        for n_runs, noise, _ in product((1, 3), (0, 0.001, 0.01), range(5)):
            runs = [make(POINTS, rng.integers(2**31)) for _ in range(n_runs)]
            seen = [u + noise * u.std() * rng.normal(size=u.shape) for u in runs]
            found.append(ConservationLawDiscoverer(dt=DT, **on_a_grid(POINTS)).fit(seen).n_laws_)
        wrong = sum(n < least for n in found), sum(n > most for n in found)
        row(name, " or ".join(map(str, sorted({least, most}))), len(found), *wrong)


def measured(rows: np.ndarray, options: dict) -> tuple[int, float, float]:
    """Return the laws, the seconds, and the megabytes that the fit adds to the process."""
    before, model = with_peak(lambda: sleep(0.1))[1], ConservationLawDiscoverer(dt=DT, **options)
    (_, seconds), peak = with_peak(lambda: timed(lambda: model.fit(rows)))
    return model.n_laws_, seconds, peak - before


def size(seed: int) -> None:
    header("System", "Rows", "Laws", "Fit (s)", "Memory (MB)")
    cases = [(f"KdV on {n:,} points", kdv(n, seed), on_a_grid(n)) for n in (1000, 10_000, 100_000)]
    for side in (5, 11):
        rows, box = liquid(side, seed)
        cases.append((f"{side**3:,} atoms", rows, {"box": [box] * 3}))
    for name, rows, options in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            n_laws, seconds, memory = fresh.submit(measured, rows, options).result()
        row(name, len(rows), n_laws, f"{seconds:.1f}", f"{memory:.0f}")


def miss(simulate: Callable[[np.ndarray, np.ndarray], np.ndarray], truth: np.ndarray) -> float:
    path = simulate(truth[0], DT * np.arange(HORIZON))
    return float(np.nan_to_num(np.std(path - truth[:HORIZON]) / truth.std(), nan=np.inf))


def pysindy_models(runs: list[np.ndarray]) -> list[Callable[[np.ndarray, np.ndarray], np.ndarray]]:
    """Fit its PDE library, plain and in weak form, at three thresholds. It has no solver."""
    import pysindy as ps

    x, t = 0.2 * np.arange(POINTS), DT * np.arange(len(runs[0]))
    shared = {
        "function_library": ps.PolynomialLibrary(2, include_bias=False),
        "derivative_order": 4,
    }
    libraries = [
        ps.PDELibrary(**shared, spatial_grid=x, differentiation_method=ps.SpectralDerivative),
        ps.WeakPDELibrary(
            **shared, spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), -1), K=300
        ),
    ]
    found = []
    for library in libraries:
        for threshold in (0.003, 0.02, 0.08):
            in_time = ps.FiniteDifference(order=6, axis=-2)
            model = ps.SINDy(ps.STLSQ(threshold, alpha=1e-8), library, in_time)
            model.fit([u.T[..., None] for u in runs], t=DT, feature_names=["u"])
            found.append(
                partial(
                    solved,
                    dict(zip(model.get_feature_names(), model.coefficients()[0], strict=True)),
                )
            )
    return found


def solved(terms: dict[str, float], start: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Solve an equation with terms such as u^2u_11 by Lawson's method, in steps of DT / 20."""
    ik, h = 2j * np.pi * np.fft.rfftfreq(len(start), 0.2), DT / 20
    parts = []
    for name, c in ((name, c) for name, c in terms.items() if c):
        factor, _, index = name.partition("u_")
        parts.append((c, 2 if "^2" in factor else len(factor), len(index)))
    half = np.exp(h / 2 * sum(c * ik**order for c, power, order in parts if not power))

    def rate(w: np.ndarray) -> np.ndarray:
        u = np.fft.irfft(w)
        products = (c * u**p * (np.fft.irfft(ik**n * w) if n else 1) for c, p, n in parts if p)
        return np.fft.rfft(sum(products, 0 * u))

    w, path = np.fft.rfft(start), []
    for _ in t:
        path.append(np.fft.irfft(w))
        for _ in range(20):
            w = lawson_step(rate, half, w, h)
    return np.array(path)


def paths(seed: int) -> None:
    header("System", "Noise", "Laws", "Path error", "PySINDy")
    rng = np.random.default_rng(seed)
    for name, make in EQUATIONS.items():
        *runs, trial, fresh = (make(POINTS, 10 * seed + k) for k in range(5))
        for noise in (0, 0.01):
            seen = [u + noise * u.std() * rng.normal(size=u.shape) for u in runs]
            model = ConservationLawDiscoverer(dt=DT, **on_a_grid(POINTS)).fit(seen)
            with warnings.catch_warnings(action="ignore"):
                peer = min(pysindy_models(seen), key=lambda rival: miss(rival, trial))
                errors = miss(model.simulate, fresh), miss(peer, fresh)
            row(name, f"{noise:.0%}", model.n_laws_, *errors)
    (rows, box), fresh = liquid(5, seed), liquid(5, seed + 1, rows=11)[0]
    model = ConservationLawDiscoverer(dt=DT, box=[box] * 3).fit(rows)
    velocities = np.hsplit(model.simulate(fresh[0], DT * np.arange(11)) - fresh, 2)[1]
    row(
        "125 atoms", "0%", model.n_laws_, float(velocities.std() / np.hsplit(fresh, 2)[1].std()), ""
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["counts", "size", "paths"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"counts": counts, "size": size, "paths": paths}[part](arguments.seed)
