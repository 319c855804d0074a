"""One whole fit: candidates, the laws kept among them, and the field."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from ._common import Array, warn
from ._data.preparation import Dataset, cut_into_windows, listing
from ._data.trajectories import spread_out
from ._field.learning import learn_field
from ._findings import Discovery, describe
from ._functions.function import Function, gradients_of, stack, typical_slope, values_of
from ._geometry.rank import pointwise_singular_values
from ._inference.verdict import CONSERVED, STANDING, Candidate
from ._library.nested import make_library
from ._model import Model
from ._search.examiner import Examiner
from ._search.search import Search
from ._settings import Settings
from ._skew_gradient.methods import PUBLISHED, train_published


@torch.inference_mode(False)  # the caller may have switched gradients off, in either way
@torch.enable_grad()
def discover(
    dataset: Dataset, names: list[str], settings: Settings, rng: np.random.Generator
) -> Discovery:
    data, scaling = dataset.data, dataset.scaling
    spans = dataset if settings.window is None else cut_into_windows(dataset, settings.window, rng)
    examiner = Examiner(spans, settings)
    search = Search(examiner, settings.method != "spectral" and settings.degree is None, rng)
    candidates = sorted(search.run(settings.n_laws or settings.fewest), key=_merit)
    field, losses = None, search.losses
    if settings.method in PUBLISHED:
        candidates, field, losses = train_published(candidates, examiner, rng)
    n = max(_count(candidates, settings.n_laws), min(settings.fewest, len(candidates)))

    z = data.inputs[spread_out(len(data), 5000)]
    outputs = tuple(candidate.law for candidate in candidates[:n])
    if field is None:
        laws = tuple(_with_unit_gradient(law, z) for law in outputs)
        library = make_library(scaling, data.inputs, list(examiner.relations), (-1, -2, -3))
        field = learn_field(
            _without_strays(dataset, examiner), library, stack(laws, scaling), settings, rng
        )
        losses = losses + field.losses
    else:
        laws = outputs
    sampling = dataset.sampling
    error = max(field.error, float(sampling.is_coarse))
    variances = values_of(stack(outputs, scaling), z).var(0)
    model = Model(scaling, names, laws, outputs, variances, field.field, error, sampling.step)

    gradients = gradients_of(
        stack([c.law for c in candidates], scaling), z[spread_out(len(z), 1000)]
    )
    notes = _stray_notes(candidates[:n], examiner)
    for note in notes:
        warn(note)
    return Discovery(
        model=model,
        findings=[describe(candidate, k < n, z) for k, candidate in enumerate(candidates)],
        singular_values=pointwise_singular_values(gradients),
        noise=sampling.noise * scaling.state_scale,
        n_rows=len(data),
        n_runs=data.n_runs,
        window=settings.window,
        notes=dataset.notes + notes,
        losses=losses,
    )


def _merit(candidate: Candidate) -> tuple[int, bool]:
    """Order by verdict; constraints that are not laws, and constant columns, go last."""
    return STANDING[candidate.verdict] + candidate.is_idle, candidate.evidence.drift == 0


def _count(candidates: list[Candidate], n_laws: int | None) -> int:
    if n_laws is None:
        return sum(candidate.verdict == CONSERVED for candidate in candidates)
    if len(candidates) < n_laws:
        warn(f"n_laws={n_laws}, but the data hold only {len(candidates)} independent candidates.")
    return min(n_laws, len(candidates))


def _without_strays(dataset: Dataset, examiner: Examiner) -> Dataset:
    if not examiner.strays or examiner.dataset is not dataset:
        return dataset
    is_usual = ~np.isin(dataset.data.run, examiner.sample.source[examiner.strays])
    return replace(dataset, data=dataset.data.take(is_usual), is_held=dataset.is_held[is_usual])


def _stray_notes(kept: list[Candidate], examiner: Examiner) -> list[str]:
    """Name the runs on which a law plainly fails."""
    runs = sorted({run for candidate in kept for run in candidate.evidence.failures})
    labels = list(dict.fromkeys(examiner.sample.data.label(run) for run in runs))
    if not labels:
        return []
    return [
        f"The laws do not hold on {len(labels)} of the runs, which were set aside: "
        f"{listing(labels)}."
    ]


def _with_unit_gradient(law: Function, z: Array) -> Function:
    size = typical_slope(law, z)
    return law.mix(np.array([[1 / (size or 1)]]))
