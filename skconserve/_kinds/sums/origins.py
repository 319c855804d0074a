"""The origins of the drives, as the 5 in ``(f - 5)*v``, which all the laws of a system share.

A curved law cannot be found from a wrong origin, since its rate then lacks a term. A linear law
can, and shows the right one: its rate has a constant beside the drive.
"""

from __future__ import annotations

from dataclasses import replace

from ..._inference.ledger import Ledger
from ..._inference.origins import drives_in, fitted_origins
from ..._inference.rates import Rate, fit_rate
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.products import to_products


def with_fitted_origins(ledger: Ledger, law: Expansion) -> Ledger:
    """Return the ledger in whose origins a law's rate has no constant beside a lone drive."""
    rate = fit_rate(law, None, ledger, ledger.sample)
    terms = to_products(rate.terms.basis)
    if () not in terms or not drives_in([term for term in terms if len(term) == 1], ledger):
        return ledger
    at = [k for k, term in enumerate(terms) if term]
    rate = replace(rate, terms=Expansion(rate.terms.basis.subset(at), rate.terms.coefficients[at]))
    return ledger.at(fitted_origins(law, rate, [terms[k] for k in at], ledger, ledger.sample))


def origins_in(rate: Rate, first_drive: int) -> dict[int, float]:
    """Return the origin of each drive that a rate reads, by its place among the drives."""
    columns = (f for f in rate.terms.basis.features.items if isinstance(f, Identity))
    return {f.column - first_drive: f.shift for f in columns if f.column >= first_drive}


def at_origins(ledger: Ledger, origins: dict[int, float]) -> Ledger:
    """Return the ledger that measures some drives, by their places, from other origins."""
    places = enumerate(ledger.origins, start=-ledger.dataset.data.inputs.shape[1])
    return ledger.at([origins.get(place, old) for place, old in places])
