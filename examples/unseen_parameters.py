"""Trained on a family of oscillators, can it simulate one that it has never seen?"""

import numpy as np

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_harmonic_oscillator

data = make_harmonic_oscillator(integrator="accurate", noise=0.01, random_state=0)
model = ConservationLawDiscoverer(
    time_column="t", trajectory_column="trajectory", parameter_columns=["m", "k"], random_state=0
)
print("Law:", *model.fit(data.frame).formulas_)

t = np.linspace(0, 10, 201)  # ten times as long as any run in the data
for m, k in [(0.81, 0.49), (0.3, 0.9)]:
    path = model.simulate({"q": 0.5, "p": 0.0}, t, parameters={"m": m, "k": k})
    miss = np.abs(path[:, 0] - 0.5 * np.cos(np.sqrt(k / m) * t)).max()
    print(f"m = {m}, k = {k}: q is within {miss:.0e} of the exact solution")
