"""Driven systems: error bars, inputs as they are logged, false balances, time, and PySINDy.

python benchmarks/driven.py [coverage] [logs] [false] [time] [pysindy] [--seed 0] [--jobs 2]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import sympy
from common import header, row
from joblib import Parallel, delayed
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.signal import lfilter

from skconserve import ConservationLawDiscoverer

STEP = 0.04
TIMINGS = "smooth", "held", "held_before"
x, v, y, w, f = sympy.symbols("x v y w f")


@dataclass(frozen=True)
class Plant:
    """States with their equations, and one input f. Starts are drawn from a box."""

    field: dict[sympy.Symbol, sympy.Expr]
    box: tuple[float, float] = (-1.0, 1.0)
    runs: int = 2
    rows: int = 1200

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.field]

    def record(self, rng: np.random.Generator, runs: int = 0, gain: float = 1) -> pd.DataFrame:
        velocity, n = sympy.lambdify([*self.field, f], [*self.field.values()]), runs or self.runs
        rates, phases = rng.uniform(0.2, 3.2, (n, 7)), rng.uniform(0, 2 * np.pi, (n, 7))
        t, starts = STEP * np.arange(self.rows), rng.uniform(*self.box, (len(self.field), n))

        def drive(now: float) -> np.ndarray:
            return 0.3 * gain * np.sin(rates * now + phases).sum(1)

        def flat(now: float, state: np.ndarray) -> np.ndarray:
            return np.ravel(velocity(*state.reshape(-1, n), drive(now)))

        paths = solve_ivp(flat, t[[0, -1]], starts.ravel(), "DOP853", t, rtol=1e-11, atol=1e-12).y
        table = pd.DataFrame(paths.reshape(len(starts), -1).T, columns=self.names)
        inputs = np.array([*map(drive, t)]).T.ravel()
        return table.assign(f=inputs, t=np.tile(t, n), run=np.arange(n).repeat(len(t)))


def plants(rng: np.random.Generator) -> dict[str, Plant]:
    """No constant is round, so that rounding gains nothing."""
    a, b, c, d, e = rng.uniform(0.7, 1.4, 5).tolist()
    binding = 1.5 * a * x * y - 0.5 * b * w
    return {
        "stiffening spring": Plant({x: v, v: a * f - b * x - c * x**3 - 0.3 * d * v}),
        "pendulum in air": Plant(
            {x: v, v: 2 * a * f - 3 * b * sympy.sin(x) - 0.15 * (c + d * abs(v)) * v}
        ),
        "two masses": Plant(
            {
                x: v,
                y: w,
                v: a * f - b * x - c * (x - y) ** 3 - 0.2 * d * v,
                w: c * (x - y) ** 3 - 2 * e * y - 0.1 * a * w,
            }
        ),
        "fed reactor": Plant(
            {
                x: 0.15 * c * (2 + f) - binding - 0.2 * d * x,
                y: 0.2 * e - binding - 0.2 * d * y,
                w: binding - 0.2 * d * w,
            },
            box=(0.2, 2.0),
            runs=6,
            rows=400,
        ),
    }


def noisy(
    table: pd.DataFrame, level: float, rng: np.random.Generator, correlation: float = 0
) -> pd.DataFrame:
    states = table.columns.difference(["f", "t", "run"])
    white = rng.normal(size=table[states].shape) * table[states].std().to_numpy()
    errors = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white, axis=0)
    return table.assign(**table[states] + level * errors)


def fit(table: pd.DataFrame) -> ConservationLawDiscoverer:
    roles = {"input_columns": ["f"]} if "f" in table else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ConservationLawDiscoverer(
            time_column="t", trajectory_column="run", **roles, random_state=0
        ).fit(table)


def misses(k: int, seed: int) -> list[float] | None:
    """Return how many errors each rate lies from the truth; None unless the terms are right."""
    rng = np.random.default_rng([seed, k])
    plant = [*plants(rng).values()][k % 2]
    level, correlation = rng.choice([0.003, 0.01, 0.03]), rng.choice([0, 0.6])
    model = fit(noisy(plant.record(rng), level, rng, correlation))
    if not model.n_laws_:
        return None
    # The energy has v**2 times this, and so its rate has twice v times the forces but the spring's.
    scale = model.formulas_[0].coeff(v**2)
    power = sympy.expand(2 * scale * v * (plant.field[v] - plant.field[v].subs({v: 0, f: 0})))
    truth, rates = power.as_coefficients_dict(), pd.DataFrame(model.rates_).query("candidate == 0")
    if set(rates["term"]) != set(truth):
        return None
    wrong = rates["value"] - [float(truth[term]) for term in rates["term"]]
    return (wrong / rates["standard_error"]).abs().tolist()


def coverage(seed: int, jobs: int) -> bool:
    found = Parallel(jobs)(delayed(misses)(k, seed) for k in range(100))
    errors = np.concatenate([own for own in found if own])
    shares = [np.mean(errors < n) for n in (1, 2, 3)]
    header("Tables", "With the true terms", "Rates", "Within one error", "Two", "Three")
    row(len(found), sum(map(bool, found)), len(errors), *(f"{share:.0%}" for share in shares))
    return shares[0] < 0.85 and shares[1] > 0.9


def held(plant: Plant, table: pd.DataFrame) -> pd.DataFrame:
    """Return the same starts and commands, with each command held until the next row."""
    velocity = sympy.lambdify([*plant.field, f], sympy.Array([*plant.field.values()]))
    forces = table["f"].to_numpy().reshape(-1, plant.rows).T
    states = [table[plant.names].to_numpy()[:: plant.rows].T]
    for force in forces[:-1]:
        first = velocity(*(now := states[-1]), force)
        second = velocity(*(now + STEP / 2 * first), force)
        third = velocity(*(now + STEP / 2 * second), force)
        fourth = velocity(*(now + STEP * third), force)
        states.append(now + STEP / 6 * (first + 2 * second + 2 * third + fourth))
    columns = np.transpose(states, (1, 2, 0)).reshape(len(plant.names), -1)
    return table.assign(**dict(zip(plant.names, columns, strict=True)))


def from_a_log(k: int, seed: int) -> tuple[str, bool, bool, bool]:
    """Return a log's timing, and whether the fit has that, the true balance, and a false one."""
    rng = np.random.default_rng([seed, k])
    plant, timing = [*plants(rng).values()][k % 2], TIMINGS[k % 3]
    clean, origin = plant.record(rng), rng.choice([0, 0.3, 20, 273.15])
    table = clean if timing == "smooth" else held(plant, clean)
    if timing == "held_before":
        table["f"] = table.groupby("run")["f"].shift(fill_value=0)
    model = fit(noisy(table, rng.choice([0, 0.003, 0.01]), rng).assign(f=table["f"] + origin))
    has_timing = f"input_timing={timing!r}" in model.summary()
    if not model.n_laws_:
        return timing, has_timing, False, False
    law, rates = model.formulas_[0], pd.DataFrame(model.rates_).query("candidate == 0")
    printed = sympy.sympify(sum(rates["value"] * rates["term"])).subs(f, f + origin)
    true = sum(law.diff(state) * side for state, side in plant.field.items())
    columns = clean["x"].to_numpy(), clean["v"].to_numpy(), rng.permutation(clean["f"])
    printed, true = sympy.lambdify([x, v, f], [printed, true])(*columns)
    is_true = bool(np.linalg.norm(printed - true) < 0.03 * np.linalg.norm(true))
    return timing, has_timing, is_true, not is_true


