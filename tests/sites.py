"""Systems of many like sites, for the tests."""

from itertools import combinations

import numpy as np
import pandas as pd
import sympy
from helpers import flow, uniform

TIMES = np.linspace(0, 8, 120)


def table_of(paths, names):
    table = pd.DataFrame(paths.reshape(-1, len(names)), columns=[*map(str, names)])
    runs = np.repeat(range(len(paths)), len(TIMES))
    return table.assign(t=np.tile(TIMES, len(paths)), trajectory=runs)


class Mechanical:
    """Masses in a potential of the symbols `q`, started near `rest`."""

    def __init__(self, q, potential, rest=0.0, reach=0.8, speed=0.8, masses=1, friction=0.0):
        v, masses = [sympy.Symbol(f"v{s}") for s in q], np.broadcast_to(masses, len(q)).tolist()
        self.names = [*q, *v]
        self.energy = potential + sum(m * s**2 / 2 for m, s in zip(masses, v, strict=True))
        forces = [-potential.diff(s) / m for s, m in zip(q, masses, strict=True)]
        self.sides = [*v, *(f - friction * s for f, s in zip(forces, v, strict=True))]
        self._middle = np.append(np.broadcast_to(rest, len(q)), np.zeros(len(q)))
        self._reach = np.repeat([reach, speed], len(q))

    def paths(self, n_runs=24, seed=0):
        starts = self._middle + self._reach * uniform(-1, 1, n_runs, len(self.names), seed=seed)
        return flow(sympy.lambdify(self.names, self.sides, cse=True), starts, TIMES)

    def table(self, n_runs=24):
        return table_of(self.paths(n_runs), self.names)


def chain(n, bond, site, is_ring=True, **options):
    q = sympy.symbols(f"q:{n}")
    bonds = sum(bond(q[(k + 1) % n] - q[k]) for k in range(n - (not is_ring)))
    return Mechanical(q, bonds + sum(map(site, q)), **options)


def trapped(n, pair, charges=None, masses=None, **options):
    """Particles in a plane, in a trap that is neither round nor harmonic."""
    points, charges = [sympy.symbols(f"x{k} y{k}") for k in range(n)], charges or [1] * n
    potential = sum(x**2 / 2 + y**2 + x**4 / 4 + y**4 / 2 for x, y in points)
    for (i, (x, y)), (j, (u, w)) in combinations(enumerate(points), 2):
        potential += charges[i] * charges[j] * pair(sympy.sqrt((x - u) ** 2 + (y - w) ** 2))
    turn = 2 * np.pi * np.arange(n) / n
    rest = np.column_stack([np.cos(turn), np.sin(turn)]).ravel()
    masses = np.repeat(masses or [1] * n, 2)
    return Mechanical([*sum(points, ())], potential, rest, 0.15, 0.5, masses, **options)


def assert_proportional(model, law, table, rtol=1e-8):
    """Compare a kept law with a formula along the data, up to a factor and a constant."""
    rows, symbols = table.iloc[::37], sorted(law.free_symbols, key=str)
    truth = sympy.lambdify(symbols, law)(*(rows[s.name].to_numpy() for s in symbols))
    found = model.predict(rows).reshape(len(rows), -1)[:, 0]
    truth, found = truth - truth.mean(), found - found.mean()
    np.testing.assert_allclose(
        found * (found @ truth) / (found @ found), truth, atol=rtol * truth.std()
    )


class Bodies:
    """Runs of bodies in a plane, with their angular momentum and energy as the columns of `laws`.

    `starts` has shape (runs, bodies, 4). `pair` takes the distances (..., bodies, bodies), and
    returns each pair's energy and its slope.
    """

    def __init__(self, masses, pair, starts):
        masses, n = np.array(masses, float), len(masses)

        def geometry(z):
            gaps = z[..., None, :] - z[..., None]
            return gaps, np.abs(gaps) + np.eye(n)

        def field(*state):
            x, y, vx, vy = np.reshape(state, (n, 4, -1)).transpose(1, 2, 0)
            gaps, r = geometry(x + 1j * y)
            pull = (pair(r)[1] * gaps / r).sum(-1) / masses
            return np.transpose([vx, vy, pull.real, pull.imag], (2, 0, 1))

        self.paths = flow(field, starts.reshape(len(starts), -1), TIMES)
        self.names = [f"{kind}{k}" for k in range(n) for kind in ("x", "y", "vx", "vy")]
        self.table = table_of(self.paths, self.names)
        x, y, vx, vy = self.paths.reshape(-1, n, 4).transpose(2, 0, 1)
        potential = np.triu(pair(geometry(x + 1j * y)[1])[0], 1).sum((1, 2))
        energy = (vx**2 + vy**2) @ masses / 2 + potential
        self.laws = np.column_stack([(x * vy - y * vx) @ masses, energy])


def planets(masses, oval=0.1, drift=0.0):
    """A star of mass 1 and two planets, whose centre of mass moves at about the speed `drift`."""
    rng, masses = np.random.default_rng(3), np.array([1, *masses])
    radii = np.array([0.7, 1.4]) * rng.uniform(0.9, 1.1, (12, 2))
    turns = np.exp(2j * np.pi * rng.uniform(size=radii.shape))
    z, v = radii * turns, 1j * turns * radii**-0.5 * rng.uniform(1 - oval, 1 + oval, radii.shape)
    starts = np.pad(np.stack([z.real, z.imag, v.real, v.imag], -1), ((0, 0), (1, 0), (0, 0)))
    starts -= (masses @ starts / masses.sum())[:, None] + drift * rng.normal(size=(12, 1, 4))
    products = np.outer(masses, masses)
    return Bodies(masses, lambda r: (-products / r, products / r**2), starts)


def triangle(masses, pair):
    """Three bodies about 1 apart, whose centre of mass rests."""
    rng, masses = np.random.default_rng(3), np.array(masses)
    starts = 0.3 * rng.normal(size=(12, 3, 4)) / masses[:, None] ** 0.5
    starts[..., :2] = [[0, 0], [1, 0], [0.5, 0.9]] + 0.05 * rng.normal(size=(12, 3, 2))
    return Bodies(masses, pair, starts - (masses @ starts / masses.sum())[:, None])
