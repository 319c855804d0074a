"""Learn the velocity from the weak form, in the simplest form that holds it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._compute import Compute
from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._functions.expansion import Expansion
from .._functions.function import Function, stack
from .._geometry.fields import Field, clipping_box
from .._library.basis import Basis
from .._library.nested import Library, field_bases, make_library
from .._library.products import Product, to_basis
from .._search.levenberg import RUNS_FOR_A_NETWORK
from .._settings import Settings
from .network import train_field_network
from .regression import regress
from .sparse import fit_equations, select_terms
from .terms import series_library, sparse_libraries
from .validation import Validation, simulation_error, split
from .weak_form import WeakForm, weak_form

_WAVES = (0, 60, 320, np.inf)  # bases between two of these sizes are fitted side by side
_EXACT = 1e-6
_GOOD_ENOUGH = 2.5e-3
_GOOD_ENOUGH_IN_NOISE = 1e-2
_FAIR = 0.05  # an error that a solver or filtered noise could leave
_MOST_STATES = 16  # beyond this a step of Levenberg-Marquardt takes seconds
_GAIN = 0.8  # a longer form must cut the error to this share
_SHORT = 7  # terms; a longer equation probably imitates something else
_SELECTION = 1500  # windows from which the terms of sparse equations are chosen


@dataclass(frozen=True)
class FieldFit:
    field: Field
    error: float  # of the held-out velocities, as a share of their size
    losses: list[float]


def learn_field(
    dataset: Dataset,
    redundant: list[int],
    kept: Sequence[Function],
    hints: Sequence[Function],
    settings: Settings,
) -> FieldFit:
    """Try sparse equations, then dense bases, then a network. The terms of `hints` are offered."""
    data, sampling, compute = dataset.data, dataset.sampling, settings.compute
    library, laws = (
        make_library(dataset.scaling, data.inputs, redundant, (-1, -2, -3)),
        stack(kept, dataset.scaling),
    )
    windows = weak_form(data, sampling, reach=1.5, most=20_000 if sampling.is_noisy else 6000)
    training, validation = split(windows, dataset, _affordable(windows, 1000))
    supports, error = _sparse(library, hints, training, validation, laws, dataset, compute)
    best: Function = fit_equations(supports, windows, laws, dataset, compute)
    field, losses = Field(best, 1, *dataset.scaling.box(np.inf)), list[float]()

    if _falls_short(error, validation, 0.01):
        ladder = field_bases(library, len(training) // (3 if len(training) < 500 else 5))
        series = series_library(library, hints)
        extra = [to_basis(series, dataset.scaling)] if 0 < len(series) < len(training) // 3 else []
        is_long = max(map(len, supports)) > _SHORT
        is_plausible = not is_long and error < _FAIR
        if is_plausible:  # had a term been missing, many would have imitated it
            ladder = ladder[:1] + [basis for basis in ladder[1:] if len(basis) <= _WAVES[1]]
        dense, lower = _climb(ladder, extra, training, validation, error, compute)
        is_better = lower < _GAIN * error
        if is_better and is_plausible:  # more terms also absorb the weak form's own bias
            is_better = _simulates_better(_bounded(dense, dataset, lower), field, laws, dataset)
        # A fair error on which the two forms agree is the data's own, which no network cures.
        is_own = error > _GAIN * lower and validation.excess(error, margin=1.1) < _FAIR
        is_curved = is_better or (is_long and not is_own)
        if is_better:
            everything = windows.take(
                spread_out(len(windows), _affordable(windows, len(dense.basis)))
            )
            refitted = regress(dense.basis, everything, compute)
            # A bad held-out run must not spoil it.
            best = refitted if validation.error(refitted) <= 1.2 * lower else dense
            field, error = _bounded(best, dataset, lower), lower
        has_data = data.n_runs >= RUNS_FOR_A_NETWORK and len(training) >= 1000
        may_help = (
            has_data and not sampling.is_coarse and _falls_short(error, validation) and error < 0.8
        )
        if (
            settings.method != "spectral"
            and may_help
            and is_curved
            and data.n_states <= _MOST_STATES
        ):
            rng = settings.generator(data.n_states)
            network, losses = train_field_network(
                best, ladder[0], library.network_inputs(), dataset, settings, rng
            )
            rival = _bounded(network, dataset, error)
            field = rival if _simulates_better(rival, field, laws, dataset) else field
    error = validation.error_along(field, laws)
    if not sampling.is_noisy and sampling.noise.max() > _GOOD_ENOUGH_IN_NOISE:
        # A field fitted to aliased rows can match its own windows and still be wrong.
        error = max(error, simulation_error(field, laws, dataset) / (sampling.gyration + 1e-100))
    return FieldFit(field, float(np.nan_to_num(error, nan=1.0)), losses)


def field_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the error of the held-out velocities, as a share of their size."""
    windows = weak_form(dataset.data, dataset.sampling, reach=1.5, most=4000).coarsen(9)
    return split(windows, dataset, len(windows))[1].error_along(field, laws)


