"""Which columns drive which: velocities of positions, and bonds between sites."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._common import TINY, Array, chunks, ridge_inverse
from .noise import Sampling
from .statistics import n_effective
from .trajectories import Trajectories

Bond = tuple[int, int]

_WINDOWS = 4000
_REACH, _LONGEST = 0.5, 12  # of a run's radius, and in rows: a window that outweighs noise
_UNEXPLAINED = 0.1  # of a position's squared rate, that its own velocity may leave
_LEAST_MOTION = 0.1  # of a rate's variance; what noise seems to leave below that is chance
_SIGNIFICANT, _LEAST_DECAY = 4.0, 1e-4  # standard errors, and the share of a rate
_POWERS = 3  # of each column; a force that has no linear part has a square or a cube
_RIDGE = 1e-9
_MOST_BONDS = 4  # per site, which is eight neighbours
_GAP = 2.0  # between the weakest bond and the strongest coincidence
_MOST_DIRECTIONS = 3


def _windows(data: Trajectories, sampling: Sampling) -> tuple[Array, int]:
    """Return the first rows of some windows, and their number of steps."""
    steps = sampling.rows_within(_REACH) if sampling.is_noisy else 1
    steps = int(np.clip(steps, 1, min(_LONGEST, max(np.median(data.lengths) // 2, 1))))
    return data.window_starts(steps + 1, _WINDOWS), steps


def window_means(data: Trajectories, sampling: Sampling) -> Array:
    """Return the states' means over the windows of `rates_and_powers`."""
    first, steps = _windows(data, sampling)
    return np.mean([data.states[first + k] for k in range(steps + 1)], axis=0)


def rates_and_powers(data: Trajectories, sampling: Sampling) -> tuple[Array, Array, Array]:
    """Return, over short windows, the states' mean rates and the means of their first powers.

    The shapes are (windows, states) and (windows, states, powers), and all columns are centred.
    Last comes the variance that noise adds to each rate.
    """
    first, steps = _windows(data, sampling)
    rates = np.empty((len(first), data.n_states))
    powers = np.empty((*rates.shape, _POWERS))
    for part in chunks(len(first), _WINDOWS // steps):
        rows = first[part, None] + np.arange(steps + 1)
        z, t = data.states[rows], data.t[rows]
        shares = np.diff(t) / (t[:, -1:] - t[:, :1]) / 2
        weights = np.pad(shares, ((0, 0), (1, 0))) + np.pad(shares, ((0, 0), (0, 1)))
        rates[part], power = (z[:, -1] - z[:, 0]) / (t[:, -1:] - t[:, :1]), z
        for k in range(_POWERS):
            powers[part, :, k], power = (weights[:, None] @ power)[:, 0], power * z
    gain = 2 * np.mean((data.t[first + steps] - data.t[first]) ** -2.0)
    return rates - rates.mean(0), powers - powers.mean(0), gain * sampling.white_noise**2


def velocity_columns(rates: Array, means: Array, noise: Array) -> dict[int, int]:
    """Return for each position the column that its rate is a positive multiple of.

    A spring makes a velocity's rate a multiple of its position too, but a negative one.
    """
    motion = np.sqrt(np.maximum(rates.var(0) - noise, _LEAST_MOTION * rates.var(0)))
    cosines = (rates / (motion + TINY)).T @ (means / (means.std(0) + TINY)) / len(rates)
    np.fill_diagonal(cosines, 0)
    found: dict[int, int] = {}
    for position in np.argsort(-cosines.max(1)).tolist():
        velocity = int(cosines[position].argmax())
        is_free = {position, velocity}.isdisjoint({*found, *found.values()})
        if is_free and cosines[position, velocity] > (1 - _UNEXPLAINED) ** 0.5:
            found[position] = velocity
    return dict(sorted(found.items()))


def is_pure_position(rate: Array, velocity: Array, position: Array) -> bool:
    """Tell whether a position has no decay of its own, as a coil's current with resistance has."""
    design = np.column_stack([velocity, position])
    design = design / (np.linalg.norm(design, axis=0) + TINY)
    slopes = np.linalg.lstsq(design, rate, rcond=None)[0]
    rest = rate - design @ slopes
    error = np.std(rest)
    # An estimated velocity leaves a smooth rest, which no number of rows averages out.
    if np.var(np.diff(rest)) < np.var(rest):
        error *= np.sqrt(len(rest) / n_effective(len(rest), correlation=1))
    return bool(-slopes[1] < max(_SIGNIFICANT * error, _LEAST_DECAY * abs(slopes[0])))


def influences(rates: Array, powers: Array) -> Array:
    """Return how much of each rate only one column explains, in an additive fit: (rates, columns).

    `powers` has shape (windows, columns, powers), and the result is in deviations of the rate.
    """
    n, k = powers.shape[1:]
    design, rates = (
        a / (np.linalg.norm(a, axis=0) + TINY) for a in (powers.reshape(-1, n * k), rates)
    )
    inverse = ridge_inverse(design.T @ design, _RIDGE)
    slopes = (inverse @ (design.T @ rates)).reshape(n, k, -1)
    blocks = inverse.reshape(n, k, n, k)[range(n), :, range(n)]
    return np.sqrt(np.abs(np.sum(slopes * (np.linalg.pinv(blocks) @ slopes), axis=1))).T


def strongest_bonds(strength: Array) -> list[Bond]:
    """Return the pairs of sites above the widest gap in their strengths, (sites, sites)."""
    strength = (strength + strength.T) * (1 - np.eye(len(strength))) + TINY**0.5
    first, second = np.triu_indices(len(strength), 1)
    peaks = np.sqrt(strength.max(1))
    shares = strength[first, second] / peaks[first] / peaks[second]
    order = np.argsort(-shares, kind="stable")[: _MOST_BONDS * len(strength) + 1]
    fewest = len(strength) // 2
    gaps = (shares[order[:-1]] / shares[order[1:]])[fewest - 1 :]
    if not gaps.max(initial=0) > _GAP:
        return []
    at = np.sort(order[: fewest + gaps.argmax()])
    return list(zip(first[at].tolist(), second[at].tolist(), strict=True))


def directions(bonds: Sequence[Bond]) -> list[list[Bond]]:
    """Return a lattice's bonds by direction, with those of one direction pointing the same way.

    Opposite sides of a square are parallel, and a bond goes on in the one that shares no square
    with it. Any other graph is left as one set.
    """
    near: dict[int, set[int]] = {site: set() for bond in bonds for site in bond}
    for a, b in bonds:
        near[a].add(b)
        near[b].add(a)
    alike: dict[Bond, list[Bond]] = {(a, b): [] for a in near for b in near[a]}
    for b, others in near.items():
        for a, c in combinations(sorted(others), 2):
            # A ring of four is no square, where no site has more than two neighbours.
            corners = near[a] & near[c] - {b} if max(map(len, near.values())) > 2 else set()
            links = [link for e in corners for link in (((b, a), (c, e)), ((b, c), (a, e)))]
            for one, other in links or [((a, b), (b, c))]:
                for u, v in (one, other), (other, one):
                    alike[u].append(v)
                    alike[u[::-1]].append(v[::-1])
    found: list[list[Bond]] = []
    seen: set[Bond] = set()
    for bond in bonds:
        waiting, direction = [bond], list[Bond]()
        while waiting:
            if (next_one := waiting.pop()) not in seen:
                seen |= {next_one, next_one[::-1]}
                direction.append(next_one)
                waiting += alike[next_one]
        if direction:
            found.append(sorted(direction))
    return found if len(found) <= _MOST_DIRECTIONS else [[b for part in found for b in part]]
