"""Learn the velocity from the weak form, in the simplest form that holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._functions.expansion import Expansion
from .._functions.function import Function, stack
from .._geometry.fields import Field, clipping_box
from .._library.nested import Library, field_bases, make_library
from .._library.products import Product, to_basis
from .._library.totals import is_summed
from .._search.quotient.levenberg import RUNS_FOR_A_NETWORK
from .._settings import Settings
from .hamiltonian import fit_flow
from .network import train_field_network
from .regression import FAIR, SMALL_BASIS, regress, select_basis
from .screening import screened
from .sparse import fit_equations, select_terms
from .terms import series_library, sparse_libraries, wide_library
from .validation import GOOD_ENOUGH, GOOD_ENOUGH_IN_NOISE, Validation, simulation_error, split
from .weak_form import WeakForm, weak_form

_MOST_STATES = 16  # beyond this a step of Levenberg-Marquardt takes seconds
_GAIN = 0.8  # a longer form must cut the error to this share
_SHORT = 7  # terms; a longer equation probably imitates something else
_SELECTION = 1500  # windows from which the terms of sparse equations are chosen
# Shares of the usual error that are good enough on clean data; a dense field is hard to read.
_FINE, _FINE_FOR_DENSE = 1e-3, 1e-2
_RIDGES = 1e-9, 1e-3  # for screening: squared errors of an accurate solver, and of any other
_HOPELESS = 0.8  # an error that no form of field cures


@dataclass(frozen=True)
class FieldFit:
    field: Field
    error: float  # of the held-out velocities, as a share of their size
    losses: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Task:
    """What every form of field is fitted to and judged by. The terms of `hints` are offered."""

    dataset: Dataset
    library: Library
    laws: Function
    hints: Sequence[Function]
    windows: WeakForm
    training: WeakForm
    validation: Validation
    settings: Settings

    def miss(self, field: Field) -> float:
        return simulation_error(field, self.laws, self.dataset)

    def simulates_better(self, rival: Field, miss: float) -> bool:
        return self.miss(rival) < _GAIN * miss


def learn_field(
    dataset: Dataset,
    redundant: list[int],
    kept: Sequence[Function],
    hints: Sequence[Function],
    settings: Settings,
) -> FieldFit:
    """Try a law's gradient, sparse equations, dense bases and a network, with terms of `hints`."""
    data, sampling, laws = dataset.data, dataset.sampling, stack(kept, dataset.scaling)
    library = make_library(dataset.scaling, data.inputs, redundant, (-1, -2, -3))
    windows = weak_form(data, sampling, reach=1.5, most=20_000 if sampling.is_noisy else 6000)
    training, validation = split(windows, dataset, _affordable(windows, 1000))
    task = _Task(dataset, library, laws, hints, windows, training, validation, settings)

    fit = _flow(task)
    if fit is None or validation.falls_short(fit.error):
        other = _from_terms(task)
        fit = fit if fit and not other.error < _GAIN * fit.error else other
    error = validation.error_along(fit.field, laws)
    if not sampling.is_noisy and sampling.noise.max() > GOOD_ENOUGH_IN_NOISE:
        # A field fitted to aliased rows can match its own windows and still be wrong.
        error = max(error, task.miss(fit.field) / (sampling.gyration + 1e-100))
    return replace(fit, error=float(np.nan_to_num(error, nan=1.0)))


def _flow(task: _Task) -> FieldFit | None:
    """Return the best field that follows the gradient of a law of many bodies."""
    formulas = [law for law in task.hints if isinstance(law, Expansion)]
    summed = [law for law in formulas if is_summed(law.basis.features.items)]
    some = task.training.take(spread_out(len(task.training), _SELECTION))
    flows = (fit_flow(law, some, task.dataset) for law in summed)
    box = task.dataset.scaling.box(np.inf)
    fits = [FieldFit(Field(flow, 1, *box), task.validation.error(flow)) for flow in flows]
    return min((fit for fit in fits if fit.error < _HOPELESS), key=lambda f: f.error, default=None)


def _from_terms(task: _Task) -> FieldFit:
    dataset, (supports, error) = task.dataset, _sparse_terms(task)
    equations = fit_equations(supports, task.windows, task.laws, dataset, task.settings.compute)
    fit = FieldFit(Field(equations, 1, *dataset.scaling.box(np.inf)), error)
    if task.validation.falls_short(error, _FINE_FOR_DENSE):
        is_long = max(map(len, supports)) > _SHORT
        dense = _dense(task, fit, is_plausible=not is_long and error < FAIR)
        # Short equations that no basis improves on are left with the data's own errors.
        if dense or is_long:
            fit = _with_network(task, dense or fit)
    return fit


