"""One whole fit: the candidates, the laws kept among them, and the equations of motion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch

from ._checking import with_allowances
from ._common import Array, counted, warn
from ._data.preparation import Dataset
from ._data.trajectories import spread_out
from ._dynamics.ode import Ode
from ._field.learning import FieldFit
from ._geometry.rank import pointwise_singular_values
from ._inference.testbed import Testbed
from ._inference.verdict import Verdict
from ._kinds.kind import Balance, Kind, Tested
from ._kinds.table.table import PlainTable
from ._loop import Found, find_laws
from ._model import Model
from ._report import notes as say
from ._report.findings import Discovery, describe
from ._retiming import retimed, with_doubtful_timings
from ._skew_gradient.methods import PUBLISHED, train_published
from ._terms.expansion import Expansion
from ._terms.function import Function, gradients_of, stack, typical_slope, values_of

_ROWS = 5000  # on which a law's variance and typical slope are taken
# Rows on which the laws' gradients are compared: at most so many, or so many rows times states.
_RANKED_ROWS, _RANKED_ENTRIES = (2, 1000), 200_000
_RANKED_LAWS = 10  # candidates; for more of them, those rows are fewer in proportion


@torch.inference_mode()  # only gradients of sums and the paper's methods need autograd
def discover(read: Callable[[], Kind], names: list[str]) -> tuple[Dataset, Discovery]:
    """Return the rows that a fit has used, and all that it has learned from the kind of data."""
    with np.errstate(all="ignore"):  # a trial formula may be undefined, and is checked for it
        kind = read()
        found, field, untimed = _search(kind)
        return kind.dataset, _report(kind, found, field, untimed, names)


def _search(kind: Kind) -> tuple[Found, FieldFit | None, list[str]]:
    """Return the candidates, any field that was trained with them, and the untimed drives."""
    settings, field, untimed = kind.settings, None, list[str]()
    found = Found(kind, list(kind.constraints), [])
    if settings.init == "search":
        found = retimed(kind, find_laws(kind))
        found, untimed = with_doubtful_timings(_in_order(found))
    if settings.method in PUBLISHED and not settings.watch.has_cut:
        assert isinstance(found.kind, PlainTable)
        tested, field, losses = train_published(found.kind, found.tested)
        found = Found(found.kind, tested, losses or found.losses)
    return _in_order(found), field, untimed


def _report(
    first: Kind, found: Found, field: FieldFit | None, untimed: list[str], names: list[str]
) -> Discovery:
    """Return the record of a fit. `first` has all the rows, and `found.kind` the usable ones."""
    kind, tested, settings = found.kind, found.tested, first.settings
    data, sampling = first.dataset.data, first.dataset.sampling
    n = _count_kept(tested, settings.n_laws, settings.fewest)
    every = [law for t in tested for law in (t.candidate.law, *t.proposal.rivals)]
    bed = kind.testbed(every, None, None)

    settings.watch.begin("learning the field", n)
    model, field = _model(found, n, bed, field, names)
    doubts = say.outlier_notes(tested[:n]) + say.time_notes(settings.watch)
    doubts += say.feedback_notes(kind.dataset) + say.untimed_notes(untimed)
    for doubt in doubts:
        warn(doubt)
    notes = first.dataset.notes + doubts + say.locality_notes(tested[:n])
    if bed.ledger:
        notes += say.origin_notes(tested, bed.ledger, model.wide_names)
    notes += kind.notes(tested, model.field_error) + say.timing_notes(kind.dataset)

    settings.watch.begin("describing the candidates")
    starts = data.states[data.starts]
    blur = 3 * sampling.noise if sampling.is_noisy else 0.0
    discovery = Discovery(
        model=model,
        findings=[describe(trial, k < n, bed) for k, trial in enumerate(tested)],
        singular_values=_singular_values(found),
        noise=sampling.noise * model.scaling.state_scale,
        n_rows=len(data),
        n_runs=data.n_runs,
        window=settings.window,
        notes=notes,
        losses=[*found.losses, *field.losses],
        threshold=settings.threshold,
        unset=settings.unset,
        discrete_gradient=settings.discrete_gradient,
        duration=data.duration,
        is_unfinished=settings.watch.has_cut,
        likely_drives=[names[j] for j in field.likely_drives],
        may_lack_velocities=field.may_lack_velocities,
        has_one_start=len(starts) > 1 and bool((starts.std(0) <= blur + 1e-9).all()),
    )
    return with_allowances(discovery, kind.dataset.data)


def _model(
    found: Found, n: int, bed: Testbed, field: FieldFit | None, names: list[str]
) -> tuple[Model, FieldFit]:
    """Return the model with the first n candidates, and its field, which is learned if None."""
    dataset = found.kind.dataset
    z = bed.dataset.data.inputs[spread_out(len(bed.dataset.data), _ROWS)]
    outputs = laws = tuple(c.law for c in found.candidates[:n])
    stored: tuple[Balance, ...] = ()
    if field is None:
        laws, stored, field = _dynamics(found, n, bed, z)
        dynamics = field.field
    else:
        dynamics = Ode(field.field)
    images = stack([*map(bed.image, outputs)], bed.dataset.scaling)
    is_aliased = dataset.sampling.is_coarse and not dataset.is_map
    model = Model(
        scaling=found.kind.scaling,
        names=names,
        laws=laws,
        outputs=outputs,
        variances=np.nanvar(values_of(images, z), axis=0),
        dynamics=dynamics,
        field_error=max(field.error, 1.0) if is_aliased else field.error,
        time_scale=dataset.sampling.step,
        is_map=dataset.is_map,
        drives=dataset.drives,
        stored=stored,
    )
    return model, field


def _dynamics(
    found: Found, n: int, bed: Testbed, z: Array
) -> tuple[tuple[Function, ...], tuple[Balance, ...], FieldFit]:
    """Return what a simulation keeps, what it must be made to balance, and the field.

    The first two have gradients of about unit size on the testbed's rows z.
    """
    laws, stored, balances = list[Function](), list[Balance](), list[Balance]()
    for k, c in enumerate(found.candidates):
        unit = np.array([[1 / (typical_slope(bed.image(c.law), z) or 1)]])
        # Without drives, a leaking law that the user keeps is simulated without its leak.
        follows_rate = found.kind.dataset.is_driven or k >= n
        if follows_rate and c.rate and isinstance(c.law, Expansion):
            rate = c.rate.of(c.law)
            if c.verdict is not Verdict.REJECTED:
                balances.append((c.law, rate))
            if k < n:
                stored.append((c.law.mix(unit), rate.mix(unit)))
        elif k < n:
            laws.append(c.law.mix(unit))
    hints = [c.law for c in found.candidates if c.verdict is not Verdict.REJECTED]
    field = found.kind.dynamics(laws, hints, balances)
    return tuple(laws), () if field.is_mechanical else tuple(stored), field


def _singular_values(found: Found) -> Array:
    """Return those of all the candidates' gradients, from which the explained ratios follow."""
    data, scaling = found.kind.dataset.data, found.kind.dataset.scaling
    every = stack([c.law for c in found.candidates], scaling)
    width = data.n_states * max(every.n_outputs / _RANKED_LAWS, 1)
    n_rows = int(np.clip(_RANKED_ENTRIES // width, *_RANKED_ROWS))
    gradients = gradients_of(every, data.inputs[spread_out(len(data), n_rows)])
    return pointwise_singular_values(np.nan_to_num(gradients))


def _in_order(found: Found) -> Found:
    """Return the candidates by verdict. Constraints that are no laws, and constants, go last.

    Of several balances, an energy is the likeliest to have losses, and few terms in its rate.
    """

    def merit(trial: Tested) -> tuple[int, bool, float]:
        c, oddity = trial.candidate, 0.0
        if c.verdict is Verdict.BALANCED and c.rate:
            loss = c.rate.parts(found.kind.dataset.data.inputs.shape[1])[1]
            oddity = len(c.rate) if loss.coefficients.any() else np.inf
        is_idle = c.is_idle and c.evidence.n_runs > 1
        return c.verdict.rank + int(is_idle), c.evidence.drift == 0, oddity

    return found._replace(tested=sorted(found.tested, key=merit))


def _count_kept(found: list[Tested], n_laws: int | None, fewest: int) -> int:
    """Return how many candidates are kept: those that hold, or as many as were asked for."""
    if n_laws is None:
        n_laws = sum(trial.candidate.holds for trial in found)
    elif len(found) < n_laws:
        available = counted(len(found), "candidate")
        warn(f"{n_laws} laws were asked for, but the data hold only {available}.")
    return min(max(n_laws, fewest), len(found))