def logs(seed: int, jobs: int) -> bool:
    found = pd.DataFrame(Parallel(jobs)(delayed(from_a_log)(k, seed) for k in range(120)))
    header("Input", "Tables", "Timing found", "True balance", "False balance")
    for timing, own in found.groupby(0, sort=False):
        row(timing, len(own), *own[[1, 2, 3]].sum())
    return found[2].mean() >= 0.9 and found[3].sum() <= 1


def storing_nothing(k: int, seed: int) -> list[sympy.Expr]:
    """Fit a random network, a random linear system, or random walks. Return what is kept."""
    rng = np.random.default_rng([seed, k])
    states = [x, y, w, v][: rng.integers(3, 5)]
    d, kind = len(states), ("tanh", "sine", "linear", "tanh", "walk")[k % 5]
    sums = sympy.Matrix(rng.normal(size=(d, d)) * 1.5 / d**0.5) * sympy.Matrix(states)
    if kind == "linear":
        matrix = rng.normal(size=(d, d))
        matrix -= (np.linalg.eigvals(matrix).real.max() + rng.uniform(0.1, 0.5)) * np.eye(d)
        sides = sympy.Matrix(matrix) * sympy.Matrix(states)
    else:
        bent = sums.applyfunc(sympy.sin if kind == "sine" else sympy.tanh)
        sides = bent - sympy.diag(*rng.uniform(0.15, 0.6, d).tolist()) * sympy.Matrix(states)
    sides += f * sympy.Matrix(rng.normal(size=d) * (np.arange(d) <= rng.integers(d)))
    plant = Plant(dict(zip(states, sides, strict=True)), (-2, 2), rng.choice([1, 4]), 700)
    table = plant.record(rng, gain=rng.choice([1, 3]))
    if kind == "walk":
        table[[*plant.names, "f"]] = rng.normal(size=(len(table), d + 1)).cumsum(0)
    return fit(noisy(table, rng.choice([0, 0.003, 0.02]), rng)).formulas_


def false(seed: int, jobs: int) -> bool:
    kept = Parallel(jobs)(delayed(storing_nothing)(k, seed) for k in range(200))
    header("Tables that store nothing", "With a law or a balance")
    row(len(kept), sum(map(bool, kept)))
    print(*(f"table {k}: {laws}" for k, laws in enumerate(kept) if laws), sep="\n")
    return sum(map(bool, kept)) <= 1