def field_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the error of the held-out velocities, as a share of their size."""
    windows = weak_form(dataset.data, dataset.sampling, reach=1.5, most=4000).coarsen(9)
    return split(windows, dataset, len(windows))[1].error_along(field, laws)


def _sparse_terms(task: _Task) -> tuple[list[list[Product]], float]:
    """Return the terms of the best sparse equations, and their held-out error."""
    dataset, compute = task.dataset, task.settings.compute
    fits: list[tuple[list[list[Product]], float]] = []
    for supports, some in _supports(task):
        error = task.validation.error(fit_equations(supports, some, task.laws, dataset, compute))
        if not fits or error < _GAIN * fits[-1][1]:
            fits.append((supports, np.nan_to_num(error, nan=np.inf)))
        if not task.validation.falls_short(fits[-1][1], _FINE):
            break
    return fits[-1]


def _supports(task: _Task) -> Iterator[tuple[list[list[Product]], WeakForm]]:
    """Yield each equation's terms from ever larger libraries, with the windows that chose them."""
    dataset, training, compute = task.dataset, task.training, task.settings.compute
    z = dataset.data.inputs
    x = dataset.scaling.restore(z[np.append(spread_out(len(z), 2000), z.argmin(0))])
    for terms in sparse_libraries(task.library, task.hints, x):
        some = training.take(spread_out(len(training), max(_SELECTION, 3 * len(terms))))
        yield select_terms(terms, some, dataset, compute), some
    if (wide := wide_library(task.library)) and not dataset.sampling.is_coarse:
        some = training.take(spread_out(len(training), _SELECTION))
        for ridge in _RIDGES[dataset.sampling.is_noisy :]:
            yield screened(wide, some, dataset, ridge, compute), some


def _dense(task: _Task, sparse: FieldFit, is_plausible: bool) -> FieldFit | None:
    """Return the best fit in a whole basis, if it beats the sparse equations."""
    dataset, windows, n = task.dataset, task.windows, len(task.training)
    bases = field_bases(task.library, n // (3 if n < 500 else 5))
    if is_plausible:  # had a term been missing, many would have imitated it
        bases = bases[:1] + [basis for basis in bases[1:] if len(basis) <= SMALL_BASIS]
    series, compute = series_library(task.library, task.hints), task.settings.compute
    extra = [to_basis(series, dataset.scaling)] if 0 < len(series) < n // 3 else []
    best, error = select_basis(bases, extra, task.training, task.validation, sparse.error, compute)
    if not error < _GAIN * sparse.error:
        return None
    # More terms also absorb the weak form's own bias, which simulating shows up.
    rival = _bounded(best, dataset, error)
    if is_plausible and not task.simulates_better(rival, task.miss(sparse.field)):
        return None
    everything = windows.take(spread_out(len(windows), _affordable(windows, len(best.basis))))
    refitted = regress(best.basis, everything, compute)
    is_sound = task.validation.error(refitted) <= 1.2 * error  # a bad held-out run can spoil it
    return FieldFit(_bounded(refitted, dataset, error) if is_sound else rival, error)


def _with_network(task: _Task, fit: FieldFit) -> FieldFit:
    """Train a network where one may help, and return it if it simulates better."""
    dataset, settings, validation = task.dataset, task.settings, task.validation
    data, excess = dataset.data, validation.excess(fit.error, margin=1.1)
    may_help = (
        validation.falls_short(fit.error)
        and excess > 2 * validation.noise
        and fit.error < _HOPELESS
    )
    may_help &= data.n_runs >= RUNS_FOR_A_NETWORK and len(task.training) >= 1000
    may_help &= not dataset.sampling.is_coarse
    if settings.method == "spectral" or data.n_states > _MOST_STATES or not may_help:
        return fit
    miss = task.miss(fit.field)
    if miss < GOOD_ENOUGH:  # velocities can be off where the paths hardly feel it
        return fit
    network, losses = train_field_network(fit.field.function, task.library, dataset, settings)
    rival = _bounded(network, dataset, fit.error)
    field = rival if task.simulates_better(rival, miss) else fit.field
    return FieldFit(field, fit.error, tuple(losses))


def _affordable(windows: WeakForm, n_terms: int) -> int:
    return max(int(min(8e7 / windows.weights.shape[1], 1e7) / n_terms), 4000)


def _bounded(function: Function, dataset: Dataset, error: float) -> Field:
    """Clip the inputs, unless the fit is simple or exact enough to extrapolate."""
    is_tame = isinstance(function, Expansion) and (error < 1e-5 or function.basis.degree <= 3)
    box = dataset.scaling.box(np.inf) if is_tame else clipping_box(dataset.scaling)
    return Field(function, 1, *box)
