"""Evaluate many skeletons at once, each with its own parameters, as tensors on the device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._common import Array
from ..._compute import Compute
from .grammar import DEPTH, FUNCTIONS, SQUARES, WHOLE, Skeleton

# Torch's general power is slow, so whole exponents have kernels of their own.
_KERNELS: dict[str | float, Callable[[Tensor, Tensor], Tensor]] = {
    **{name: partial(function, torch) for name, function in FUNCTIONS.items()},
    "power": lambda u, p: (p * u.log()).exp(),
    **{n: partial(lambda n, u, p: u**n, n) for n in WHOLE},
}
_NAMES = list(_KERNELS)
# A rate near 0, or an exponent near 0, 1 or 2, only imitates a polynomial or a logarithm.
_FLATTEST, _STEEPEST = 0.04, 30.0
_ONE_SIDED = 4.0  # so far from its centre, a hyperbolic function only imitates an exponential
_FAR_ZERO = 30.0  # half ranges; from so far, a wave's rate could stand in for any phase
# An exponential is written with a shift only if it is further than this from 1, in its logarithm,
# both at its peak and amid the data. A shift only rescales it.
_LARGEST_GROWTH = 12.0


class Constants(NamedTuple):
    """Of each link in one slot, in the units of its input, which spans twice `half`."""

    centre: Tensor
    rate: Tensor
    power: Tensor
    half: Tensor


@cache
def layout(skeleton: Skeleton) -> Array:
    """Return a row for each link.

    It holds the link's atom, its slot, its function, whether it is singular, its fixed exponent,
    its steepest rate, and the places of its centre, rate and exponent among the parameters, or -1.
    A factor has the slot after those of the chain.
    """
    rows, used = [], 0
    for a, atom in enumerate(skeleton.atoms):
        shared = skeleton.shared if a else 0
        own = iter([*range(shared), *range(used, len(skeleton.starts))])
        for slot, link in enumerate(atom.links):
            places = [next(own) if starts else -1 for starts in link.starts]
            slot = slot if slot < len(atom.chain) else DEPTH
            kernel = _NAMES.index(link.power if link.is_whole else link.function)
            # A bell is as narrow as a decay is at the square of its rate.
            is_bell = link.function == "exp" and slot > 0 and atom.chain[slot - 1] in SQUARES
            steepest = _STEEPEST**2 if is_bell else _STEEPEST
            rows.append([a, slot, kernel, link.is_singular, link.power, steepest, *places])
            used = max(used, max(places) + 1)
    return np.array(rows, float)


class _Slot:
    """The links that are applied together, sorted by their function."""

    def __init__(self, links: Array, row: Array, atom: Array, width: int, compute: Compute) -> None:
        function, is_singular, power = links[:, 2].astype(int), links[:, 3] > 0, links[:, 4]
        places = links[:, 6:].astype(int)
        self.atoms, self._counts = compute.index(atom), np.bincount(function).tolist()
        self._places = compute.index(row[:, None] * width + places.clip(0))
        families = ["exp"], ["cosh", "sinh"], ["cos", "sin"]
        kinds = (np.isin(function, [*map(_NAMES.index, f)]) for f in families)
        flags = np.column_stack([places >= 0, is_singular, *kinds])
        self._flags = compute.tensor(flags.T[..., None], torch.bool)
        self._power = compute.tensor(power[:, None])
        self._steepest = compute.tensor(links[:, 5:6])

    def constants(self, u: Tensor, parameters: Tensor) -> Constants:
        a, k, p = parameters.ravel()[self._places].T[..., None]
        has_centre, has_rate, has_power, is_singular = self._flags[:4]
        is_exponential, is_hyperbolic, is_wave = self._flags[4:]
        k = torch.where(is_exponential, k.sinh(), k)
        low, high = u.amin(1, keepdim=True), u.amax(1, keepdim=True)
        middle, half = (high + low) / 2, (high - low) / 2
        off_whole = (p - p.round().clamp(0, 2)).abs()
        is_wild = (has_rate & (k.abs() < _FLATTEST)) | (has_power & (off_whole < _FLATTEST))
        is_wild |= (has_power & (p.abs() > _STEEPEST)) | (has_rate & (k.abs() > self._steepest))
        is_wild |= has_centre & is_singular & (a.abs() < _FLATTEST)
        is_wild |= is_wave & has_rate & ~has_centre & (middle.abs() > _FAR_ZERO * half)
        centre = torch.where(
            has_centre, middle + half * torch.where(is_singular, 1 / a.tanh(), a), 0
        )
        rate = torch.where(
            has_rate, k / half, torch.where(is_singular, (middle - centre).sign(), 1)
        )
        is_wild |= is_hyperbolic & (rate.abs() * ((middle - centre).abs() - half) > _ONE_SIDED)
        grid = 10 ** half.log10().floor()
        amid, peak = (rate * middle).abs(), (rate * middle + k.abs()).abs()
        is_far = is_exponential & (amid.minimum(peak) > _LARGEST_GROWTH)
        centre = torch.where(is_far, (middle / grid).round() * grid, centre)
        rate = torch.where(
            is_wild | (is_singular & (low <= centre) & (centre <= high)), torch.nan, rate
        )
        return Constants(centre, rate, torch.where(has_power, p, self._power), half)

    def apply(self, u: Tensor, c: Constants) -> Tensor:
        parts = zip(
            ((u - c.centre) * c.rate).split(self._counts), c.power.split(self._counts), strict=True
        )
        return torch.cat([_KERNELS[_NAMES[k]](v, p) for k, (v, p) in enumerate(parts) if len(v)])


class Batch:
    """Row i is the skeleton `skeletons[which[i]]`, with parameters of up to `width` numbers."""

    def __init__(
        self, skeletons: Sequence[Skeleton], which: Array, width: int, compute: Compute
    ) -> None:
        tables = [layout(skeleton) for skeleton in skeletons]
        counts = np.array([len(table) for table in tables])
        row = np.repeat(np.arange(len(which)), counts[which])
        within = np.arange(len(row)) - (np.cumsum(counts[which]) - counts[which])[row]
        links = np.vstack(tables)[(np.cumsum(counts) - counts)[which][row] + within]
        self._shape = len(which), int(links[:, 0].max()) + 1
        atom, self.slots = row * self._shape[1] + links[:, 0].astype(int), {}
        order = np.argsort(links[:, 2], kind="stable")
        for slot in np.unique(links[:, 1]).astype(int).tolist():
            at = order[links[order, 1] == slot]
            self.slots[slot] = _Slot(links[at], row[at], atom[at], width, compute)

    def evaluate(self, t: Tensor, parameters: Tensor) -> tuple[Tensor, dict[int, Constants]]:
        """Return the atoms at t, (rows, atoms, points), and the constants of each slot."""
        values, found = t.new_zeros((self._shape[0] * self._shape[1], len(t))), {}
        for place, slot in self.slots.items():
            u = values[slot.atoms] if 0 < place < DEPTH else t.expand(len(slot.atoms), -1)
            found[place] = slot.constants(u, parameters)
            u = slot.apply(u, found[place])
            values[slot.atoms] = u * values[slot.atoms] if place == DEPTH else u
        return values.view(*self._shape, -1), found
