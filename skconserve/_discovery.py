"""One whole fit: candidates, the laws kept among them, and the field."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from ._common import Array, counted, listing, warn
from ._data.layout import find_layouts
from ._data.preparation import Dataset
from ._data.trajectories import spread_out
from ._deflation import find_constraints, find_laws
from ._field.learning import learn_field
from ._field.maps import looks_like_a_map
from ._field.regression import FAIR
from ._functions.function import Function, gradients_of, stack, typical_slope, values_of
from ._geometry.rank import pointwise_singular_values
from ._inference.criteria import may_be_local
from ._inference.verdict import Verdict
from ._library.user_terms import read_terms
from ._model import Model
from ._report.findings import Discovery, describe
from ._report.sums import assumptions
from ._settings import Settings
from ._skew_gradient.methods import PUBLISHED, train_published
from ._trials import Tested


@torch.inference_mode()  # only the paper's methods need autograd, and they turn it on
def discover(dataset: Dataset, names: list[str], settings: Settings) -> Discovery:
    with np.errstate(all="ignore"):  # a trial formula may be undefined, and is checked for it
        return _discover(dataset, names, settings)


def _discover(dataset: Dataset, names: list[str], settings: Settings) -> Discovery:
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
    if settings.init == "search":
        search = find_laws(search)
        search = replace(search, found=tuple(sorted(search.found, key=_merit)))
    if settings.method in PUBLISHED:
        search, field = train_published(search)
    found, losses = sorted(search.found, key=_merit), list(search.losses)
    n = max(_count(found, settings.n_laws), min(settings.fewest, len(found)))

    usable = search.dataset
    z = usable.data.inputs[spread_out(len(usable.data), 5000)]
    outputs = laws = tuple(tested.candidate.law for tested in found[:n])
    if field is None:
        laws = tuple(_with_unit_gradient(law, z) for law in outputs)
        hints = [t.candidate.law for t in found if t.candidate.verdict is not Verdict.REJECTED]
        field = learn_field(usable, search.library.redundant, laws, hints, settings)
        losses += field.losses
    error = max(field.error, float(sampling.is_coarse and not dataset.is_map))
    variances = np.nanvar(values_of(stack(outputs, scaling), z), axis=0)
    model = Model(
        scaling, names, laws, outputs, variances, field.field, error, sampling.step, dataset.is_map
    )

    every = stack([tested.candidate.law for tested in found], scaling)
    gradients = np.nan_to_num(gradients_of(every, z[spread_out(len(z), 1000)]))
    notes = _outlier_notes(found[:n])
    for note in notes:
        warn(note)
    shown = [t.candidate.law for t in found if t.candidate.verdict is not Verdict.REJECTED]
    assumed = assumptions(shown, dataset.layouts, names)
    starts = data.states[data.starts]
    return Discovery(
        model=model,
        findings=[describe(t, k < n, search.whole, usable) for k, t in enumerate(found)],
        singular_values=pointwise_singular_values(gradients),
        noise=sampling.noise * scaling.state_scale,
        n_rows=len(data),
        n_runs=data.n_runs,
        window=settings.window,
        notes=dataset.notes
        + notes
        + _locality_notes(found[:n])
        + assumed
        + _map_notes(usable, error),
        losses=losses,
        threshold=settings.threshold,
        unset=settings.unset,
        discrete_gradient=settings.discrete_gradient,
        has_one_start=len(starts) > 1
        and bool((starts.std(0) <= 3 * sampling.noise * sampling.is_noisy + 1e-9).all()),
    )


def _merit(tested: Tested) -> tuple[int, bool]:
    """Order by verdict; constraints that are not laws, and constant columns, go last."""
    c = tested.candidate
    return c.verdict.rank + (c.is_idle and c.evidence.n_runs > 1), c.evidence.drift == 0


def _count(found: list[Tested], n_laws: int | None) -> int:
    if n_laws is None:
        return sum(tested.candidate.is_conserved for tested in found)
    if len(found) < n_laws:
        available = counted(len(found), "candidate")
        warn(f"{n_laws} laws were asked for, but the data hold only {available}.")
    return min(n_laws, len(found))


def _outlier_notes(kept: list[Tested]) -> list[str]:
    """Name the runs on which a law plainly fails."""
    labels = list(dict.fromkeys(run for t in kept for run in t.candidate.evidence.outliers))
    text = f"The laws do not hold on {len(labels)} of the runs, which were set aside: "
    return [f"{text}{listing(labels)}."] if labels else []


def _locality_notes(kept: list[Tested]) -> list[str]:
    text = (
        "The runs do not turn back on themselves, and along such runs a short formula can follow "
        "a system that has no law. Confirm it on longer runs, or on runs from distant starts."
    )
    is_local = any(t.candidate.is_conserved and may_be_local(t.candidate.evidence) for t in kept)
    return [text] if is_local else []


def _map_notes(dataset: Dataset, field_error: float) -> list[str]:
    text = (
        "Each row seems to be a function of the one before, rather than a sample of a smooth "
        'motion. To learn that map and simulate with it, set dynamics="map".'
    )
    is_poor = field_error > FAIR and not dataset.is_map
    return [text] if is_poor and looks_like_a_map(dataset) else []


def _with_unit_gradient(law: Function, z: Array) -> Function:
    return law.mix(np.array([[1 / (typical_slope(law, z) or 1)]]))
