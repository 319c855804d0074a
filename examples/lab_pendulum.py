"""My double pendulum has friction, and I have five noisy runs. What is its energy?"""

import tempfile
from pathlib import Path

import pandas as pd

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_double_pendulum
from skconserve.plotting import plot_overview

with tempfile.TemporaryDirectory() as folder:  # stands in for your own recording
    csv = Path(folder) / "swings.csv"
    make_double_pendulum(random_state=0).frame.round(4).to_csv(csv, index=False)
    table = pd.read_csv(csv)

model = ConservationLawDiscoverer(time_column="t", trajectory_column="trajectory", random_state=0)
print(model.fit(table).summary(), end="\n\n")

terms = pd.DataFrame(model.coefficients_).query("candidate == 0")
print(terms.drop(columns="candidate").to_string(index=False))

plot_overview(model, table).savefig("overview.png", dpi=90)
print("\nWrote overview.png")
