"""Waves and liquids of any size, for the benchmarks of fields and atoms."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

DT = 0.05  # between rows
REACH = 2.2  # beyond it the atoms' repulsion is below 1e-6


def smooth(n: int, length: float, seed: int) -> np.ndarray:
    k, rng = 2 * np.pi * np.fft.rfftfreq(n, length / n), np.random.default_rng(seed)
    u = np.fft.irfft(np.fft.rfft(rng.normal(size=n)) * np.exp(-((k / 0.7) ** 2)), n)
    return 0.5 * u / u.std() + rng.uniform(-0.2, 0.2)


def lawson_step(rate: Callable, half: np.ndarray, w: np.ndarray, h: float) -> np.ndarray:
    """Advance Fourier modes by `h`. `half` carries them through half a step of the linear part."""
    a = half * rate(w)
    b = rate(half * w + h / 2 * a)
    c = rate(half * w + h / 2 * b)
    return half * (half * w + h / 6 * (a + 2 * b + 2 * c)) + h / 6 * rate(half * (half * w + h * c))


def wave(symbol: Callable, steepening: float, n: int, seed: int, rows: int = 81) -> np.ndarray:
    """Solve ``u_t = symbol(ik) u - steepening * u u_x`` at a spacing of 0.2, by Lawson's method."""
    ik, h = 2j * np.pi * np.fft.rfftfreq(n, 0.2), DT / 10
    half, w = np.exp(symbol(ik) * h / 2), np.fft.rfft(smooth(n, 0.2 * n, seed))

    def rate(w: np.ndarray) -> np.ndarray:
        return -steepening / 2 * ik * np.fft.rfft(np.fft.irfft(w, n) ** 2)

    found = []
    for _ in range(rows):
        found.append(np.fft.irfft(w, n))
        for _ in range(10):
            w = lawson_step(rate, half, w, h)
    return np.array(found)


def kdv(n: int, seed: int = 0) -> np.ndarray:
    return wave(lambda ik: -0.43 * ik**3, 2.3, n, seed)


def liquid(side: int, seed: int = 0, rows: int = 200) -> tuple[np.ndarray, float]:
    """Return rows of wrapped positions and velocities of soft spheres in a cube, and its side."""
    rng, box, h = np.random.default_rng(seed), 1.25 * side, DT / 12

    def force(x: np.ndarray) -> np.ndarray:
        i, j = cKDTree(x % box % box, boxsize=box).query_pairs(REACH, output_type="ndarray").T
        gaps = (x[i] - x[j] + box / 2) % box - box / 2
        pushes = 7.4 * np.exp(-3.7 * (np.sum(gaps**2, axis=1, keepdims=True) - 1)) * gaps
        return np.array([np.bincount(i, p, len(x)) - np.bincount(j, p, len(x)) for p in pushes.T]).T

    x = 1.25 * np.indices((side,) * 3).reshape(3, -1).T + rng.uniform(0, 0.2, (side**3, 3))
    v, found, push = rng.normal(size=x.shape), [], force(x)
    for _ in range(rows):
        found.append(np.append(x % box, v))
        for _ in range(12):
            x = x + h * (v := v + h / 2 * push)
            v = v + h / 2 * (push := force(x))
    return np.array(found), box
