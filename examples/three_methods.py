"""How do the paper's three methods compare with each other, and with the default?"""

import time

from skconserve import ConservationLawDiscoverer
from skconserve.datasets import make_lotka_volterra
from skconserve.metrics import simulation_scorer

training = make_lotka_volterra(n_trajectories=40, duration=10, dt=0.05, random_state=0)
unseen = make_lotka_volterra(n_trajectories=10, duration=2, dt=0.05, random_state=1)

print(f"{'method':10}{'laws':>5}{'seconds':>9}{'drift':>9}{'path error':>12}")
for method, n_laws in [("joint", 2), ("nested", "auto"), ("penalty", "auto"), ("auto", "auto")]:
    model = ConservationLawDiscoverer(
        n_laws, method=method, hidden_layer_sizes=(32, 32), random_state=0, **training.roles
    )
    start = time.perf_counter()
    model.fit(training.frame)
    seconds = time.perf_counter() - start
    drift, miss = model.candidates_["drift"].max(), -simulation_scorer(model, unseen.frame)
    print(f"{method:10}{model.n_laws_:5}{seconds:9.1f}{drift:9.0e}{miss:12.0e}")
