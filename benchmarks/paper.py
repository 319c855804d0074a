"""The paper's five experiments, from random weights, with Table 1's data and layers.

Figures go to benchmarks/output.

python benchmarks/paper.py [--methods auto penalty] [--seed 0]

It fails if a count is wrong, an error is above the published one, or a simulation stalls.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sympy
from common import OUTPUT, PAPER, drift, fit, header, path_error, row, runs
from scipy.stats import gmean
from sklearn.utils import Bunch

from skconserve import ConservationLawDiscoverer, plotting
from skconserve.metrics import relative_conservation_error

# Laws found, the order of the relative conservation error, and hidden layers, as published.
REPORTED = {
    "oscillator": (1, 1e-3, 4),
    "Henon-Heiles": (1, 1e-2, 6),
    "Lorenz": (2, 1e-2, 6),
    "Lotka-Volterra": (2, 1e-2, 6),
    "two vortices": (3, 1e-1, 6),
}


def relative_error(model: ConservationLawDiscoverer, fresh: Bunch) -> float:
    """Return the largest relative error along the median run, for the worst law."""
    paths = runs(fresh)[1]
    errors = relative_conservation_error(model.predict(paths).reshape(*paths.shape[:2], -1))
    return np.median(np.abs(errors).max(1), axis=0).max()


def stalls(model: ConservationLawDiscoverer, fresh: Bunch) -> int:
    """Count the long simulations that come to rest, which none of these systems does."""
    starts, d = runs(fresh)[1][:, 0], len(fresh.state_columns)
    paths = model.simulate(starts[:, :d], np.linspace(0, 40, 81), starts[:, d:])
    moves = np.linalg.norm(np.diff(paths, axis=1), axis=2)
    return int(np.sum(moves[:, -4:].max(1) < 0.02 * moves.max(1)))


def draw(model: ConservationLawDiscoverer, fresh: Bunch, title: str) -> None:
    figure = plt.figure(figsize=(14, 8), layout="constrained")
    top, bottom = figure.subfigures(2)
    is_3d = len(fresh.state_columns) == 3
    states = [0, 2] if len(fresh.state_columns) == 4 else range(2 + is_3d)
    plotting.ExplainedRatioDisplay.from_estimator(model, ax=top.add_subplot(131))
    ax = top.add_subplot(132, projection="3d" if is_3d else None)
    plotting.SimulationDisplay.from_estimator(model, fresh.frame, states=states, ax=ax)
    plotting.ConservationErrorDisplay.from_estimator(
        model, fresh.frame, relative_to="start", ax=top.add_subplot(133)
    )
    panels = bottom.subplots(1, 2 * min(model.n_laws_, 2), subplot_kw={"projection": "3d"})
    for k, pair in enumerate(panels.reshape(-1, 2)):
        truth = fresh.formulas[k]
        states = [name for name in fresh.state_columns if truth.has(sympy.Symbol(name))][:2]
        plotting.LawDisplay.from_estimator(
            model, law=k, states=states, truth=truth, kind="surface", ax=pair
        )
    figure.suptitle(title)
    figure.savefig(OUTPUT / f"{title.replace(', ', '_').replace(' ', '_')}.png", dpi=80)
    plt.close(figure)


def main(methods: list[str], seed: int) -> int:
    OUTPUT.mkdir(exist_ok=True)
    header("System", "Method", "Laws", "Relative error", "Drift", "Path error", "Stalls", "Seconds")
    results, misses = {method: [] for method in methods}, 0
    for name, make in PAPER.items():
        data, fresh = (
            make(random_state=2 * seed),
            make(n_trajectories=40, random_state=2 * seed + 1),
        )
        count, error, layers = REPORTED[name]
        row(name, "as published", count, error, "", "", "", "")
        for method in methods:
            n_laws = data.n_laws if method == "joint" else "auto"
            networks = {"init": "random", "hidden_layer_sizes": (40,) * layers}
            options = {} if method == "auto" else networks
            model, seconds = fit(data, method=method, n_laws=n_laws, random_state=seed, **options)
            wander, reached = drift(model, fresh), relative_error(model, fresh)
            stalled = stalls(model, fresh)
            results[method].append((seconds, wander, error / reached))
            misses += model.n_laws_ != count or reached > error or stalled > 0
            row(
                "",
                method,
                model.n_laws_,
                reached,
                wander,
                path_error(model.simulate, fresh),
                stalled,
                f"{seconds:.1f}",
            )
            draw(model, fresh, f"{name}, {method}")
    header("Method", "Seconds", "Drift", "Times below the published error", "Least of those")
    for method, figures in results.items():
        seconds, wander, gain = gmean(figures)
        least = min(gain for *_, gain in figures)
        row(method, f"{seconds:.1f}", wander, f"{gain:.3g}", f"{least:.2g}")
    return int(misses > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "joint", "nested", "penalty"])
    parser.add_argument("--seed", type=int, default=0)
    raise SystemExit(main(**vars(parser.parse_args())))
