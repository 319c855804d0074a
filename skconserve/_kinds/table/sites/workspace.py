"""The samples on which sums over members are fitted."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...._common import Array
from ...._data.layout import Layout
from ...._data.sample import draw_sample
from ...._data.trajectories import spread_out
from ...._solve.quotient.columns import Columns
from ...._terms.function import gradients_of
from ...._terms.totals import Total
from ..problem import Problem, Workspace
from .columns import SharedColumns
from .vocabulary import Lexicon

_BLOCKS, _BLOCKS_IN_NOISE, _FINAL_BLOCKS = 1200, 4000, 10_000
_FEWEST_BLOCKS = 700  # enough for five curves at their finest
_ENTRIES, _MOST_ENTRIES = 600_000, 3_000_000  # rows times members, as a rule and at most
_POOLED = 300  # rows, from whose members a variable's mean and deviation are taken


class SharedWorkspace(Workspace):
    """`masses` holds, for each layout, the sites' weights in an earlier law if they differ."""

    def __init__(self, space: Workspace, masses: list[Array | None]) -> None:
        super().__init__(space.dataset, space.library, (), space.settings, space.supplies)
        data = self.dataset.data
        x = self.dataset.scaling.restore(data.inputs[spread_out(len(data), _POOLED)])
        self._lexicon = Lexicon(x)
        self.words = [*map(self._lexicon.words, self.dataset.layouts, masses)]
        self.words += [*filter(None, map(self._lexicon.about_centre, self.words))]

    def _drawn(self, blocks: int, entries: int, is_training: bool) -> Columns:
        variables = self._lexicon.variables
        members = max(variable.members.size for variable in variables)
        draw = partial(draw_sample, self.dataset, fewest=12, is_training=is_training)
        sample = draw(blocks, max(entries // members, _FEWEST_BLOCKS))
        if len(sample) < _FEWEST_BLOCKS:
            sample = draw(_FEWEST_BLOCKS, _MOST_ENTRIES // members)
        speeds = [t[0].columns[0] for w in self.words for f in w.kinetic for t in f.terms]
        return SharedColumns(sample, variables, self._lexicon.scaling, speeds)

    @cached_property
    def narrow(self) -> Columns:
        return self._drawn(
            _BLOCKS_IN_NOISE if self.dataset.sampling.is_noisy else _BLOCKS,
            _ENTRIES,
            is_training=True,
        )

    @cached_property
    def final(self) -> Columns:
        return self._drawn(_FINAL_BLOCKS, _MOST_ENTRIES, is_training=False)

    def columns(self, n_terms: int) -> Columns:
        return self.narrow


def with_shared_terms(problem: Problem) -> Problem:
    """Return the same problem, with terms that are summed over the sites of its layouts."""
    masses = [_masses(layout, problem) for layout in problem.space.dataset.layouts]
    return replace(problem, space=SharedWorkspace(problem.space, masses))


def _masses(layout: Layout, problem: Problem) -> Array | None:
    """Read the sites' weights off an earlier law: a momentum, or else a kinetic energy."""
    scaling, kinds = problem.sample.scaling, np.array(layout.velocities or layout.positions).T
    # In the frame of the centre of mass a momentum is a constraint, which `formulas` leave out.
    for law in (k.law for k in problem.search.known if k.evidence.is_linear):
        slopes = gradients_of(law, problem.sample.centers[:1])[0, 0] / scaling.state_scale
        for weights in slopes[kinds]:
            if weights.all() and not np.allclose(weights, weights[0], rtol=1e-12, atol=0):
                return np.array([float(f"{w:.14g}") for w in weights / weights[0]])
    members = tuple((j,) for j in kinds[0].tolist())
    for total in (f for law in problem.formulas for f in law.basis.features.items):
        if (
            isinstance(total, Total)
            and total.weights
            and total.variables[0].members.table == members
        ):
            return total.weights.numbers
    return None
