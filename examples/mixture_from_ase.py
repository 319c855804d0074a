"""I have the trajectory of a liquid mixture. What are its masses and its pair potentials?

This needs the extras plot and ase.
"""

import tempfile
from pathlib import Path

import ase.io
import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms

from skconserve import ConservationLawDiscoverer
from skconserve.plotting import CurveDisplay

SIDE, STEP, EVERY = 17.0, 0.5, 10  # angstroms; ASE's unit of time, which is about 10 fs; steps


def write_a_trajectory(path: Path) -> None:
    """Stand in for your own run: 64 atoms of argon and krypton, with Lennard-Jones potentials."""
    rng, kind = np.random.default_rng(0), np.arange(64) % 3 // 2
    atoms = Atoms(np.array(["Ar", "Kr"])[kind], cell=[SIDE] * 3, pbc=True)
    depth = np.array([[0.0104, 0.0121], [0.0121, 0.0141]])[np.ix_(kind, kind)]
    size = np.array([[3.40, 3.52], [3.52, 3.65]])[np.ix_(kind, kind)]
    mass = atoms.get_masses()[:, None]

    def acceleration(x: np.ndarray) -> np.ndarray:
        gaps = (x[:, None] - x + SIDE / 2) % SIDE - SIDE / 2
        squares = np.sum(gaps**2, axis=2) + np.diag(np.full(64, np.inf))
        sixth = (size**2 / squares) ** 3
        return np.einsum("ij,ijk->ik", 24 * depth * (2 * sixth - 1) * sixth / squares, gaps) / mass

    x = np.indices((4, 4, 4)).reshape(3, -1).T * SIDE / 4
    v, frames = rng.normal(size=x.shape) * np.sqrt(0.03 / mass), []
    a = acceleration(x)
    for step in range(600 * EVERY):
        if step % EVERY == 0:
            atoms.set_positions(x % SIDE)
            atoms.set_velocities(v)
            frames.append(atoms.copy())
        x = x + STEP * (v := v + STEP / 2 * a)
        v = v + STEP / 2 * (a := acceleration(x))
    ase.io.write(path, frames)


with tempfile.TemporaryDirectory() as folder:
    write_a_trajectory(path := Path(folder) / "mixture.extxyz")
    frames = ase.io.read(path, index=":")

rows = np.array([np.append(frame.get_positions(), frame.get_velocities()) for frame in frames])
model = ConservationLawDiscoverer(
    dt=STEP * EVERY, box=frames[0].cell, species=frames[0].get_chemical_symbols()
)
print(model.fit(rows).summary())

_, ax = plt.subplots(layout="constrained")
for curve in range(3):
    CurveDisplay.from_estimator(model, law=3, curve=curve, ax=ax)
ax.set(xlim=(2.8, 9), ylim=(-5e-4, 8e-4), xlabel="distance in angstroms", title="Pair potentials")
ax.set_ylabel("energy in eV, over the mass of argon in u")
ax.figure.savefig("mixture.png", dpi=90)
print("\nWrote mixture.png")
