"""How far a field may be off at each state, given how well it meets held-out runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._geometry.fields import Field
from .._solve.regression import cholesky
from .._terms.design import gram
from .._terms.expansion import Expansion
from .._terms.nested import Library
from .._terms.products import Product, to_basis, to_products
from .sparse import information_in
from .validation import Validation
from .weak_form import WeakForm

_DRAWS = 12  # their root mean square is within a fifth of the standard error
_WINDOWS = 1500
_MOST_MISSING = 340  # monomials that stand for what the field may lack
_DEGREE, _DEGREE_IF_EXACT = 4, 2  # the lower one still shows runs that lie on one surface
_EXACT = 1e-5  # a held-out error that no imitation with a few terms reaches
_ROUNDING = 1e-14  # of a Gram matrix


def with_doubt(
    field: Field,
    error: float,
    library: Library,
    training: WeakForm,
    validation: Validation,
    dataset: Dataset,
    compute: Compute,
) -> Field:
    """Return the field with draws of the changes that the training windows would not notice.

    The changes are sums of the field's own terms and of monomials, which stand for terms that it
    lacks. Noise averages out over the windows, while the rest of the held-out `error` does not.
    """
    own = field.function if field.order == 1 else None
    terms = [*to_products(own.basis)] if isinstance(own, Expansion) else []
    terms += _missing_terms(library, _DEGREE_IF_EXACT if error < _EXACT else _DEGREE)
    basis = to_basis([*dict.fromkeys(terms)], dataset.scaling)
    windows = training.take(spread_out(len(training), max(_WINDOWS, 2 * len(basis))))
    design = windows.design(basis, compute).nan_to_num(0, 0, 0)
    size = design.square().mean(1, keepdim=True).sqrt().clamp(min=1e-100)
    variance = validation.excess(error, margin=1.1) ** 2 / len(basis)
    variance += validation.noise**2 / information_in(training, dataset) + _ROUNDING
    # The ridge is a prior: a missing term is no larger than the field itself.
    root = cholesky(gram(design / size) / len(windows), variance)
    white = compute.tensor(np.random.default_rng(0).normal(size=(len(basis), _DRAWS)))
    draws = to_numpy(torch.linalg.solve_triangular(root.mT, white, upper=True) / size)
    doubt = Expansion(basis, draws * validation.speed * np.sqrt(variance / _DRAWS))
    return replace(field, doubt=doubt, speed=validation.speed)


def _missing_terms(library: Library, degree: int) -> list[Product]:
    """Return the library's monomials up to `degree` or, of many columns, up to a lower one."""
    variables = library.states + library.parameters
    terms = list(library.monomials(variables, 1))
    for k in range(2, degree + 1):
        if len(terms) * (len(variables) + k) / k > _MOST_MISSING:
            break
        terms = list(library.monomials(variables, k))
    return [*to_products(library.basis(terms))]
