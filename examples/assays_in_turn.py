"""I can assay only one species at a time, so no row is whole. What does my reaction keep?"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import plot_overview

SPECIES, TIMES = ["A", "B", "AB", "A2B"], np.linspace(0, 5, 240)
rng = np.random.default_rng(0)


def rates(_: float, amounts: np.ndarray) -> list[float]:
    """Stand in for the experiment: A binds to B in two steps."""
    a, b, ab, a2b = amounts
    first, second = 0.9 * a * b - 0.1 * ab, 0.5 * a * ab - 0.05 * a2b
    return [-first - second, -first, first - second, second]


flasks = []
for flask in range(10):
    start = [rng.uniform(1, 3), rng.uniform(0.5, 1.5), 0, 0]
    amounts = solve_ivp(rates, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-9).y.T
    amounts += rng.normal(0, 0.003, amounts.shape)
    is_assayed = np.arange(len(TIMES))[:, None] % len(SPECIES) == np.arange(len(SPECIES))
    readings = pd.DataFrame(amounts, columns=SPECIES).where(is_assayed)
    flasks.append(readings.assign(t=TIMES, flask=flask))
table = pd.concat(flasks, ignore_index=True)
print(table.head().round(3), end="\n\n")

model = ConservationLawDiscoverer(
    time_column="t", trajectory_column="flask", nan_policy="interpolate", random_state=0
)
print(model.fit(table).summary())

plot_overview(model).savefig("assays_in_turn.png", dpi=90)
print("\nWrote assays_in_turn.png")
