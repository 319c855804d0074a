"""What every solver is given: the data, the libraries, and the laws found so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from torch import Tensor

from ..._common import Array, memoised
from ..._data.neighbours import rates_and_powers, velocity_columns
from ..._data.preparation import Dataset
from ..._data.sample import Sample, draw_sample
from ..._data.trajectories import group_mean
from ..._geometry.rank import is_ridge
from ..._inference.fresh import Frozen
from ..._inference.ledger import Ledger
from ..._inference.regressors import clock
from ..._inference.testbed import Testbed
from ..._inference.verdict import Candidate, judge
from ..._settings import Settings
from ..._solve.quotient.columns import Columns
from ..._solve.quotient.objective import Ground
from ..._solve.quotient.rayleigh import Moments, Pencil, across, orthonormal
from ..._terms.basis import Basis
from ..._terms.expansion import Expansion
from ..._terms.function import Function, gradients_of, stack
from ..._terms.local import local_bases
from ..._terms.nested import Library, law_bases
from ..._terms.products import Product
from ..._tolerances import DISTANCE, EXPLAINED, FLOOR, YARDSTICK_IF_SOLVER
from ..kind import Proposal, Search, Tested
from .structure.vocabulary import Vocabulary, make_vocabulary

SMALL = 220  # terms; a larger basis needs the wide sample
_MOST_INPUTS = 16  # beyond this a pursuit would try mostly columns that never meet
_FEWEST_EQUATIONS = 100  # fewer could not pay for a choice among thousands of forms
_NEAR = 0.05  # of a run's radius; a formula that is further off is not worth refining
_BLOCKS_PER_TERM = 3


def _core(columns: Columns) -> Columns:
    """Return the rows of the typical runs alone."""
    sample = columns.sample.core()
    return columns if sample is columns.sample else Columns(sample)


class Workspace:
    """Samples of one data set, and sums over them that serve one law after another.

    With `supplies`, the integrals of rate terms on every row, a law may change by any sum of them.
    """

    def __init__(
        self,
        dataset: Dataset,
        library: Library,
        offered: Sequence[Product],
        settings: Settings,
        supplies: Array | None = None,
    ) -> None:
        self.dataset, self.library, self.offered = dataset, library, list(offered)
        self.settings, self.supplies = settings, supplies
        self.moments = memoised(self._moments, None)
        self.core = cache(_core)
        # By the dimensions before it, each space of linear laws: its rank unless it is the last,
        # and its new laws.
        self.linear_spaces: dict[int, tuple[int | None, list[Proposal]]] = {}

    @cached_property
    def narrow(self) -> Columns:
        """The rows on which formulas compete: several times the equations that a score assumes."""
        blocks = 760 if self.dataset.sampling.is_noisy else 600
        return Columns(draw_sample(self.dataset, blocks, rows=12_000, fewest=12, is_training=True))

    @cached_property
    def speeds(self) -> set[int]:
        """The columns that are velocities. In a lone pair of a closed system, either could be."""
        rates, powers, noise = rates_and_powers(self.dataset.data, self.dataset.sampling)
        pairs = velocity_columns(rates, powers[..., 0], noise)
        return {*pairs.values()} if len(pairs) > 1 or self.supplies is not None else set()

    def columns(self, n_terms: int) -> Columns:
        """Return rows enough to fit so many terms."""
        is_enough = _BLOCKS_PER_TERM * n_terms <= self.narrow.sample.freedom
        return self.narrow if is_enough else self._broad

    @cached_property
    def _broad(self) -> Columns:
        return Columns(draw_sample(self.dataset, 2500, rows=20_000, fewest=12, is_training=True))

    @cached_property
    def wide(self) -> Sample:
        most = max(map(len, self.bases), default=0) if self.settings.degree else 0
        return draw_sample(self.dataset, max(6000, 4 * most), rows=max(50_000, 8 * most))

    @cached_property
    def final(self) -> Columns:
        """The rows that fix the coefficients; noise calls for many."""
        return Columns(draw_sample(self.dataset, blocks=10_000, rows=120_000))

    @cached_property
    def bases(self) -> list[Basis]:
        data, degree = self.dataset.data, self.settings.degree
        freedom = len(data) - data.n_runs if degree is not None else 3 * self.wide.freedom // 4
        if degree is not None:
            return law_bases(self.library, degree, freedom) if degree else []
        local = local_bases(self.library, data, self.dataset.sampling, freedom // 3)
        return sorted(law_bases(self.library, None, freedom) + local, key=len)

    @property
    def holds_out(self) -> bool:
        """Whether terms are chosen without the held-out runs. A vast `degree` needs all of them."""
        is_vast = self.settings.degree and max(map(len, self.bases), default=0) > SMALL
        return self.dataset.holds_out and not is_vast

    @cached_property
    def ledger(self) -> Ledger | None:
        """The runs in short spans, with the rate terms; None if they allow no integrals."""
        return Ledger.of(self.dataset, self.settings.window)

    def with_rates(self, ledger: Ledger, supplies: Array | None = None) -> Workspace:
        """Return the workspace on a ledger's spans, with `supplies` free, or else all its terms."""
        if supplies is None and ledger is self.ledger:
            return self._with_all_rates
        supplies = ledger.integrals if supplies is None else supplies
        return Workspace(ledger.dataset, self.library, self.offered, self.settings, supplies)

    @cached_property
    def _with_all_rates(self) -> Workspace:
        assert self.ledger is not None
        return self.with_rates(self.ledger, self.ledger.integrals)

    def supplies_on(self, sample: Sample) -> Array | None:
        return None if self.supplies is None else sample.means(self.supplies[sample.rows])

    def _moments(self, basis: Basis, is_training: bool) -> tuple[Moments, Sample]:
        narrow = self.narrow.sample
        is_small = len(basis) <= min(SMALL, narrow.freedom // 3) and not is_training
        sample = narrow if is_small else self.wide
        if self.holds_out and not (is_small or is_training):  # these are the same sums
            return self.moments(basis, True)
        is_used = ~sample.is_held if is_training else np.ones(len(sample), bool)
        compute, supplies = self.settings.compute, self.supplies_on(sample)
        return Moments(basis, sample, is_used, compute, supplies), sample


@dataclass(frozen=True)
class Problem:
    """Find a law that is independent of the `earlier` ones, and that `search` accepts."""

    search: Search
    space: Workspace
    sample: Sample
    earlier: tuple[Function, ...] = ()
    formulas: tuple[Expansion, ...] = ()  # those of them whose terms a new law may share
    precision: float = np.inf  # the data's errors, as far as earlier curved laws show them
    is_brief: bool = False  # whether only a cheap search is wanted
    ledger: Ledger | None = None  # if the law may have a rate

    def with_rates(self, ledger: Ledger, supplies: Array | None = None) -> Problem:
        """Return the problem in which a law may change by any sum of some integrals.

        These are the `supplies`, shape (rows, terms), or else those of all the ledger's terms.
        """
        space = self.space
        if self.ledger and supplies is None:
            supplies = ledger.integrals
        return replace(
            self, space=space.with_rates(ledger, supplies), sample=ledger.sample, ledger=ledger
        )

    def proposal(self, law: Function, **details: Any) -> Proposal:
        """Return the proposal of a law, with a rate if this problem allows one."""
        return Proposal(law, origins=self.ledger.origins if self.ledger else None, **details)

    def test(self, proposal: Proposal) -> Tested:
        """Return a proposal's test. Where a rate is sought, that is of what it leaves over."""
        trial = self.search.test(proposal)
        candidate = trial.candidate
        if candidate.with_rate and not candidate.is_steady:
            return replace(trial, candidate=candidate.with_rate)
        return trial

    def probe(self, law: Function, sample: Sample | None = None) -> Candidate:
        """Return the verdict on a function that is not proposed, by default on all the rows.

        That only guides the search, so the function is credited as if runs were held out from it.
        """
        self.settings.watch.tick()
        sample = sample or self.sample
        ledger = replace(self.ledger, sample=sample) if self.ledger else None
        bed = Testbed(self.space.dataset, sample, ledger)
        standard = self.search.kind.standard(law)
        candidate = judge(law, bed, self.search.known, standard, frozen=Frozen(law, bed))
        return candidate.with_rate if candidate.with_rate and not candidate.is_steady else candidate

    @property
    def settings(self) -> Settings:
        return self.space.settings

    @cached_property
    def known(self) -> Function:
        return stack(self.earlier, self.sample.scaling)

    @cached_property
    def is_flow_box(self) -> bool:
        return clock(self.sample) > EXPLAINED

    @property
    def seeks_leak(self) -> bool:
        """Whether a rate is sought without drives, which alone would pin a long formula down."""
        return self.ledger is not None and not self.space.dataset.is_driven

    @property
    def is_one_run(self) -> bool:
        return not self.sample.data.origin[-1]

    def lists_readings(self, law: Function) -> bool:
        """On one run, a function of one sum of columns says only which few values that sum took."""
        return self.is_one_run and is_ridge(
            np.nan_to_num(gradients_of(law, self.sample.collocation_points)[:, 0])
        )

    @property
    def is_ample(self) -> bool:
        return self.sample.freedom >= _FEWEST_EQUATIONS

    @property
    def is_wide(self) -> bool:
        return len(self.sample.scaling.scale) > _MOST_INPUTS

    @property
    def is_linear_so_far(self) -> bool:
        return all(isinstance(law, Expansion) and law.basis.is_linear for law in self.earlier)

    @property
    def kindred(self) -> tuple[Expansion, ...]:
        """The earlier formulas whose terms read the same columns as this search's do."""
        return self.formulas if self.space.narrow.scaling is self.sample.scaling else ()

    @cached_property
    def words(self) -> Vocabulary:
        space = self.space
        return make_vocabulary(
            space.library, space.narrow.x, space.speeds, space.offered, self.formulas
        )

    def within(self, radii: float) -> float:
        """Return the quotient of a law that drifts by this share of a run's radius, in noise."""
        sample = self.space.narrow.sample
        return (radii * sample.sampling.gyration) ** 2 + 4 * sample.sampling.level**2 / sample.size

    @property
    def near(self) -> float:
        return self.within(_NEAR)

    @property
    def reach(self) -> float:
        """The quotient beyond which a fit is no law."""
        drift = YARDSTICK_IF_SOLVER * (self.precision + FLOOR)
        return min(self.within(DISTANCE), self.within(0) + drift**2)

    def ground(self, columns: Columns, by_motion: bool = False) -> Ground:
        """Distances count in each state's noise or, `by_motion`, in how far the state moves."""
        if (key := ("ground", id(columns), by_motion)) not in self.memo:
            metric = columns.sample.motion if by_motion else columns.sample.metric
            # Without the grain, a free curve would gain by being flat where the noise is largest.
            states = columns.means(columns.z.T)[: len(metric)]
            metric = metric[:, None] * columns.sample.sampling.grain(states)
            supplies = self.space.supplies_on(columns.sample)
            self.memo[key] = Ground(
                columns, self.known, metric, self.settings.compute, self.is_flow_box, supplies
            )
        return self.memo[key]

    def lowest_mode(self, basis: Basis) -> tuple[Tensor, float]:
        """Return the best new law in a basis, and its quotient."""
        if basis not in self.memo:
            pencil = self.pencil(basis, is_training=False)
            self.memo[basis] = (c := pencil.best()), pencil.projected_quotient(c)
        return self.memo[basis]

    def pencil(self, basis: Basis, is_training: bool) -> Pencil:
        moments, sample = self.space.moments(basis, is_training)
        return moments.pencil(self._frame(sample))

    @cached_property
    def memo(self) -> dict[object, Any]:
        """What has been worked out for this law, for any solver to use again."""
        return {}

    def _frame(self, sample: Sample) -> Array:
        if id(sample) not in self.memo:
            gradients = np.nan_to_num(gradients_of(self.known, sample.collocation_points))
            self.memo[id(sample)] = orthonormal(gradients * sample.metric)
        return self.memo[id(sample)]

    def direction(self, law: Function) -> tuple[Array, Array]:
        """Return the projected gradient at the wide sample's points, and its size per run."""
        sample = self.space.wide
        own, known = (
            np.nan_to_num(gradients_of(f, sample.collocation_points)) for f in (law, self.known)
        )
        gradient = across(own[:, 0], known)
        slope = np.sqrt(group_mean((gradient**2).sum(1), sample.run[sample.collocation]))
        usual = np.median(slope) + 1e-100
        return gradient / usual, np.maximum(slope / usual, 0.1)