def seconds(table: pd.DataFrame) -> float:
    start = time.process_time()
    fit(table)
    return time.process_time() - start


def timing(seed: int, _: int) -> bool:
    """The free system is the same one, released from the same starts with its input off."""
    header("System", "Noise", "Driven fit (s)", "Free fit (s)")
    ratios = []
    for (name, plant), level in product(plants(np.random.default_rng(seed)).items(), (0, 0.01)):
        rngs = (np.random.default_rng(seed) for _ in range(2))
        driven, free = (
            noisy(plant.record(rng, gain=gain), level, rng)
            for rng, gain in zip(rngs, (1, 0), strict=True)
        )
        pairs = [(seconds(driven), seconds(free.drop(columns="f"))) for _ in range(2)]
        own, other = np.min(pairs, axis=0)
        row(name, f"{level:.0%}", f"{own:.1f}", f"{other:.1f}")
        ratios.append(own / other)
    return max(ratios) <= 2


def path_error(simulate: Callable, plant: Plant, table: pd.DataFrame) -> float:
    """Return the median run's root mean square miss over ten units of time, in deviations."""
    errors = []
    for _, run in table[table["t"] <= 10].groupby("run"):
        states = run[plant.names].to_numpy()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                path = simulate(states[0], run["t"].to_numpy(), inputs=run["f"].to_numpy())
            errors.append(
                np.sqrt(np.mean(((path - states) / table[plant.names].std().to_numpy()) ** 2))
            )
        except (RuntimeError, ValueError):
            errors.append(np.inf)
    return float(np.median(errors))


def sindy_models(plant: Plant, table: pd.DataFrame, is_noisy: bool) -> list[Callable]:
    """Fit SINDy with control on a library that holds all the true terms, and on larger ones."""
    import pysindy

    symbols = [*plant.field, f]
    terms = {t for side in plant.field.values() for t in sympy.expand(side).as_coefficients_dict()}
    runs = [run for _, run in table.groupby("run")]
    states, inputs = ([run[c].to_numpy() for run in runs] for c in (plant.names, ["f"]))
    smoother = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": 15, "polyorder": 5})
    derivative = smoother if is_noisy else pysindy.FiniteDifference(order=6)
    models = []
    for degree, is_weak, threshold in product((0, 1, 2), {False, is_noisy}, (0.0, 0.01, 0.05)):
        chosen = sorted(terms | set(sympy.itermonomials(symbols, degree)), key=str)
        # Every function must give an array, the constant too.
        functions = [sympy.lambdify(symbols, term + sympy.Float(1e-300) * f) for term in chosen]
        library = pysindy.CustomLibrary(functions, interaction_only=True)
        if is_weak:
            np.random.seed(0)  # noqa: NPY002 (PySINDy places its windows with this generator)
            t = runs[0]["t"].to_numpy()
            library = pysindy.WeakPDELibrary(
                library, spatiotemporal_grid=t, K=2000 // len(runs), H_xt=20 * STEP
            )
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=1e-10)
        model = pysindy.SINDy(optimizer, library, derivative)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.fit(states, t=STEP, u=inputs)
        models.append(simulator(sympy.lambdify(symbols, [*model.coefficients() @ chosen])))
    return models


def simulator(velocity: Callable) -> Callable:
    """Integrate as accurately as this package does, with the input's spline of the same degree."""

    def simulate(start: np.ndarray, t: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        drive = make_interp_spline(t, inputs, 5)
        options = {"rtol": 1e-11, "atol": 1e-12}
        return solve_ivp(
            lambda now, s: velocity(*s, drive(now)), t[[0, -1]], start, "DOP853", t, **options
        ).y.T

    return simulate


def contest(name: str, level: float, seed: int) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    plant = plants(rng)[name]
    table, (validation, fresh) = plant.record(rng), (plant.record(rng, n) for n in (2, 5))
    table = noisy(table, level, rng)
    best = min(
        sindy_models(plant, table, level > 0), key=lambda s: path_error(s, plant, validation)
    )
    return path_error(fit(table).simulate, plant, fresh), path_error(best, plant, fresh)


def against_pysindy(seed: int, jobs: int) -> bool:
    cases = list(product(plants(np.random.default_rng(seed)), (0, 0.01)))
    errors = Parallel(jobs)(delayed(contest)(*case, seed) for case in cases)
    header("System", "Noise", "Path error", "PySINDy")
    for (name, level), pair in zip(cases, errors, strict=True):
        row(name, f"{level:.0%}", *(f"{error:.1e}" for error in pair))
    return sum(ours < theirs for ours, theirs in errors) >= 6


PARTS = {
    "coverage": coverage,
    "logs": logs,
    "false": false,
    "time": timing,
    "pysindy": against_pysindy,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    results = [PARTS[part](arguments.seed, arguments.jobs) for part in arguments.parts]
    raise SystemExit(int(not all(results)))
