"""Fields and liquids, simulated apart from the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer

LENGTH = 24.0


def wave_numbers(shape, length=LENGTH):
    return np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, length / n) for n in shape), indexing="ij")


def smooth(shape, seed, size=0.6, width=0.7, length=LENGTH):
    """Return a random periodic field of about that size."""
    rng = np.random.default_rng(seed)
    envelope = np.exp(-sum(k**2 for k in wave_numbers(shape, length)) / width**2)
    u = np.fft.ifftn(np.fft.fftn(rng.normal(size=shape)) * envelope).real
    return size * rng.uniform(0.7, 1.3) * u / u.std() + rng.uniform(-0.2, 0.2) * size


def slope(u, order=1, axis=-1, length=LENGTH):
    k = 2j * np.pi * np.fft.fftfreq(u.shape[axis], length / u.shape[axis])
    found = np.moveaxis(np.fft.ifft(k**order * np.fft.fft(np.moveaxis(u, axis, -1))), -1, axis)
    return found if np.iscomplexobj(u) else found.real


def evolved(rate, start, duration=4.0, rows=61):
    """Return (rows, *start.shape)."""
    t = np.linspace(0, duration, rows)
    solution = solve_ivp(
        lambda _, y: np.ravel(rate(y.reshape(start.shape))),
        (0, duration),
        start.ravel(),
        "DOP853",
        t,
        rtol=1e-10,
        atol=1e-11,
    )
    return solution.y.T.reshape(rows, *start.shape)


def kdv(seed, viscosity=0.0, n=96, size=0.6):
    def rate(u):
        return -1.3 * slope(u**2) - 0.37 * slope(u, 3) + viscosity * slope(u, 2)

    return evolved(rate, smooth((n,), seed, size))


def fit_fields(runs, names="u", dt=4 / 60, spacing=None, **options):
    """Each run has the shape (rows, fields, *grid), or (rows, *grid) for one name."""
    runs = np.array(runs)[:, :, None] if isinstance(names, str) else np.array(runs)
    places = np.arange(runs[0, 0].size).reshape(runs.shape[2:])
    return ConservationLawDiscoverer(
        dt=dt,
        grid_columns=dict(zip([names] if isinstance(names, str) else names, places, strict=True)),
        spacing=spacing or LENGTH / runs.shape[-1],
        **{"random_state": 0} | options,
    ).fit(flat(runs))


def flat(runs):
    return np.reshape(runs, (len(runs), len(runs[0]), -1))


DEPTHS, MASSES = np.array([[1.0, 1.3], [1.3, 0.7]]), np.array([1.0, 1.8])


def repulsion(r):
    """A potential with no short name, which has died out by a distance of 2."""
    return np.exp(-4 * (r**2 - 1)) * (1 + 0.3 * np.sin(6 * r))


def liquid(seed, side=5, axes=2, species=None, rows=150, thermostat=None, periodic=True):
    """Return the rows of wrapped positions and velocities, and the box, by velocity Verlet."""
    rng, n, box = np.random.default_rng(seed), side**axes, 1.25 * side
    kinds = np.zeros(n, int) if species is None else np.asarray(species)
    depth, mass = DEPTHS[np.ix_(kinds, kinds)], MASSES[kinds, None]

    def acceleration(x):
        gaps = x[:, None] - x
        gaps -= periodic * box * np.round(gaps / box)
        r = np.linalg.norm(gaps, axis=2) + 9 * np.eye(n)
        push = (repulsion(r - 1e-6) - repulsion(r + 1e-6)) / 2e-6 * depth / r
        return (np.einsum("ij,ijk->ik", push, gaps) - (not periodic) * 0.3 * (x - box / 2)) / mass

    x = 1.25 * np.indices((side,) * axes).reshape(axes, -1).T + rng.uniform(0.55, 0.7, (n, axes))
    v = (rng.uniform(0.9, 1.4) * rng.normal(size=x.shape) + 0.1 * rng.normal(size=axes)) / mass**0.5
    found, a = [], acceleration(x)
    for _ in range(rows):
        found.append(np.hstack([x % box if periodic else x, v]).ravel())
        for _ in range(10):
            v = v + 0.002 * a
            x = x + 0.004 * v
            v = v + 0.002 * (a := acceleration(x))
            v = thermostat(v, rng) if thermostat else v
    names = [f"{kind}{axis}{k}" for k in range(n) for kind in ("", "v") for axis in "xyz"[:axes]]
    return pd.DataFrame(found, columns=names), box


def fit_atoms(tables, **options):
    return ConservationLawDiscoverer(**{"dt": 0.04, "random_state": 0} | options).fit(tables)


def over(law, change):
    """Return a law of a grid or of atoms, summed over what `change` makes of those members."""
    features = law.basis.features
    members = change(features.items[0].members)
    items = tuple(
        replace(total, variables=tuple(replace(v, members=members) for v in total.variables))
        for total in features.items
    )
    return replace(law, basis=replace(law.basis, features=replace(features, items=items)))
