"""How far can I trust this fit? Draw its overview into overview.png."""

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_henon_heiles
from skconserve.plotting import plot_overview

data = make_henon_heiles(
    n_trajectories=100, duration=30, dt=0.1, integrator="accurate", noise=0.01, random_state=0
)
model = ConservationLawDiscoverer(**data.roles, random_state=0).fit(data.frame)
plot_overview(model, data.frame).savefig("overview.png", dpi=90)
print("Wrote overview.png")
