"""The rate of a stored quantity: the balance regression, with several rate terms at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import TINY, Array, ridge_inverse
from .._data import statistics as st
from .._data.sample import Sample
from .._solve.regression import RESOLUTION, Tabulated
from .._solve.residuals import Residuals, reliable_rows
from .._solve.selection import select
from .._terms.expansion import Expansion, add_expansions
from .._terms.numbers import PRECISION, round_in_turn
from .._terms.products import PER_SYMBOL, PER_TERM, Product, term_length, to_basis
from .._tolerances import FLOOR, SHOWN
from .constants import constant_slopes, count_constants
from .ledger import Ledger

_UNITS = 20  # independent parts of the data that a standard error rests on
_HARMLESS = 100  # equations, at least; rounding within their errors adds a few percent to a misfit
_MOST_AT_ONCE = 60  # terms to descend from


@dataclass(frozen=True)
class Rate:
    """``dI/dt = terms + decay * I``. The terms read the states, the parameters and the drives."""

    terms: Expansion
    decay: float
    values: Array  # of the terms and then of any decay, before rounding
    errors: Array
    accounts: bool = False  # for the law's change, within the errors
    origins: tuple[float, ...] = ()  # of the ledger that it was chosen from; not stored

    def __len__(self) -> int:
        return len(self.values)

    def of(self, law: Expansion) -> Expansion:
        """Return the whole rate as one function."""
        if not self.decay:
            return self.terms
        return add_expansions([law.mix(np.array([[self.decay]])), self.terms])

    def flows(self, law: Expansion, n_inputs: int) -> Expansion:
        """Return the supply, and the loss with any decay, as two outputs."""
        supply, loss = self.parts(n_inputs)
        first, second = np.eye(2)[:, None]
        return add_expansions([replace(self, terms=loss).of(law).mix(second), supply.mix(first)])

    def parts(self, n_inputs: int) -> tuple[Expansion, Expansion]:
        """Return the supply and the loss. Drives come after the first `n_inputs` columns."""
        basis, c = self.terms.basis, self.terms.coefficients
        read = ([j for k in term for j in basis.features.items[k].columns] for term in basis.terms)
        d = basis.features.scaling.n_states
        is_loss = np.array([min(js, default=d) < d and max(js) < n_inputs for js in read], bool)
        return Expansion(basis, c * ~is_loss[:, None]), Expansion(basis, c * is_loss[:, None])


def fit_rate(law: Expansion, lead: int | None, ledger: Ledger, sample: Sample) -> Rate:
    """Return a law's rate in a few terms, with its constants free but for the term `lead`'s.

    Without a lead the law has no scale yet, and is taken as it stands.
    """
    is_defined = sample.means(reliable_rows(law, sample.data.inputs, sample.noise)) == 1
    sample = sample.take(is_defined) if np.bincount(sample.run, is_defined).max() > 1 else sample
    own = Residuals.of(law, sample)

    integrals = sample.means(np.hstack([ledger.integrals, ledger.integrate(law)])[sample.rows])
    free = [] if lead is None or not count_constants(law) else [constant_slopes(law, own, lead)]
    columns = np.column_stack([own.blocks, integrals, *free])
    change, design, slopes = np.hsplit(whitened(columns, own), [1, 1 + integrals.shape[1]])
    (design, sizes), frame = _unit(design), st.unit_frame(slopes)
    x, y = (a - frame @ (frame.T @ a) for a in (design, change[:, 0]))
    lengths = np.array([*map(term_length, ledger.terms), PER_TERM + PER_SYMBOL / 2])
    drifts = np.sqrt(own.weights @ st.centered(integrals, sample.run) ** 2 / len(sample))
    # A term that adds less than the floor to the drift may only follow the quadrature.
    least = FLOOR * min(sample.sampling.gyration, 1) * sizes / (drifts + TINY**0.5)
    at = _chosen(x, y, lengths, sample)
    if lone := _lone_cross_terms(ledger.terms, at, sample.data.n_states):
        x[:, lone] = 0
        at = _chosen(x, y, lengths, sample)
    while at:
        values = np.linalg.lstsq(x[:, at], y, rcond=None)[0]
        errors = standard_errors(design[:, at], frame, y - x[:, at] @ values, sample)
        clarity = np.abs(values) / np.maximum(SHOWN * errors, least[at])
        if clarity.min() > 1:
            break
        del at[clarity.argmin()]
    terms = [ledger.terms[k] for k in at if k < len(ledger.terms)]
    basis, origins = to_basis(terms, ledger.dataset.wide_scaling), ledger.origins
    if not at:
        return Rate(
            Expansion(basis, np.empty((0, 1))), 0.0, np.empty(0), np.empty(0), origins=origins
        )
    # The values are to suit the law as it is written, and the errors allow for its rounding too.
    design, sizes, change = design[:, at], sizes[at], change[:, 0]
    best, values = values, np.linalg.lstsq(design, change, rcond=None)[0]
    errors = np.maximum(np.hypot(errors, values - best), PRECISION * np.abs(values))
    numbers = _rounded(design, change - design @ values, values / sizes, errors / sizes, sizes)
    values, errors = values / sizes, errors / sizes
    decay = float(numbers[len(terms) :].sum())
    return Rate(
        Expansion(basis, numbers[: len(terms), None]), decay, values, errors, origins=origins
    )


def whitened(columns: Array, own: Residuals) -> Array:
    """Return columns weighed so that the first's errors, beyond the others, are white.

    A sensor's errors are white, while those of a force add up along a span.
    """
    sample, root = own.sample, np.sqrt(own.weights)[:, None]
    columns = np.nan_to_num(st.centered(columns, sample.run, own.weights), posinf=0, neginf=0)
    change, frame = columns[:, 0] * root[:, 0], st.unit_frame(columns[:, 1:] * root)
    rho = st.autocorrelation(change - frame @ (change @ frame), sample.stretch)
    return st.prais_winsten(columns, rho, sample.stretch) * root


def _unit(columns: Array) -> tuple[Array, Array]:
    peaks = np.abs(columns).max(0) + TINY  # or the squares could overflow
    sizes = peaks * np.linalg.norm(columns / peaks, axis=0).clip(1)
    return columns / sizes, sizes


def _chosen(x: Array, y: Array, lengths: Array, sample: Sample) -> list[int]:
    """Return the columns of the shortest description of y."""
    usable = np.flatnonzero(np.linalg.norm(x, axis=0) > st.SPANNED)
    x, size = _unit(x[:, usable])[0], float(np.linalg.norm(y))
    if not (len(usable) and size > 0):
        return []
    rest = y - x @ ridge_inverse(x.T @ x, RESOLUTION) @ (y @ x)
    correlation = st.autocorrelation(rest / size, sample.run)
    information = min(st.n_effective(sample.freedom, correlation), st.MOST_INFORMATION)
    regression, start = Tabulated(x.T, y, information), range(min(len(usable), _MOST_AT_ONCE))
    (choice,) = select(regression, range(len(usable)), lengths[usable], [[start]])
    return [int(usable[k]) for k in choice.kept]


def _lone_cross_terms(terms: Sequence[Product], at: list[int], n_states: int) -> list[int]:
    """Return the places of the chosen products u*v of two states whose squares are not chosen.

    Friction between two parts has both their squares too. Alone, u*v stands in for one.
    """
    chosen = {terms[k]: k for k in at if k < len(terms) and len(terms[k]) == 2}
    crossed = ((a, b) for a, b in chosen if max(*a.columns, *b.columns) < n_states)
    return [chosen[a, b] for a, b in crossed if not {(a, a), (b, b)} <= chosen.keys()]


def standard_errors(design: Array, frame: Array, residual: Array, sample: Sample) -> Array:
    """Return the errors of the coefficients of `design`, with the columns of `frame` free.

    Without noise all spans can share a smooth error, which no jackknife sees.
    """
    columns = np.hstack([design, frame])
    errors = st.jackknife_errors(columns, residual, sample.units(_UNITS))
    equations = st.n_effective(sample.freedom, correlation=0 if sample.sampling.is_noisy else 1)
    variances = ridge_inverse(columns.T @ columns, RESOLUTION).diagonal() * (residual @ residual)
    return np.fmax(errors, np.sqrt(np.abs(variances) / equations) + TINY)[: design.shape[1]]


def _rounded(design: Array, residual: Array, values: Array, errors: Array, sizes: Array) -> Array:
    """Return the values rounded within their errors, but not so far as to spoil the fit."""
    covariance = ridge_inverse(design.T @ design, RESOLUTION) / sizes / sizes[:, None]
    harmless = np.sqrt(np.abs(covariance.diagonal()) * (residual @ residual) / _HARMLESS)
    reach = np.maximum(np.minimum(errors, harmless), PRECISION * np.abs(values))
    return round_in_turn(values, covariance, reach, recognise=True)
