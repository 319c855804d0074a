"""What does this system conserve, and where does it go from a new start?"""

import numpy as np

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_lotka_volterra

table = make_lotka_volterra(noise=0.01, random_state=0).frame
print(table.head(3), end="\n\n")

model = ConservationLawDiscoverer(time_column="t", trajectory_column="trajectory", random_state=0)
print(model.fit(table).summary(), end="\n\n")

path = model.simulate([1.0, 0.5, 0.3], t=np.linspace(0, 50, 1001))
print("After 50 time units the state is", path[-1].round(3))
print("On the way the laws changed by at most", f"{np.ptp(model.predict(path), axis=0).max():.0e}")
