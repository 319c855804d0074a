"""I ran forty simulations, each with its own time step. Which of them can I not trust?"""

import numpy as np
import pandas as pd

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import ConservationErrorDisplay

rng = np.random.default_rng(0)


def simulation(run: int, substeps: int) -> pd.DataFrame:
    """Stand in for your own code: a stiffening spring by Heun's method, written out every 0.1."""
    state, rows, h = rng.uniform(0.5, 1.3, 2), [], 0.1 / substeps

    def rate(s: np.ndarray) -> np.ndarray:
        return np.array([s[1], -1.3 * s[0] - 0.8 * s[0] ** 3])

    for _ in range(200):
        rows.append(state)
        for _ in range(substeps):
            state = state + h / 2 * (rate(state) + rate(state + h * rate(state)))
    return pd.DataFrame(rows, columns=["q", "v"]).assign(t=0.1 * np.arange(200), run=run)


trusted = pd.concat(simulation(run, substeps=40) for run in range(8))
model = ConservationLawDiscoverer(time_column="t", trajectory_column="run", random_state=0)
print("The law:", model.fit(trusted).latex()[0])

substeps = rng.choice([1, 2, 20, 30], 40, p=[0.05, 0.05, 0.45, 0.45])
batch = pd.concat(simulation(run, n) for run, n in enumerate(substeps))
report = pd.DataFrame(model.check(batch)).assign(time_step=0.1 / substeps)
print(report[~report["holds"]].to_string(index=False, float_format="{:.2g}".format))
print(f"The largest step among the {report['holds'].sum()} others:", end=" ")
print(report["time_step"][report["holds"]].max())

ConservationErrorDisplay.from_estimator(model, batch).figure_.savefig("spoilt_runs.png", dpi=90)
print("\nWrote spoilt_runs.png")
