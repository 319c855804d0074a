"""I have one simulation of a nonlinear wave on a ring. What does it conserve?"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import plot_overview

N, LENGTH, TIMES = 256, 50.0, np.linspace(0, 6, 121)
x, k = np.arange(N) * LENGTH / N, 2j * np.pi * np.fft.rfftfreq(N, LENGTH / N)


def rate(t: float, w: np.ndarray) -> np.ndarray:
    """Stand in for your solver: Korteweg-de Vries, in modes that turn with its dispersion."""
    u = np.fft.irfft(w * np.exp(-(k**3) * t))
    return -3 * k * np.fft.rfft(u**2) * np.exp(k**3 * t)


start = 1.2 * np.exp(-((x - 12) ** 2) / 9) + 0.6 * np.exp(-((x - 30) ** 2) / 16)
modes = solve_ivp(rate, TIMES[[0, -1]], np.fft.rfft(start), "DOP853", TIMES, rtol=1e-9, atol=1e-9).y
points = [f"u{j}" for j in range(N)]
table = pd.DataFrame(np.fft.irfft(modes.T * np.exp(-np.outer(TIMES, k**3))), columns=points)

model = ConservationLawDiscoverer(dt=TIMES[1], grid_columns={"u": points}, spacing=LENGTH / N)
print(model.fit(table).summary(), end="\n\n")
print(*model.latex()[:3], sep="\n")

miss = np.abs(model.simulate(start, TIMES[:21]) - table[:21]).to_numpy().max()
print(f"\nA simulation from the same start is within {miss:.0e} of the data up to t = 1.")

plot_overview(model).savefig("kdv_laws.png", dpi=90)
print("Wrote kdv_laws.png")
