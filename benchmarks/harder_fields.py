"""A rational system, a stiff one and a map, against PySINDy with the true terms in its library.

python benchmarks/harder_fields.py

`against_pysindy.py` ends with this table.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pysindy
from common import header, row, timed
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer


@dataclass(frozen=True)
class System:
    name: str
    rule: Callable  # from the states to their velocities, or to the next states
    special: Callable  # from the states to the true terms that are no monomials
    low: list[float]
    high: list[float]
    t: np.ndarray
    method: str | None  # SciPy's integrator; None for a map
    noises: tuple[float, ...] = (0, 0.01)

    def paths(self, rule: Callable, starts: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return (starts, times, states), with infinity where the integrator gives up."""
        paths = np.full((len(starts), len(t), starts.shape[1]), np.inf)
        for path, x in zip(paths, starts, strict=True):
            if self.method is None:
                for k in range(len(t)):
                    path[k], x = x, rule(*x)
                continue
            options = {"rtol": 1e-11, "atol": 1e-15}
            y = solve_ivp(lambda _, y: rule(*y), t[[0, -1]], x, self.method, t, **options).y
            path[: np.shape(y)[-1]] = np.transpose(y)
        return paths

    def runs(self, n: int, seed: int) -> np.ndarray:
        starts = np.random.default_rng(seed).uniform(self.low, self.high, (n, len(self.low)))
        return self.paths(self.rule, starts, self.t)


def chemostat(s: float, x: float) -> tuple[float, ...]:
    uptake = s * x / (0.73 + s)
    return 0.41 * (5 - s) - 1.37 * uptake, 0.83 * uptake - 0.41 * x


def robertson(a: float, b: float, c: float) -> tuple[float, ...]:
    return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


def mcmillan(x: float, y: float) -> tuple[float, ...]:
    return y, 1.37 * y / (1 + y**2) - x


SYSTEMS = [
    System(
        "chemostat (rational)", chemostat, lambda s, x: [s * x / (0.73 + s)],
        [0.3, 0.3], [4, 4], np.linspace(0, 8, 300), "DOP853",
    ),
    System(
        "Robertson (stiff)", robertson, lambda *_: [],
        [0.5, 0, 0], [1.5, 4e-5, 0.5], np.append(0, np.logspace(-5, 2, 300)), "LSODA", (0,),
    ),
    System(
        "McMillan (map)", mcmillan, lambda x, y: [y / (1 + y**2)],
        [-1, -1], [1, 1], np.arange(150.0), None,
    ),
]  # fmt: skip


def path_error(system: System, simulate: Callable, fresh: np.ndarray) -> float:
    """Return the median run's root mean square miss, in deviations; of a map, over 20 steps."""
    n = 20 if system.method is None else len(system.t)
    with np.errstate(all="ignore"):
        miss = (simulate(fresh[:, 0], system.t[:n]) - fresh[:, :n]) / fresh.std((0, 1))
        return np.median(np.nan_to_num(np.sqrt((miss**2).mean((1, 2))), nan=np.inf, posinf=np.inf))


def rival(
    system: System, paths: np.ndarray, noise: float, threshold: float, degree: int
) -> Callable:
    """Fit PySINDy's regression on standardised terms, which scarce species call for."""
    powers = np.asarray(pysindy.PolynomialLibrary(degree).fit(paths[0]).powers_)

    def terms(*x: np.ndarray) -> np.ndarray:
        monomials = (np.stack(x, -1)[..., None, :] ** powers).prod(-1)
        return np.concatenate([monomials, *(np.expand_dims(u, -1) for u in system.special(*x))], -1)

    if system.method is None:
        rows, targets = np.vstack(paths[:, :-1]), np.vstack(paths[:, 1:])
    else:
        smoother = {"window_length": 15, "polyorder": 5}
        derivative = pysindy.SmoothedFiniteDifference(smoother_kws=smoother)
        derivative = derivative if noise else pysindy.FiniteDifference(order=6)
        rows, targets = np.vstack(paths), np.vstack([derivative(path, system.t) for path in paths])
    design = terms(*rows.T)
    sizes, speeds = (np.sqrt((a**2).mean(0)) for a in (design, np.asarray(targets)))
    fit = pysindy.STLSQ(threshold=threshold, alpha=1e-12).fit(design / sizes, targets / speeds)
    weights = np.asarray(fit.coef_).T / sizes[:, None] * speeds
    return lambda starts, t: system.paths(lambda *x: terms(*x) @ weights, starts, t)


def contest(system: System, noise: float) -> None:
    clean, validation, fresh = system.runs(20, 0), system.runs(3, 1), system.runs(10, 2)
    paths = clean + noise * clean.std((0, 1)) * np.random.default_rng(3).normal(size=clean.shape)
    table = pd.concat(
        pd.DataFrame(p).add_prefix("x").assign(t=system.t, run=k) for k, p in enumerate(paths)
    )
    dynamics = "flow" if system.method else "map"
    ours = ConservationLawDiscoverer(
        time_column="t", trajectory_column="run", dynamics=dynamics, random_state=0
    )
    seconds = timed(lambda: ours.fit(table))[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some of the trials blow up, or lose every term
        trials = [rival(system, paths, noise, *s) for s in product((1e-4, 1e-3, 0.01, 0.1), (1, 2))]
        theirs = min(trials, key=lambda trial: path_error(system, trial, validation))
    errors = (f"{path_error(system, one, fresh):.1e}" for one in (ours.simulate, theirs))
    row(system.name, f"{noise:.0%}", f"{seconds:.1f}", *errors)


def contests() -> None:
    header("System", "Noise", "Fit (s)", "Path error", "PySINDy")
    for system in SYSTEMS:
        for noise in system.noises:
            contest(system, noise)


if __name__ == "__main__":
    contests()
