"""Count false and found laws on runs that are too short to go round, mostly from a small patch.

python benchmarks/short_arcs.py [--fits 300] [--seed 0] [--jobs 2]

Any flow has integrals along such runs, so these are the hardest tables to judge. It names the
tables with a false law, and exits 1 if they are over one in a hundred, or if it finds fewer than
six in ten of the true laws.
"""

import argparse
import warnings

import numpy as np
from common import header, row
from false_laws import ERRORS, FLOWS, observe, solve
from joblib import Parallel, delayed

from skconserve import ConservationLawDiscoverer

WITHOUT_LAW = [flow for flow in FLOWS.values() if len(flow[1]) <= 3]
WITH_LAW = [
    (lambda q, p: (p, -np.sin(q)), [-2, -1], [2, 1], 15),
    (lambda q, p: (p, q - q**3), [-2, -1], [2, 1], 15),
    (lambda x, y: (1.3 * x * (1 - 0.8 * y), y * (x - 1.2)), [0.4, 0.4], [2, 2], 15),
    (lambda q, p: (p, 0.4 - 1.7 * q), [-1, -1], [1, 1], 15),
]


def trial(flows: list, k: int, seed: int) -> tuple[bool, bool]:
    """Tell whether a law was kept, and whether the summary then asks for longer runs."""
    rng = np.random.default_rng([seed, k])
    (field, low, high, duration), error = flows[k % len(flows)], rng.choice(ERRORS)
    starts = rng.uniform(low, high, (rng.choice([5, 10, 24]), len(low)))
    starts = starts[0] + rng.choice([0.12, 0.12, 0.3, 1]) * (starts - starts[0])
    t = np.linspace(0, duration * rng.choice([0.1, 0.2, 0.3]), rng.choice([15, 50, 150]))
    paths = observe(solve(field, starts, t, error), error, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many of these tables are too coarse, and say so
        model = ConservationLawDiscoverer(random_state=k).fit(paths)
    return model.n_laws_ > 0, "Confirm it on longer runs" in " ".join(model.summary().split())


def main(n_fits: int, seed: int, n_jobs: int) -> int:
    header("Systems", "Tables", "A law is kept", "Of those, with advice to confirm it")
    groups = {"without a law": (WITHOUT_LAW, n_fits), "with a law": (WITH_LAW, n_fits // 3)}
    results = {}
    for name, (flows, n) in groups.items():
        results[name] = Parallel(n_jobs)(delayed(trial)(flows, k, seed) for k in range(n))
        row(name, n, *np.sum(results[name], axis=0))
    false = [k for k, (is_kept, _) in enumerate(results["without a law"]) if is_kept]
    print("\nTables with a false law:", false)
    found = np.mean([is_kept for is_kept, _ in results["with a law"]])
    return int(len(false) > 0.01 * n_fits or found < 0.6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    raise SystemExit(main(arguments.fits, arguments.seed, arguments.jobs))
