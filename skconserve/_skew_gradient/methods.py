"""Run one of the paper's methods, and put each network that it trains to the conservation test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy
import torch

from .._data.preparation import cut_into_windows
from .._data.sample import Sample
from .._field.learning import FieldFit, appraise_field
from .._geometry.fields import Field
from .._inference.criteria import INDEPENDENCE
from .._inference.verdict import Standard
from .._kinds.kind import Proposal, Tested
from .._kinds.table.table import PlainTable
from .._settings import Settings
from .._terms.features import Features
from .._terms.formula import is_function
from .._terms.function import Function, features_in, gradients_of, stack
from .._tolerances import NETWORK_CLOCK, NETWORK_FLOOR, POLISHED_FLOOR
from .joint import train_joint
from .nested import train_nested
from .penalty import train_penalty
from .trainer import Trainer, check_tensor_size

# The networks' inputs and, for each law, its teacher and what is asked of it.
Plan = tuple[Features, Sequence[Function | None], list[Standard]]

PUBLISHED = {"joint": train_joint, "nested": train_nested, "penalty": train_penalty}


@torch.inference_mode(False)
@torch.enable_grad()
def train_published(
    table: PlainTable, formulas: list[Tested]
) -> tuple[list[Tested], FieldFit | None, list[float]]:
    """Return networks in place of a search's candidates, their field, and the training's losses.

    There is a field only if some law is kept.
    """
    settings, dataset = table.settings, table.dataset
    found = [trial for trial in formulas if trial.candidate.is_idle]
    if settings.init == "random":
        features, teachers, standards = _random_starts(table, len(found))
    else:
        features, teachers, standards = _searched_starts(table, formulas)
    if not teachers or not len(features):
        return found, None, []
    check_orders(settings, dataset.data.n_states, len(teachers))
    if settings.window:
        dataset = cut_into_windows(dataset, settings.window)
    trainer = Trainer(features, dataset, settings)

    kept: Field | None = None
    laws: list[Function] = []
    with settings.watch.limited():
        trained = PUBLISHED[settings.method](trainer, teachers)
        for standard, (law, field) in zip(standards, trained, strict=True):
            candidate = table.tested(law, found, standard, is_frozen=True)
            if candidate.fails(INDEPENDENCE):  # the paper's stop, by explained ratio
                break
            found.append(Tested(Proposal(law), candidate))
            if not candidate.is_conserved and settings.n_laws is None:
                break
            kept, laws = field, [*laws, law]
            settings.watch.begin("testing a network", len(laws))
    if settings.watch.has_cut and settings.init == "search":  # its formulas have been tested
        found, kept = formulas, None
    if kept is None or kept.order > len(laws) + 1 or dataset.is_map:
        return found, None, list(trainer.losses)
    return found, appraise_field(kept, dataset, laws, settings), list(trainer.losses)


def check_orders(settings: Settings, d: int, n_laws: int) -> None:
    check_tensor_size(d, 2 if settings.method == "penalty" else n_laws + 1)


def _random_starts(table: PlainTable, n_constraints: int) -> Plan:
    room = table.dataset.data.n_states - 1 - n_constraints
    n = min(table.settings.n_laws or room, room)
    standard = replace(
        table.standard().of_user(table.settings), floor=POLISHED_FLOOR, clock=NETWORK_CLOCK
    )
    return table.library.network_inputs(logarithms=False), [None] * n, [standard] * n


def _searched_starts(table: PlainTable, formulas: list[Tested]) -> Plan:
    standard = table.standard().of_user(table.settings)
    starts = [t.candidate for t in formulas if not t.candidate.is_idle][: table.settings.n_laws]
    # A logarithm would give the network a singularity, so it gets one only if its law has one.
    has_logarithm = any(is_function(f, sympy.log) for c in starts for f in features_in(c.law))
    teachers = _decorrelated([c.law for c in starts], table.whole) if starts else []
    # A conserved formula vouches for its network. Any other has shown the drift to be real.
    vouched = replace(standard, floor=NETWORK_FLOOR, clock=np.inf)
    standards = [vouched if c.is_conserved else standard for c in starts]
    return table.library.network_inputs(logarithms=has_logarithm), teachers, standards


def _decorrelated(laws: list[Function], sample: Sample) -> list[Function]:
    """Subtract from each law the constant multiples of earlier ones that its gradient shares."""
    joined = stack(laws, sample.scaling)
    gradients = np.nan_to_num(gradients_of(joined, sample.collocation_points)).transpose(0, 2, 1)
    gradients = gradients.reshape(-1, len(laws))
    sizes = np.linalg.norm(gradients, axis=0)
    mixing = np.linalg.inv(np.linalg.qr(gradients / sizes, mode="r")) / sizes[:, None]
    return [joined.mix(column[:, None]) for column in mixing.T]
