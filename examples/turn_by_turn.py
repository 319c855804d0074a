"""One monitor reads a beam's position on every turn of a ring. What does the beam keep?"""

import numpy as np
import pandas as pd

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import LawDisplay

SHOTS, TURNS = 12, 200
rng = np.random.default_rng(0)

# Stand in for the ring: a lens whose strength fades with the distance from the axis.
positions = [np.zeros(SHOTS), np.linspace(0.2, 2, SHOTS)]
for _ in range(TURNS):
    positions.append(1.5 * positions[-1] / (1 + positions[-1] ** 2) - positions[-2])
readings = np.transpose(positions) + rng.normal(0, 0.001, (SHOTS, len(positions)))
table = pd.DataFrame(readings).stack().rename_axis(["shot", "turn"]).reset_index(name="x")

# One position is half of a state. With the position on the turn before, it is a whole one.
table = table.assign(before=table.groupby("shot")["x"].shift()).dropna()

model = ConservationLawDiscoverer(
    time_column="turn", trajectory_column="shot", dynamics="map", random_state=0
)
print(model.fit(table).summary())

display = LawDisplay.from_estimator(model, states=["before", "x"])
turns = model.simulate({"before": 0.0, "x": 1.1}, np.arange(150))
(ax,) = display.axes_
ax.plot(table["before"], table["x"], ".", color="0.7", markersize=2, zorder=0, label="readings")
ax.plot(turns[:, 1], turns[:, 0], ".", color="tab:red", markersize=4, label="a simulated shot")
ax.set(title="Level sets of the invariant", aspect="equal")
ax.legend(loc="upper left", fontsize="small")
display.figure_.savefig("turn_by_turn.png", dpi=90)
print("\nWrote turn_by_turn.png")
