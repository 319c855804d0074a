"""Learn the velocity from multi-step equations, in the simplest form that holds it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._compute import Compute
from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._functions.expansion import Expansion
from .._functions.function import Function, stack
from .._geometry.fields import Field, clipping_box
from .._inference.statistics import outlier_runs
from .._library.basis import Basis
from .._library.nested import field_bases, make_library
from .._search.levenberg import RUNS_FOR_A_NETWORK
from .._settings import Settings
from .network import train_field_network
from .regression import regress
from .validation import Validation, simulation_error, split
from .weak_form import WeakForm, weak_form

_WAVES = (0, 60, 320, np.inf)  # bases between two of these sizes are fitted side by side
_EXACT = 1e-6
_GOOD_ENOUGH = 2.5e-3
_GOOD_ENOUGH_IN_NOISE = 1e-2
_MOST_STATES = 16  # beyond this a step of Levenberg-Marquardt takes seconds


@dataclass(frozen=True)
class FieldFit:
    field: Field
    error: float  # of the held-out velocities, as a share of their size
    losses: list[float]


def learn_field(
    dataset: Dataset,
    redundant: list[int],
    kept: tuple[Function, ...],
    settings: Settings,
) -> FieldFit:
    library = make_library(dataset.scaling, dataset.data.inputs, redundant, (-1, -2, -3))
    laws, rng = stack(kept, dataset.scaling), settings.generator(dataset.data.n_states)
    data, sampling, compute = dataset.data, dataset.sampling, settings.compute
    windows = weak_form(data, sampling, reach=1.5, most=30_000 if sampling.is_noisy else 10_000)
    most = _affordable(windows, 1000)
    training, validation = split(windows, dataset, most)
    ladder = field_bases(library, len(training) // (3 if len(training) < 500 else 5))
    best, error = _climb(ladder, training, validation, compute)

    if error > _EXACT and (strays := _strays(best, windows, dataset)):
        usual = windows.take(~np.isin(data.run[windows.row], strays))
        fewer, fairer = split(usual, dataset, most)
        small = [basis for basis in ladder if len(basis) <= _WAVES[1]] or ladder[:1]
        if _climb(small, fewer, fairer, compute)[1] < fairer.error(best) / 2:
            windows, validation = usual, fairer
            best, error = _climb(ladder, fewer, validation, compute)

    field = _bounded(best, dataset, error)
    losses: list[float] = []
    has_data = data.n_runs >= RUNS_FOR_A_NETWORK and len(training) >= 1000
    may_help = (
        has_data and not sampling.is_coarse and _falls_short(error, validation) and error < 0.8
    )
    if settings.method != "spectral" and may_help and data.n_states <= _MOST_STATES:
        network, losses = train_field_network(
            best, ladder[0], library.network_inputs(), dataset, settings, rng
        )
        rival = _bounded(network, dataset, error)
        if simulation_error(rival, laws, dataset) < simulation_error(field, laws, dataset):
            return FieldFit(rival, validation.error_along(rival, laws), losses)

    everything = windows.take(spread_out(len(windows), _affordable(windows, len(best.basis))))
    refitted = regress(best.basis, everything, compute, sparse=sampling.is_noisy)
    if validation.error(refitted) > 1.2 * error:  # a bad held-out run must not spoil it
        refitted = best
    return FieldFit(_bounded(refitted, dataset, error), validation.error_along(field, laws), losses)


def field_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the error of the held-out velocities, as a share of their size."""
    windows = weak_form(dataset.data, dataset.sampling, reach=1.5, most=4000).coarsen(9)
    return split(windows, dataset, len(windows))[1].error_along(field, laws)


def _affordable(windows: WeakForm, n_terms: int) -> int:
    return max(int(min(8e7 / windows.weights.shape[1], 1e7) / n_terms), 4000)


def _falls_short(error: float, validation: Validation) -> bool:
    enough = _GOOD_ENOUGH_IN_NOISE if validation.noise > _GOOD_ENOUGH else _GOOD_ENOUGH
    return validation.excess(error, margin=1.1) > enough


def _climb(
    ladder: list[Basis], training: WeakForm, validation: Validation, compute: Compute
) -> tuple[Expansion, float]:
    """Return the smallest basis that is as good as any, and its error."""
    fits: list[tuple[Expansion, float]] = []
    for smallest, largest in pairwise(_WAVES):
        wave = [basis for basis in ladder if smallest < len(basis) <= largest]
        if fits:
            best, error = _simplest(fits)
            if error < _EXACT:
                break
            has_peaked = len(best.basis) < smallest / (5 if smallest > _WAVES[1] else 3)
            if not _falls_short(error, validation):
                wave = [] if has_peaked or error < _GOOD_ENOUGH / 100 else wave
            elif has_peaked and smallest > _WAVES[1]:  # only an exact form could still win
                wave = [basis for basis in wave if basis.degree <= 4]
        jobs = [(basis, training, compute) for basis in wave]
        fits += [(fit, validation.error(fit)) for fit in compute.map(regress, jobs)]
    return _simplest(fits)


def _simplest(fits: list[tuple[Expansion, float]]) -> tuple[Expansion, float]:
    lowest = min(error for _, error in fits)
    return next(fit for fit in fits if fit[1] <= 1.01 * lowest + 1e-9)


def _strays(function: Function, windows: WeakForm, dataset: Dataset) -> list[int]:
    validation = Validation(windows.take(spread_out(len(windows), 4000)), dataset)
    squares = validation.by_run(function)
    return validation.runs[outlier_runs(squares, 3)].tolist()


def _bounded(function: Function, dataset: Dataset, error: float) -> Field:
    """Clip the inputs, unless the fit is simple or exact enough to extrapolate."""
    is_tame = isinstance(function, Expansion) and (error < 1e-5 or function.basis.degree <= 3)
    return Field(
        function, 1, *(dataset.scaling.box(np.inf) if is_tame else clipping_box(dataset.scaling))
    )