def _simulates_better(rival: Field, field: Field, laws: Function, dataset: Dataset) -> bool:
    return simulation_error(rival, laws, dataset) < _GAIN * simulation_error(field, laws, dataset)


def _sparse(
    library: Library,
    hints: Sequence[Function],
    training: WeakForm,
    validation: Validation,
    laws: Function,
    dataset: Dataset,
    compute: Compute,
) -> tuple[list[list[Product]], float]:
    """Return the terms of the best sparse equations, and their held-out error."""
    scaling, fits = dataset.scaling, list[tuple[list[list[Product]], float]]()
    x = np.vstack(
        [
            scaling.restore(training.points[spread_out(len(training.points), 2000)]),
            scaling.restore(dataset.data.inputs[dataset.data.inputs.argmin(0)]),
        ]
    )
    for terms in sparse_libraries(library, hints, x):
        some = training.take(spread_out(len(training), max(_SELECTION, 3 * len(terms))))
        supports = select_terms(terms, some, dataset, compute)
        error = validation.error(fit_equations(supports, some, laws, dataset, compute))
        if not fits or error < _GAIN * fits[-1][1]:
            fits.append((supports, np.nan_to_num(error, nan=np.inf)))
        if not _falls_short(fits[-1][1], validation, 0.01):
            break
    return fits[-1]


def _affordable(windows: WeakForm, n_terms: int) -> int:
    return max(int(min(8e7 / windows.weights.shape[1], 1e7) / n_terms), 4000)


def _falls_short(error: float, validation: Validation, share: float = 1.0) -> bool:
    """On clean data, ask for this share of the usual accuracy."""
    enough = _GOOD_ENOUGH_IN_NOISE if validation.noise > _GOOD_ENOUGH else share * _GOOD_ENOUGH
    return validation.excess(error, margin=1.1) > enough


def _climb(
    ladder: list[Basis],
    extra: list[Basis],
    training: WeakForm,
    validation: Validation,
    rival: float,
    compute: Compute,
) -> tuple[Expansion, float]:
    """Return the smallest basis that is as good as any, and its error."""
    fits = [(fit, validation.error(fit)) for fit in (regress(b, training, compute) for b in extra)]
    for smallest, largest in pairwise(_WAVES):
        wave = [basis for basis in ladder if smallest < len(basis) <= largest]
        if smallest and fits:
            best, error = _simplest(fits)
            has_peaked = len(best.basis) < smallest / (5 if smallest > _WAVES[1] else 3)
            # Where small bases come nowhere near the sparse equations, the misfit is the data's.
            is_beaten = smallest > _WAVES[1] and 0 < rival < min(error, _FAIR)
            if error < _EXACT or error > 10 * rival or is_beaten:
                break
            if not _falls_short(min(error, rival), validation):
                wave = (
                    [] if has_peaked or error < _GOOD_ENOUGH / 100 or smallest > _WAVES[1] else wave
                )
            elif has_peaked and smallest > _WAVES[1]:  # only an exact form could still win
                wave = [basis for basis in wave if basis.degree <= 4]
        jobs = [(basis, training, compute) for basis in wave]
        fits += [(fit, validation.error(fit)) for fit in compute.map(regress, jobs)]
    return _simplest(fits)


def _simplest(fits: list[tuple[Expansion, float]]) -> tuple[Expansion, float]:
    fits = [(fit, float(np.nan_to_num(error, nan=np.inf))) for fit, error in fits]
    lowest = min(error for _, error in fits)
    return next(fit for fit in fits if fit[1] <= 1.01 * lowest + 1e-9)


def _bounded(function: Function, dataset: Dataset, error: float) -> Field:
    """Clip the inputs, unless the fit is simple or exact enough to extrapolate."""
    is_tame = isinstance(function, Expansion) and (error < 1e-5 or function.basis.degree <= 3)
    box = dataset.scaling.box(np.inf) if is_tame else clipping_box(dataset.scaling)
    return Field(function, 1, *box)
