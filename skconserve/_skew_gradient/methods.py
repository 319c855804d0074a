"""Run one of the paper's methods, and judge the networks it trains.

Each network starts from a candidate of the search, which is also its witness: a network drifts
by about 1e-3 whether or not a law lies behind it, so that figure alone proves nothing.
"""

from __future__ import annotations

import numpy as np

from .._field.learning import FieldFit, field_error
from .._functions.expansion import Expansion
from .._functions.function import Function, gradients_of, stack
from .._geometry.fields import Field
from .._inference.evidence import Known
from .._inference.verdict import CONSERVED, Candidate
from .._search.examiner import Examiner
from .joint import train_joint
from .nested import train_nested
from .penalty import train_penalty
from .trainer import Trainer

PUBLISHED = {"joint": train_joint, "nested": train_nested, "penalty": train_penalty}


def train_published(
    witnesses: list[Candidate], examiner: Examiner, rng: np.random.Generator
) -> tuple[list[Candidate], FieldFit | None, list[float]]:
    """Return the candidates, the field if any law is kept, and the losses."""
    settings = examiner.settings
    constraints = [w for w in witnesses if w.is_idle]
    witnesses = [w for w in witnesses if not w.is_idle][: settings.n_laws]
    # A logarithm would give the network a singularity, so it gets one only if its law has one.
    is_plain = all(isinstance(w.law, Expansion) and not w.law.basis.has("log") for w in witnesses)
    features = examiner.library.network_inputs(logarithms=not is_plain)
    if not witnesses or not len(features):
        return constraints, None, []
    trainer = Trainer(features, examiner, rng)
    teachers = _decorrelated([w.law for w in witnesses], examiner)
    examiner.known = Known.nothing(examiner.sample)
    for constraint in constraints:
        examiner.admit(constraint)

    found: list[Candidate] = []
    kept: Field | None = None
    for witness, (law, field) in zip(
        witnesses, PUBLISHED[settings.method](trainer, teachers), strict=True
    ):
        if not examiner.is_new(law):  # the paper's stop, by explained ratio
            break
        candidate = examiner.rules.network(law, examiner.weigh(law), witness)
        found.append(candidate)
        examiner.admit(candidate)
        if candidate.verdict != CONSERVED and settings.n_laws is None:
            break
        kept = field
    n = len(found) if settings.n_laws else sum(c.verdict == CONSERVED for c in found)
    if kept is None or kept.order > n + 1:
        return found + constraints, None, trainer.losses
    laws = stack([c.law for c in found[:n]], examiner.dataset.scaling)
    return (
        found + constraints,
        FieldFit(kept, field_error(kept, laws, examiner.dataset), []),
        trainer.losses,
    )


def _decorrelated(laws: list[Function], examiner: Examiner) -> list[Function]:
    """Subtract from each law the constant multiples of earlier ones that its gradient shares."""
    joined = stack(laws, examiner.dataset.scaling)
    gradients = gradients_of(joined, examiner.sample.collocation_points).transpose(0, 2, 1)
    gradients = gradients.reshape(-1, len(laws))
    sizes = np.linalg.norm(gradients, axis=0)
    mixing = np.linalg.inv(np.linalg.qr(gradients / sizes, mode="r")) / sizes[:, None]
    return [joined.mix(column[:, None]) for column in mixing.T]
