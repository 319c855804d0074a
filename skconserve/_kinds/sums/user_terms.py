"""The user's own terms, as summands."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from ..._common import listing
from ..._data.preparation import Dataset
from ..._data.trajectories import spread_out
from ..._settings import Settings
from ..._terms.members import Key, Members
from ..._terms.products import Product, product
from ..._terms.summands import Span
from ..._terms.totals import Views
from ..._terms.user_terms import read_terms
from .variables import Variables, moved

_ENTRIES, _FEWEST_ROWS = 200_000, 2  # rows times members, and rows, on which terms are checked


def span_of(members: Members, key: Key, dataset: Dataset) -> Span:
    """Return a variable's lowest and highest value on some of the rows; zeros if it has none."""
    view = members.view(_some_rows(members, dataset))
    values = view.variable(key)
    values = values[view.weights(key).expand_as(values) > 0]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def _some_rows(members: Members, dataset: Dataset) -> torch.Tensor:
    rows = spread_out(len(dataset.data), max(_ENTRIES // members.size, _FEWEST_ROWS))
    return torch.from_numpy(dataset.scaling.restore(dataset.data.inputs[rows]))


def read_summands(
    groups: Sequence[dict[str, Key]],
    variables: Variables,
    dataset: Dataset,
    names: list[str],
    settings: Settings,
) -> list[Product]:
    """Return each of the user's terms for each group of members, whose variables have names.

    The terms are checked as a table's are, on a table with a row for each member.
    """
    if not settings.terms:
        return []
    members, d, constants = variables.members, dataset.data.n_states, dict(settings.constants)
    used = {symbol.name for term in settings.terms for symbol in term.free_symbols}
    known = [*groups[0]] if groups else []
    if unknown := sorted(used - {*known, *names[d:], *constants}):
        raise ValueError(
            f"The terms use {listing(unknown)}, but here a term is summed over the members, and "
            f"may hold {listing(known, 8)}, the parameters and the names in constants."
        )
    views, found = Views(_some_rows(members, dataset)), []
    for group in groups:
        labels = [label for label in group if label in used] or known[:1]
        keys = [group[label] for label in labels]
        factors = [variables(key, span_of(members, key, dataset)) for key in keys]
        factors += [variables.column(j) for j in range(d, len(names))]
        read = [variables.by_place[factor.column] for factor in factors]
        weights, *values = torch.broadcast_tensors(
            views.weights(read[0]), *map(views.variable, read)
        )
        x = torch.stack([own[weights > 0] for own in values], dim=1).numpy()
        if len(x):
            own, units = labels + names[d:], np.ones(len(read))
            terms = read_terms(settings.terms, constants, own, x, len(labels), units)
            places = {k: factor.column for k, factor in enumerate(factors)}
            found += [product(*(moved(f, places) for f in term)) for term in terms]
    return found
