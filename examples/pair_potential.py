"""I have tracked seven particles in a trap. With what potential do they push each other apart?"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import plot_overview

N, RUNS, TIMES = 7, 40, np.linspace(0, 10, 200)
rng = np.random.default_rng(0)


def velocities(_: float, state: np.ndarray) -> np.ndarray:
    """Stand in for the experiment: screened charges, with the potential 2 exp(-r) / r."""
    q, v = state.reshape(2, RUNS, N, 2)
    gaps = q[:, :, None] - q[:, None]
    r = np.linalg.norm(gaps, axis=3, keepdims=True) + np.eye(N)[..., None]
    push = (2 * np.exp(-r) * (1 + r) / r**3 * gaps).sum(2)
    return np.ravel([v, push - q * [1, 1.4] - q**3 / 2])


turn = 2 * np.pi * np.arange(N) / N
ring = np.column_stack([np.cos(turn), np.sin(turn)])
start = [ring + rng.uniform(-0.2, 0.2, (RUNS, N, 2)), rng.uniform(-0.8, 0.8, (RUNS, N, 2))]
paths = solve_ivp(velocities, TIMES[[0, -1]], np.ravel(start), "DOP853", TIMES, rtol=1e-10).y
rows = paths.reshape(2, RUNS, 2 * N, -1).transpose(1, 3, 0, 2).reshape(-1, 4 * N)
names = [f"{v}{axis}{k}" for v in ("", "v") for k in range(N) for axis in "xy"]
table = pd.DataFrame(rows + rng.normal(0, 0.002, rows.shape), columns=names)
table = table.assign(t=np.tile(TIMES, RUNS), run=np.repeat(range(RUNS), len(TIMES)))

model = ConservationLawDiscoverer(time_column="t", trajectory_column="run", random_state=0)
print(model.fit(table).summary())

plot_overview(model).savefig("pair_potential.png", dpi=90)
print("\nWrote pair_potential.png")
