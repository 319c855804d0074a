"""One whole fit: candidates, the laws kept among them, and the field."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from ._checking import with_allowances
from ._common import Array, counted, warn
from ._data.layout import find_layouts
from ._data.preparation import Dataset
from ._data.trajectories import spread_out
from ._deflation import Search, find_constraints, find_laws
from ._field.learning import FieldFit, learn_field
from ._geometry.rank import pointwise_singular_values
from ._inference.excitation import with_drives_examined
from ._inference.verdict import Verdict
from ._model import Model
from ._report.findings import Discovery, describe
from ._report.notes import (
    feedback_notes,
    grid_notes,
    locality_notes,
    map_notes,
    origin_notes,
    outlier_notes,
    time_notes,
    timing_notes,
    untimed_notes,
)
from ._report.sums import assumptions
from ._retiming import retimed, with_doubtful_timings
from ._settings import Settings
from ._skew_gradient.methods import PUBLISHED, train_published
from ._terms.expansion import Expansion
from ._terms.function import Function, gradients_of, stack, typical_slope, values_of
from ._terms.user_terms import read_terms
from ._trials import Tested

Balances = tuple[tuple[Expansion, Expansion], ...]  # stored quantities, each with its rate


@torch.inference_mode()  # only the paper's methods need autograd, and they turn it on
def discover(dataset: Dataset, names: list[str], settings: Settings) -> Discovery:
    with np.errstate(all="ignore"):  # a trial formula may be undefined, and is checked for it
        return _discover(dataset, names, settings)


def _discover(dataset: Dataset, names: list[str], settings: Settings) -> Discovery:
    dataset = with_drives_examined(dataset)
    data, scaling, sampling = dataset.data, dataset.scaling, dataset.sampling
    dataset, offered = replace(dataset, scaling=(own := scaling.working())), []
    if settings.terms and settings.init == "search":
        x, units = own.restore(data.inputs).clip(own.low, own.high), np.array(own.units or 1.0)
        units = np.broadcast_to(units, len(names))
        offered = read_terms(
            settings.terms, dict(settings.constants), names, x, data.n_states, units
        )
    if settings.init == "search" and settings.degree is None:
        dataset = replace(dataset, layouts=find_layouts(data, sampling, own, names))
    search, field = find_constraints(dataset, offered, settings), None
    untimed: list[str] = []
    if settings.init == "search":
        dataset, search = retimed(
            dataset, find_laws(search), lambda d: find_laws(find_constraints(d, offered, settings))
        )
        search = replace(search, found=tuple(sorted(search.found, key=_merit)))
        search, untimed = with_doubtful_timings(search, dataset.drives)
    if settings.method in PUBLISHED and not settings.watch.has_cut:
        search, field = train_published(search)
    found, losses = sorted(search.found, key=_merit), list(search.losses)
    n = max(_count(found, settings.n_laws), min(settings.fewest, len(found)))

    usable = search.dataset
    z = usable.data.inputs[spread_out(len(usable.data), 5000)]
    outputs = laws = tuple(tested.candidate.law for tested in found[:n])
    stored: Balances = ()
    settings.watch.begin("learning the field", n)
    if field is None:
        laws, stored, field = _field(search, found, n, z, names)
        losses += field.losses
    error = max(field.error, float(sampling.is_coarse and not dataset.is_map))
    variances = np.nanvar(values_of(stack(outputs, scaling), z), axis=0)
    model = Model(
        scaling,
        names,
        laws,
        outputs,
        variances,
        field.field,
        error,
        sampling.step,
        dataset.is_map,
        dataset.drives,
        stored,
    )

    every = stack([tested.candidate.law for tested in found], scaling)
    gradients = np.nan_to_num(gradients_of(every, z[spread_out(len(z), 1000)]))
    notes = outlier_notes(found[:n]) + time_notes(settings.watch) + feedback_notes(dataset)
    notes += untimed_notes(untimed)
    for note in notes:
        warn(note)
    shown = [t.candidate.law for t in found if t.candidate.verdict is not Verdict.REJECTED]
    assumed = assumptions(shown, dataset.layouts, names)
    if dataset.is_driven and (books := search.space.books):
        assumed += origin_notes(found, books.ledger, model.wide_names)
    starts = data.states[data.starts]
    settings.watch.begin("describing the candidates")
    discovery = Discovery(
        model=model,
        findings=[
            describe(t, k < n, search.whole, usable, search.space) for k, t in enumerate(found)
        ],
        singular_values=pointwise_singular_values(gradients),
        noise=sampling.noise * scaling.state_scale,
        n_rows=len(data),
        n_runs=data.n_runs,
        window=settings.window,
        notes=dataset.notes
        + notes
        + locality_notes(found[:n])
        + assumed
        + map_notes(usable, error)
        + timing_notes(dataset)
        + grid_notes(dataset),
        losses=losses,
        threshold=settings.threshold,
        unset=settings.unset,
        discrete_gradient=settings.discrete_gradient,
        duration=data.duration,
        is_unfinished=settings.watch.has_cut,
        likely_drives=[names[j] for j in field.likely_drives],
        may_lack_velocities=field.may_lack_velocities,
        has_one_start=len(starts) > 1
        and bool((starts.std(0) <= 3 * sampling.noise * sampling.is_noisy + 1e-9).all()),
    )
    return with_allowances(discovery, usable.data)


def _field(
    search: Search, found: list[Tested], n: int, z: Array, names: list[str]
) -> tuple[tuple[Function, ...], Balances, FieldFit]:
    """Return what a simulation keeps, what it must be made to balance, and the field."""
    dataset, laws, stored, balances = search.dataset, list[Function](), [], []
    for k, c in enumerate(t.candidate for t in found):
        unit = np.array([[1 / (typical_slope(c.law, z) or 1)]])
        rate = c.rate.of(c.law) if c.rate and isinstance(c.law, Expansion) else None
        # Without drives, a leaking law that the user keeps is simulated without its leak.
        if rate and isinstance(c.law, Expansion) and (dataset.is_driven or not n):
            if c.verdict is not Verdict.REJECTED:
                balances.append((c.law, rate))
            if k < n:
                stored.append((c.law.mix(unit), rate.mix(unit)))
        elif k < n:
            laws.append(c.law.mix(unit))
    hints = [t.candidate.law for t in found if t.candidate.verdict is not Verdict.REJECTED]
    redundant = search.library.redundant
    field = learn_field(dataset, redundant, laws, hints, search.settings, names, balances)
    return tuple(laws), () if field.is_mechanical else tuple(stored), field


def _merit(tested: Tested) -> tuple[int, bool, float]:
    """Order by verdict; constraints that are not laws, and constant columns, go last.

    Of several balances, an energy is the likeliest to have losses, and few terms in its rate.
    """
    c, oddity = tested.candidate, 0.0
    if c.verdict is Verdict.BALANCED and c.rate:
        oddity = len(c.rate) if c.rate.parts(c.evidence.n_inputs)[1].coefficients.any() else np.inf
    return c.verdict.rank + (c.is_idle and c.evidence.n_runs > 1), c.evidence.drift == 0, oddity


def _count(found: list[Tested], n_laws: int | None) -> int:
    if n_laws is None:
        return sum(tested.candidate.holds for tested in found)
    if len(found) < n_laws:
        available = counted(len(found), "candidate")
        warn(f"{n_laws} laws were asked for, but the data hold only {available}.")
    return min(n_laws, len(found))
