"""Put a sum to the conservation test, on a small table that stands for the large one.

Its columns are the terms of the candidate and of the earlier laws, mixed so that a step in them is
as long as the least step of the states that would make it. A few states supply the motion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from .._common import TINY, Array
from .._data.noise import measure_sampling
from .._data.preparation import Dataset, cut_into_windows, hold_out
from .._data.sample import Sample, testing_sample
from .._data.scaling import Scaling
from .._data.statistics import centered
from .._data.trajectories import spread_out
from .._inference.evidence import measure
from .._inference.verdict import Candidate, Standard, decide, shown_errors
from .._settings import Settings
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.products import to_basis
from .._tolerances import FLOOR, SEARCH_COST
from .tally import Tally

_MOVING = 3  # states
_DEPENDENT = 1e-12  # of the largest eigenvalue of the gradients' correlations
_PER_CONSTANT = 30.0  # times steadier; in viscous waves a further constant gains 5 to 15
_MOST_CONSTANTS = 2  # that count; the failed sums themselves show what further ones gain
_SLOW_NOISE = 0.5  # of noise that is white in space, the most that is taken to be slow in time


def count_swings(values: Array, run: Array) -> int:
    """Count the passages of centred values from well below zero to well above it, or back."""
    is_clear = np.abs(values) > values.std() / 2
    return int(np.sum((np.diff(np.sign(values[is_clear])) != 0) & (np.diff(run[is_clear]) == 0)))


@dataclass(frozen=True)
class Profile:
    """What the test must know of a formula, beyond its values."""

    n_constants: int
    is_linear: bool
    n_inputs: int | None = None  # that it may be as long as; by default the small table's
    surprise: float = 0.0  # that other states than the rows add, against chance
    rival: float = np.inf  # the least drift of a sum that is no longer, and is no law


@dataclass(frozen=True)
class Court:
    """`noise` is the states' own, if the medium shows it. `moving` are states that do not wrap."""

    tally: Tally
    noise: float | None
    moving: Array
    standard: Standard
    settings: Settings
    is_mixing: bool = False  # whether the runs are known to last for many cycles

    def _table(self, at: Array) -> tuple[Dataset, Array]:
        """Return the small table, and the map from coefficients to those of its columns."""
        tally, data = self.tally, self.tally.data
        gram = tally.gram[np.ix_(at, at)]
        sizes = np.sqrt(gram.diagonal())
        values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
        values = values.clip(_DEPENDENT * values[-1])
        states = self.moving[spread_out(len(self.moving), 20 * _MOVING)]
        z = data.inputs[:, states] / tally.scaling.scale[states]
        liveliest = np.argsort(centered(z, data.run).std(0))[len(states) // 2 :]
        z = z[:, liveliest[spread_out(len(liveliest), _MOVING)]]
        y = np.hstack([tally.sums[:, at] / sizes @ axes / np.sqrt(values), z])
        # A sum is steady though its members move. After a rotation, so is one of these columns.
        rotation = dct(np.eye(y.shape[1]), type=4, norm="ortho")
        y = y @ rotation
        scaling = Scaling(y.mean(0), np.ones(y.shape[1]), y.min(0), y.max(0), y.shape[1], [], [])
        small = replace(data, inputs=scaling.standardise(y), n_states=y.shape[1])
        sampling = measure_sampling(small)
        if self.noise is not None:
            noise = np.full(y.shape[1], self.noise)
            sampling = replace(sampling, noise=noise, is_resolved=True, profile=None)
        held = hold_out(small, self.settings.generator(0))
        mapping = rotation[: len(at)].T @ (axes * np.sqrt(values)).T * sizes
        return Dataset(small, scaling, sampling, held, []), mapping

    def __call__(
        self, law: Array, profile: Profile, earlier: Sequence[tuple[Array, Candidate]]
    ) -> tuple[Candidate, Sample, Dataset]:
        """Laws are coefficients of the tally's columns; `earlier` are those that hold."""
        laws = [np.pad(c, (0, len(law) - len(c))) for c in (*(c for c, _ in earlier), law)]
        at = np.flatnonzero(np.any(laws, axis=0))
        dataset, mapping = self._table(at)
        basis = to_basis([(Identity(j),) for j in range(len(mapping))], dataset.scaling)
        *known, new = (Expansion(basis, mapping @ c[at, None]) for c in laws)
        window = self.settings.window
        sample = testing_sample(cut_into_windows(dataset, window) if window else dataset)
        run = self.tally.data.run
        terms = centered(self.tally.sums[:, law != 0] * law[law != 0], run)
        parts = terms.std(0)
        freed = np.delete(mapping[:, law[at] != 0], parts.argmax(), axis=1)
        e = measure(new, sample, [*known], [], freed=freed)
        # The terms must cancel too, or a steep one alone would pass for steady.
        slopes = np.hstack([f.coefficients for f in (*known, new)])
        share = abs(np.linalg.qr(slopes)[1][-1, -1]) / (parts.max() + TINY) * (len(parts) > 1)
        # Sums that swing only once all look alike, so each constant gains much by chance.
        swings = max(count_swings(terms[:, parts.argmax()], run), 1)
        by_chance = _PER_CONSTANT ** min(profile.n_constants / swings, _MOST_CONSTANTS)
        surprise = e.surprise if by_chance * e.slow_upper < profile.rival else 0.0
        surprise += profile.surprise + SEARCH_COST * (len(parts) == 1)  # one term needs no search
        e = replace(
            e,
            cancellation=max(e.cancellation, share * e.slow_upper),
            cycle_cancellation=max(e.cycle_cancellation, share * e.cycle_slow),
            excess_cancellation=max(e.excess_cancellation, share * e.slow),
            n_constants=profile.n_constants,
            n_inputs=profile.n_inputs or e.n_inputs,
            is_linear=profile.is_linear,
            surprise=surprise,
            share=1.0,  # the table lacks the states, so it cannot show that a drift is a solver's
            clock=e.clock * (not self.is_mixing),
            allowance=min(e.allowance, np.inf if self.noise is None else _SLOW_NOISE * self.noise),
        )
        is_momentum = profile.is_linear and profile.n_inputs  # which any integrator keeps exactly
        standard = replace(self.standard, floor=FLOOR) if is_momentum else self.standard
        shown = [c.evidence for _, c in earlier if c.is_conserved]
        precision = shown_errors(e, shown, sample.sampling.is_noisy, standard.floor)
        return Candidate(new, e, *decide(e, standard, precision)), sample, dataset
