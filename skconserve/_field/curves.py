"""Find a free curve of one column in an equation, and name it as the search names a law's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._common import TINY, Array
from .._solve.naming.matching import Curve, Matcher
from .._solve.naming.spelling import spelled
from .._solve.regression import RESOLUTION, Tabulated, gram_root
from .._solve.selection import select
from .._terms.formula import of_column
from .._terms.products import Product, product
from .._terms.splines import Spline, place_knots
from .sparse import Selector

_SIZE = 24  # B-splines
_WINDOWS_PER_SPLINE = 6
_EXTRA_NODES = 6  # beyond the coefficients, so that a name cannot hide between them
_NAME = 25.0  # the description length of the shortest names
_KNOT_ERROR = 1e6  # times a name's misfit
_LOTS, _LOTS_IN_NOISE = 3, 2  # of names; longer ones would only imitate what the structure lacks
_TRIED = 2  # names of a lot


def named_curves(
    selector: Selector, j: int, plain: Sequence[Product], rival: float, length: float, serial: str
) -> Iterator[list[Product]]:
    """Yield terms for equation j: some of `plain`, and a factor times a name for the best curve.

    There are none unless a short name could bring the equation's score below `rival`, of which
    `length` is for its terms.
    """
    windows, scaling = selector.windows, selector.dataset.scaling
    x, root = scaling.restore(windows.points), np.sqrt(windows.reliability)
    if (size := min(_SIZE, len(windows) // _WINDOWS_PER_SPLINE)) < _SIZE // 3:
        return
    columns = np.vstack([(windows.matrix @ selector.at_points(plain).T).T, windows.velocity[:, j]])
    columns = _unit(columns * root)
    factors = [term for term in plain if len(term) <= 1]
    products, lengths = columns @ columns.T, selector.lengths(plain)
    fits: list[tuple[float, int, list[int], Product, Spline, Array]] = []
    for i in range(scaling.n_states):
        if np.ptp(x[:, i]) == 0 or i in scaling.angles:
            continue
        curve = Spline(of_column(lambda u: u, i), place_knots(x[:, i], size), (0.0,) * size)
        splines = curve.basis(x[:, i])
        for factor, values in zip(factors, selector.at_points(factors), strict=True):
            if not any(i in f.columns for f in factor):
                block = root[:, None] * (windows.matrix @ (splines * values[:, None]))
                along = columns @ np.linalg.qr(block)[0]
                score, support = _beside(products - along @ along.T, lengths, selector.information)
                fits.append((score + 2 * len(factor), len(fits), support, factor, curve, block))
    if not fits:
        return
    score, _, support, factor, curve, block = min(fits)
    # On clean data the knots limit the curve, and a name can come closer than a long imitation.
    is_long = length > lengths[support].sum() + 2 * _NAME and not selector.dataset.sampling.is_noisy
    rival += is_long * selector.information * np.log(_KNOT_ERROR)
    if score + size + _NAME > rival:  # each B-spline has also gained 1 by chance
        return
    problem = _problem(curve, block, columns[support], columns[-1], selector.information)
    lots = _LOTS_IN_NOISE if selector.dataset.sampling.is_noisy else _LOTS
    for lot, (names, _) in enumerate(islice(Matcher(problem, selector.compute).names(), lots)):
        firsts = {name.skeleton: name for name in reversed(names) if name.skeleton}.values()
        for k, name in enumerate(sorted(firsts, key=lambda name: name.score)[:_TRIED]):
            if name.score + lengths[support].sum() < rival + _NAME:
                label = f"{serial}.{lot}.{k}"
                atoms = spelled(
                    name, curve.argument, problem.nodes, label, scaling, selector.compute
                )
                terms = [*(plain[k] for k in support), *(product(*factor, *a) for a in atoms)]
                yield list(dict.fromkeys(terms))


def _unit(rows: Array) -> Array:
    return np.nan_to_num(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY))


def _beside(products: Array, lengths: Array, information: float) -> tuple[float, list[int]]:
    """Choose terms from the products of what a curve has left of them, and of the target."""
    left = products.diagonal().clip(RESOLUTION)
    at = np.flatnonzero(left[:-1] > 1e3 * RESOLUTION)
    unit = products / np.sqrt(left * left[:, None])
    floor = RESOLUTION / left[-1]
    root = gram_root(unit[np.ix_([*at, -1], [*at, -1])])
    ((score, support),) = select(
        Tabulated(root[:-1], root[-1], information, floor), range(len(at)), lengths[at]
    )
    return score + information * np.log(left[-1]), at[support].tolist()


def _problem(
    curve: Spline, block: Array, others: Array, target: Array, information: float
) -> Curve:
    """Reduce the equation's least squares to one in the curve's values, with `others` free."""
    n = block.shape[1]
    triangle = np.asarray(np.linalg.qr(np.column_stack([others.T, block, target]), mode="r"))
    triangle = triangle[-n - 1 :, -n - 1 :]
    nodes, rest = curve.nodes(n + _EXTRA_NODES), triangle[-1, -1] ** 2 + RESOLUTION
    matrix = triangle[:-1, :-1] @ np.linalg.pinv(curve.basis(nodes))
    return Curve(nodes, matrix, triangle[:-1, -1], lambda s: information * np.log(rest + s))
