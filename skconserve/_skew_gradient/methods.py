"""Run one of the paper's methods, and put each network that it trains to the conservation test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy
import torch

from .._data.preparation import cut_into_windows
from .._data.sample import Sample
from .._deflation import Search
from .._field.learning import FieldFit, appraise_field
from .._geometry.fields import Field
from .._inference.criteria import INDEPENDENCE
from .._inference.verdict import Standard, conservation_test
from .._kinds.table.proposal import Proposal
from .._settings import Settings
from .._terms.features import Features
from .._terms.formula import is_function
from .._terms.function import Function, features_in, gradients_of, stack
from .._tolerances import NETWORK_CLOCK, NETWORK_FLOOR, POLISHED_FLOOR
from .._trials import Tested
from .joint import train_joint
from .nested import train_nested
from .penalty import train_penalty
from .trainer import Trainer, check_tensor_size

# The networks' inputs and, for each law, its teacher and what is asked of it.
Plan = tuple[Features, Sequence[Function | None], list[Standard]]

PUBLISHED = {"joint": train_joint, "nested": train_nested, "penalty": train_penalty}


@torch.inference_mode(False)
@torch.enable_grad()
def train_published(search: Search) -> tuple[Search, FieldFit | None]:
    """Replace the search's candidates by networks. Also return the field, if any law is kept."""
    settings = search.settings
    constraints = tuple(t for t in search.found if t.candidate.is_idle)
    plan = _random_starts(search) if settings.init == "random" else _searched_starts(search)
    features, teachers, standards = plan
    formulas, search = search, replace(search, found=constraints)
    if not teachers or not len(features):
        return search, None
    check_orders(settings, search.dataset.data.n_states, len(teachers))
    dataset = (
        cut_into_windows(search.dataset, settings.window) if settings.window else search.dataset
    )
    trainer = Trainer(features, dataset, settings)

    kept: Field | None = None
    laws: list[Function] = []
    with settings.watch.limited():
        trained = PUBLISHED[settings.method](trainer, teachers)
        for standard, (law, field) in zip(standards, trained, strict=True):
            candidate = conservation_test(law, search.windows, search.candidates, standard)
            if candidate.fails(INDEPENDENCE):  # the paper's stop, by explained ratio
                break
            search = replace(search, found=(*search.found, Tested(Proposal(law), candidate)))
            if not candidate.is_conserved and settings.n_laws is None:
                break
            kept, laws = field, [*laws, law]
            settings.watch.begin("testing a network", len(laws))
    if settings.watch.has_cut and settings.init == "search":  # its formulas have been tested
        search, kept = formulas, None
    search = replace(search, losses=tuple(trainer.losses))
    if kept is None or kept.order > len(laws) + 1 or dataset.is_map:
        return search, None
    return search, appraise_field(kept, dataset, laws, settings)


def check_orders(settings: Settings, d: int, n_laws: int) -> None:
    check_tensor_size(d, 2 if settings.method == "penalty" else n_laws + 1)


def _random_starts(search: Search) -> Plan:
    room = search.dataset.data.n_states - 1 - sum(c.is_idle for c in search.candidates)
    n = min(search.settings.n_laws or room, room)
    standard = replace(search.standard, floor=POLISHED_FLOOR, clock=NETWORK_CLOCK)
    return search.library.network_inputs(logarithms=False), [None] * n, [standard] * n


def _searched_starts(search: Search) -> Plan:
    starts = [c for c in search.candidates if not c.is_idle][: search.settings.n_laws]
    # A logarithm would give the network a singularity, so it gets one only if its law has one.
    has_logarithm = any(is_function(f, sympy.log) for c in starts for f in features_in(c.law))
    teachers = _decorrelated([c.law for c in starts], search.whole) if starts else []
    # A conserved formula vouches for its network. Any other has shown the drift to be real.
    vouched = replace(search.standard, floor=NETWORK_FLOOR, clock=np.inf)
    standards = [vouched if c.is_conserved else search.standard for c in starts]
    return search.library.network_inputs(logarithms=has_logarithm), teachers, standards


def _decorrelated(laws: list[Function], sample: Sample) -> list[Function]:
    """Subtract from each law the constant multiples of earlier ones that its gradient shares."""
    joined = stack(laws, sample.scaling)
    gradients = np.nan_to_num(gradients_of(joined, sample.collocation_points)).transpose(0, 2, 1)
    gradients = gradients.reshape(-1, len(laws))
    sizes = np.linalg.norm(gradients, axis=0)
    mixing = np.linalg.inv(np.linalg.qr(gradients / sizes, mode="r")) / sizes[:, None]
    return [joined.mix(column[:, None]) for column in mixing.T]
