"""Learn the velocity from the weak form, in the simplest form that holds it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._geometry.fields import Field, clipping_box
from .._settings import Settings
from .._solve.quotient.levenberg import RUNS_FOR_A_NETWORK
from .._terms.expansion import Expansion, add_expansions
from .._terms.function import Function
from .._terms.nested import field_bases
from .._terms.products import to_basis
from .._terms.totals import is_summed
from .coefficients import fit_equations
from .doubt import with_doubt
from .equations import sparse_terms
from .hamiltonian import fit_flow
from .kinematics import likely_drives, may_lack_velocities, velocity_pairs, with_plain_positions
from .maps import baseline
from .mechanics import Pairs, lagrange_field, without_losses
from .network import train_field_network
from .regression import FAIR, SMALL_BASIS, regress, select_basis
from .shooting import shot
from .task import GAIN, HOPELESS, SELECTION, SHORT, Task, affordable, make_task
from .terms import series_library
from .validation import GOOD_ENOUGH, GOOD_ENOUGH_IN_NOISE

Equations = TypeVar("Equations", covariant=True)

_MOST_STATES = 16  # beyond this a step of Levenberg-Marquardt takes seconds
# Up to this error, Lagrange's equations give way to short ones only. Under feedback a long field
# can follow the one path that was run far more closely, and no other.
_PHYSICAL = 0.15
_APPRAISAL = 2000  # windows on which a network's errors are measured
_SPREAD = 5.0  # an imitation's root mean square miss is within this many times its median one
_FINE_FOR_DENSE = 1e-2  # of the usual error, that is good enough: a dense field is hard to read


@dataclass(frozen=True)
class FieldFit(Generic[Equations]):
    field: Equations  # a `Field` while it is learned, and the `Dynamics` when a kind returns it
    error: float  # of the held-out velocities, as a share of their size
    losses: tuple[float, ...] = ()
    is_mechanical: bool = False  # whether it was derived from a balance, and so follows it
    likely_drives: tuple[int, ...] = ()
    may_lack_velocities: bool = False


def learn_field(
    dataset: Dataset,
    redundant: list[int],
    kept: Sequence[Function],
    hints: Sequence[Function],
    settings: Settings,
    names: list[str],
    balances: Sequence[tuple[Expansion, Expansion]] = (),
) -> FieldFit:
    """Return the simplest form of field that holds the velocities, with its held-out error.

    It tries what a law implies, sparse equations, dense bases and a network, with terms of `hints`.
    `balances` are stored quantities with their rates.
    """
    task, sampling = (
        make_task(dataset.widened(), redundant, kept, hints, settings),
        dataset.sampling,
    )
    pairs = velocity_pairs(task, names)
    energies = [*balances, *without_losses(kept, pairs)]
    fit = None if dataset.is_map else _flow(task) or _mechanical(task, energies, pairs, dataset)
    if fit is None or task.validation.falls_short(fit.error):
        is_physical = bool(balances and fit and fit.is_mechanical and fit.error < _PHYSICAL)
        other = _from_terms(task, must_be_short=is_physical)
        fit = fit if fit and not other.error < GAIN * fit.error else other
    if _has_idle_state(task, fit) and (calm := task.averaged()):
        other = _from_terms(calm, must_be_short=True)
        task, fit = (calm, other) if other.error < _PHYSICAL else (task, fit)
    field = fit.field
    if not (kept or dataset.is_map or fit.is_mechanical):
        if isinstance(field.function, Expansion):
            field = replace(
                field, function=with_plain_positions(task, field.function, pairs, names)
            )
        fit = replace(fit, likely_drives=(*likely_drives(task, field.function, pairs),))
    appraised = _appraised(task, field)
    fit = replace(fit, field=appraised.field, error=appraised.error)
    fit = replace(fit, may_lack_velocities=may_lack_velocities(task, field.function, pairs))
    if isinstance(function := fit.field.function, Expansion) and dataset.is_map:
        whole = add_expansions([function, baseline(dataset.scaling)])
        return replace(fit, field=replace(fit.field, function=whole))
    if not sampling.is_noisy and sampling.noise.max() > GOOD_ENOUGH_IN_NOISE:
        # A field fitted to aliased rows can match its own windows and still be wrong.
        miss = task.miss(fit.field) / (sampling.gyration + 1e-100)
        return replace(fit, error=max(fit.error, float(np.nan_to_num(miss, nan=1.0))))
    return fit


def appraise_field(
    field: Field, dataset: Dataset, kept: Sequence[Function], settings: Settings
) -> FieldFit:
    """Return a field that was trained elsewhere, with its errors measured."""
    return _appraised(make_task(dataset, [], kept, (), settings, _APPRAISAL), field)


def _appraised(task: Task, field: Field) -> FieldFit:
    validation, compute = task.validation, task.settings.compute
    error, usual = np.nan_to_num(validation.errors_along(field, task.laws), nan=1.0).tolist()
    # On clean rows, truncation spoils the few fastest windows, which says nothing of the field.
    own = error if validation.noise else min(error, _SPREAD * usual)
    field = with_doubt(field, own, task.library, task.training, validation, task.dataset, compute)
    return FieldFit(field, error)


def _has_idle_state(task: Task, fit: FieldFit) -> bool:
    """Tell whether a state moves, but its equation explains none of that, as under a ripple."""
    if task.dataset.is_map or fit.is_mechanical or fit.field.order > 1:
        return False
    return bool((task.validation.shares(fit.field.function) > HOPELESS).any())


def _flow(task: Task) -> FieldFit | None:
    """Return the best field that follows the gradient of a law of many bodies."""
    formulas = [law for law in task.hints if isinstance(law, Expansion)]
    summed = [law for law in formulas if is_summed(law.basis.features.items)]
    some = task.training.take(spread_out(len(task.training), SELECTION))
    flows = (fit_flow(law, some, task.dataset) for law in summed)
    box = task.dataset.scaling.box(np.inf)
    fits = [FieldFit(Field(flow, 1, *box), task.validation.error(flow)) for flow in flows]
    return min((fit for fit in fits if fit.error < HOPELESS), key=lambda f: f.error, default=None)


def _mechanical(
    task: Task, balances: Sequence[tuple[Expansion, Expansion]], pairs: Pairs, dataset: Dataset
) -> FieldFit | None:
    """Return the best field that an energy and its rate imply."""
    scaling = task.dataset.scaling

    def fitted(balance: tuple[Expansion, Expansion]) -> FieldFit | None:
        field = lagrange_field(*balance, pairs, scaling)
        if field is None or not (error := task.validation.error(field)) < np.inf:
            return None
        return FieldFit(Field(field, 1, *scaling.box(np.inf)), error, is_mechanical=True)

    fits = [(fit, balance) for balance in balances if (fit := fitted(balance))]
    if not fits:
        return None
    fit, (energy, power) = min(fits, key=lambda pair: pair[0].error)
    # With a misfit beyond the noise, shooting would bend the numbers to it.
    if (
        task.validation.falls_short(fit.error)
        or (polished := shot(energy, power, pairs, dataset))[0] is energy
    ):
        return fit
    return fitted(polished) or fit


def _from_terms(task: Task, must_be_short: bool) -> FieldFit:
    dataset, (supports, error) = task.dataset, sparse_terms(task)
    equations = fit_equations(
        supports, task.windows, task.laws, dataset, task.settings.compute, is_final=True
    )
    fit = FieldFit(Field(equations, 1, *dataset.scaling.box(np.inf)), error)
    is_long = max(map(len, supports)) > SHORT
    if must_be_short:
        return replace(fit, error=np.inf) if is_long else fit
    if task.validation.falls_short(error, _FINE_FOR_DENSE):
        dense = _dense(task, fit, is_plausible=not is_long and error < FAIR)
        # Short equations that no basis improves on are left with the data's own errors.
        if dense or is_long:
            fit = _with_network(task, dense or fit)
    return fit


def _dense(task: Task, sparse: FieldFit, is_plausible: bool) -> FieldFit | None:
    """Return the best fit in a whole basis, if it beats the sparse equations."""
    dataset, windows, n = task.dataset, task.windows, len(task.training)
    bases = field_bases(task.library, n // (3 if n < 500 else 5))
    # Had a term of plausible equations been missing, many would have imitated it.
    if is_plausible or task.settings.watch.is_over:
        bases = bases[:1] + [basis for basis in bases[1:] if len(basis) <= SMALL_BASIS]
    series, compute = series_library(task.library, task.hints), task.settings.compute
    extra = [to_basis(series, dataset.scaling)] if 0 < len(series) < n // 3 else []
    best, error = select_basis(bases, extra, task.training, task.validation, sparse.error, compute)
    if not error < GAIN * sparse.error:
        return None
    # More terms also absorb the weak form's own bias, which simulating shows up.
    rival = _bounded(best, dataset, error)
    if is_plausible and not task.simulates_better(rival, task.miss(sparse.field)):
        return None
    everything = windows.take(spread_out(len(windows), affordable(windows, len(best.basis))))
    refitted = regress(best.basis, everything, compute)
    is_sound = task.validation.error(refitted) <= 1.2 * error  # a bad held-out run can spoil it
    return FieldFit(_bounded(refitted, dataset, error) if is_sound else rival, error)


def _with_network(task: Task, fit: FieldFit) -> FieldFit:
    """Train a network where one may help, and return it if it simulates better."""
    dataset, settings, validation = task.dataset, task.settings, task.validation
    data, excess = dataset.data, validation.excess(fit.error, margin=1.1)
    may_help = (
        validation.falls_short(fit.error) and excess > 2 * validation.noise and fit.error < HOPELESS
    )
    may_help &= data.n_runs >= RUNS_FOR_A_NETWORK and len(task.training) >= 1000
    may_help &= not (dataset.sampling.is_coarse or dataset.is_map or settings.watch.is_over)
    if settings.method == "spectral" or data.n_states > _MOST_STATES or not may_help:
        return fit
    miss = task.miss(fit.field)
    if miss < GOOD_ENOUGH:  # velocities can be off where the paths hardly feel it
        return fit
    network, losses = train_field_network(fit.field.function, task.library, dataset, settings)
    rival = _bounded(network, dataset, fit.error)
    field = rival if task.simulates_better(rival, miss) else fit.field
    return FieldFit(field, fit.error, tuple(losses))


def _bounded(function: Function, dataset: Dataset, error: float) -> Field:
    """Return a field that clips its inputs, unless it is simple or exact enough to extrapolate."""
    is_tame = isinstance(function, Expansion) and (error < 1e-5 or function.basis.degree <= 3)
    box = dataset.scaling.box(np.inf) if is_tame else clipping_box(dataset.scaling)
    return Field(function, 1, *box)
