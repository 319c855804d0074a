"""Laws found, and their drift, as noise rises and as trajectories become few.

python benchmarks/breaking_points.py

A cell lists the count for each of two seeds, then the median drift of the fits that got it right.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from common import OTHERS, PAPER, drift, fit, header, row


def cell(make: Callable, **options: Any) -> str:
    fresh = make(n_trajectories=20, random_state=99)
    # The field is beside the point here, and on these systems the laws need no network.
    models = [fit(make(random_state=seed, **options), method="spectral")[0] for seed in range(2)]
    drifts = [drift(model, fresh) for model in models if 0 < model.n_laws_ == fresh.n_laws]
    counts = " ".join(str(model.n_laws_) for model in models)
    return counts + (f" ({np.median(drifts):.0e})" if drifts else "")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # at the breaking points the warnings are expected
    systems = {
        f"{name}: {make(n_trajectories=1).n_laws}": make for name, make in (PAPER | OTHERS).items()
    }
    levels, counts = [0.01, 0.05, 0.1, 0.2, 0.4], [30, 10, 5, 2]
    header("System: true count", *(f"{level:.0%} noise" for level in levels))
    for name, make in systems.items():
        row(name, *(cell(make, noise=level) for level in levels))
    header("At 1% noise", *(f"{n} runs" for n in counts))
    for name, make in systems.items():
        row(name, *(cell(make, n_trajectories=n, noise=0.01) for n in counts))
