"""Store one small model of each kind in the current format, with what it computes.

Run this once for each new format. The folders of released formats are never rewritten.
"""

import json
import pickle
import sys
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd
import sympy
from sklearn.frozen import FrozenEstimator

import skconserve
from skconserve import datasets
from skconserve._io.records import FORMAT

sys.path.append(str(Path(__file__).parent.parent))
from media import fit_atoms, kdv, liquid
from plants import SPRING, record
from sites import trapped


def models():
    lotka = datasets.make_lotka_volterra(n_trajectories=12, duration=5, dt=0.05, random_state=0)
    family = datasets.make_harmonic_oscillator(
        n_trajectories=30, integrator="accurate", random_state=0
    )
    kepler = datasets.make_kepler(n_trajectories=20, random_state=0)
    pendulum = datasets.make_pendulum(n_trajectories=30, random_state=0)

    def discoverer(data, **options):
        return skconserve.ConservationLawDiscoverer(**data.roles | options, random_state=0).fit(
            data.frame
        )

    yield "polynomial", lotka, discoverer(lotka)
    yield "angle", pendulum, discoverer(pendulum)
    yield "closed_form", kepler, discoverer(kepler, point_columns=None)
    theta, omega = sympy.symbols("theta omega")
    own = [omega**2, sympy.sin(theta / 2) ** 2]
    yield "own_terms", pendulum, discoverer(pendulum, angle_columns=None, terms=own, degree=0)
    k = sympy.Symbol("k")
    own = [omega**2, sympy.cos(k * theta)]
    options = {"angle_columns": None, "terms": own, "constants": {"k": 0.8}, "degree": 0}
    yield "own_constants", pendulum, discoverer(pendulum, **options)
    bent = copy(pendulum)  # a sensor that is not linear
    swings = pendulum.frame.groupby("trajectory").filter(lambda run: run.theta.abs().max() < 3)
    bent.frame = swings.eval("theta = theta + theta**3 / 20")
    yield "curve", bent, discoverer(bent, angle_columns=None, method="spectral", n_laws=1)
    tiny = copy(lotka)
    tiny.frame = lotka.frame.assign(x=lotka.frame.x * 1e-30)
    yield "extreme_units", tiny, discoverer(tiny)
    leaky = datasets.make_double_pendulum(n_trajectories=3, duration=8, random_state=0)
    yield "leaky", leaky, discoverer(leaky, n_laws=1, method="spectral")
    ions = copy(lotka)
    ions.frame = trapped(5, lambda r: 1 / r, charges=[1, 2, 1, 1.5, 1]).table()
    yield "many_bodies", ions, discoverer(ions)
    turns = copy(pendulum)  # every tenth row of a linear flow is a linear map
    turns.frame = datasets.make_damped_oscillator(1e-12, random_state=0).frame.iloc[::10]
    yield "map", turns, discoverer(turns, angle_columns=None, dynamics="map")
    yield "nested", lotka, discoverer(lotka, method="nested", n_laws=2, hidden_layer_sizes=(6,))
    arm = datasets.make_robot_arm(n_trajectories=2, duration=10, dt=0.02, random_state=0)
    yield "driven", arm, discoverer(arm)
    log = copy(lotka)  # a command in kelvin, written down after its step
    steps = record(SPRING, duration=25, hold=5)
    log.frame = steps.assign(f=steps.f.shift(fill_value=0) + 293.15)
    log.roles = lotka.roles | {"input_columns": ["f"]}
    yield "logged", log, discoverer(log, tol=1e-3)
    wave, points = copy(lotka), [f"u{k}" for k in range(96)]
    wave.frame = pd.DataFrame(kdv(0), columns=points)
    wave.roles = {"dt": 1 / 15, "grid_columns": {"u": points}, "spacing": 0.25}
    yield "grid", wave, discoverer(wave)
    gas, kinds = copy(lotka), [0, 1] * 4 + [0]
    gas.frame, box = liquid(0, side=3, species=kinds, rows=400)
    yield "atoms", gas, fit_atoms(gas.frame, box=box, species=kinds, n_laws=3)
    regressor = skconserve.FirstIntegralRegressor(**family.roles, random_state=0)
    yield "regressor", family, regressor.fit(family.frame, family.laws(family.frame)[:, 0])
    x, y, z = sympy.symbols("x y z")
    roles = {"time_column": "t", "trajectory_column": "trajectory"}
    guesses = skconserve.SVDRankTransformer([x + y + z, sympy.log(x * y * z) / 2], **roles)
    yield "rank_of_guesses", lotka, guesses.fit(lotka.frame)
    frozen = skconserve.SVDRankTransformer(FrozenEstimator(discoverer(lotka)))
    yield "rank_of_estimator", lotka, frozen.fit(lotka.frame)
    yield "velocity", lotka, skconserve.VelocityEstimator(**roles).fit(lotka.frame)


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT}"
    folder.mkdir()
    for name, data, model in models():
        rows = data.frame.head(4)
        methods = [
            m for m in ("predict", "transform", "gradient", "vector_field") if hasattr(model, m)
        ]
        expected = {method: np.asarray(getattr(model, method)(rows)).tolist() for method in methods}
        entry = {"rows": rows.to_dict("list"), "expected": expected}
        (folder / f"{name}.json").write_text(json.dumps(entry) + "\n")
        skconserve.save(model, folder / f"{name}.skc")
        if not name.startswith(("rank", "own")):  # those hold other libraries' objects as arguments
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
