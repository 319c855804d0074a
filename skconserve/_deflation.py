"""Find one independent candidate after another: solvers propose, and the test decides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._balances import drained, driven_trials, free_trials
from ._data.preparation import Dataset, cut_into_windows, without_runs
from ._data.sample import Sample
from ._inference.criteria import DOMAIN, INDEPENDENCE, LEAK, LENGTH, YARDSTICK
from ._inference.verdict import Candidate, Standard, Verdict
from ._kinds.table.problem import Problem, Workspace, testing_sample
from ._kinds.table.proposal import Proposal
from ._kinds.table.solvers.constraints import linear_constraints
from ._refitting import BalanceJudge
from ._settings import Settings
from ._solve.residuals import Residuals, reliable_rows
from ._terms.expansion import Expansion
from ._terms.nested import Library, make_library
from ._terms.products import Product
from ._trials import Judge, Tested, interrupted

_OVERSTATED = 3.0  # times the noise that a law shows, beyond which the estimate was motion


@dataclass(frozen=True)
class Search:
    """The state of a search. `dataset` lacks the rows on which the laws found do not hold."""

    dataset: Dataset
    library: Library
    offered: Sequence[Product]
    settings: Settings
    space: Workspace
    whole: Sample  # for the default standard
    windows: Sample  # for the user's
    found: tuple[Tested, ...] = ()
    losses: tuple[float, ...] = ()

    @classmethod
    def on(
        cls,
        dataset: Dataset,
        redundant: Sequence[int],
        offered: Sequence[Product],
        settings: Settings,
    ) -> Search:
        library = make_library(dataset.scaling, dataset.data.inputs, redundant, powers=(1, -1, 0))
        whole = testing_sample(dataset)
        windows = (
            testing_sample(cut_into_windows(dataset, settings.window)) if settings.window else whole
        )
        space = Workspace(dataset, library, offered, settings)
        return cls(dataset, library, offered, settings, space, whole, windows)

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        return tuple(tested.candidate for tested in self.found)

    @property
    def standard(self) -> Standard:
        s = self.settings
        return Standard(s.threshold, s.tol, s.window is not None)

    def test(self, proposal: Proposal) -> Tested:
        return Judge(self.windows, self.candidates, self.standard)(proposal)

    def retest(self, trial: Tested) -> Tested:
        """Hold to the user's standard what was tested under the default one."""
        judge = Judge(self.windows, self.candidates, self.standard)
        if (
            self.dataset.is_driven
            and (rate := trial.candidate.rate)
            and (books := self.space.books)
        ):
            return BalanceJudge.of(judge, books.at(rate.origins))(trial.proposal)
        return drained(judge(trial.proposal), trial)


def find_constraints(dataset: Dataset, offered: Sequence[Product], settings: Settings) -> Search:
    """Start a search with the linear relations that hold in every row."""
    search, redundant = Search.on(dataset, [], offered, settings), list[int]()
    for state, relation in linear_constraints(search.whole) if settings.degree != 0 else ():
        tested = search.test(relation)
        if tested.candidate.is_constraint and len(redundant) < dataset.data.n_states - 1:
            search = replace(search, found=(*search.found, tested))
            redundant.append(state)
    if not redundant:
        return search
    if 2 * len(redundant) > dataset.data.n_states:  # copies of a few columns are no like sites
        dataset = replace(dataset, layouts=())
    return replace(Search.on(dataset, redundant, offered, settings), found=search.found)


def find_laws(search: Search) -> Search:
    """Add candidates up to the first that closes the search, but as many as were asked for."""
    settings = search.settings
    while len(search.found) < search.dataset.data.n_states - 1 and not settings.watch.has_cut:
        n_laws = sum(c.holds for c in search.candidates)
        settings.watch.begin(f"seeking law {n_laws + 1}", n_laws)
        tested, losses = _next(search)
        search = replace(search, losses=(*search.losses, *losses))
        if tested is None:
            break
        search, c = _admit(search, tested), tested.candidate
        # One leak can spoil several laws, but would not have spared the earlier ones.
        is_close = c.verdict is Verdict.APPROXIMATE and c.evidence.is_short
        is_close &= not c.fails(LENGTH) or c.fails(LEAK)
        is_close &= not (c.fails(YARDSTICK) and n_laws) and not search.dataset.is_driven
        enough = sum(not k.is_idle for k in search.candidates) >= (
            settings.n_laws or settings.fewest
        )
        if enough and not (c.holds or c.is_constraint or is_close):
            break
    return search


def _next(search: Search) -> tuple[Tested | None, list[float]]:
    tried = _trials(search, search.space, search.whole)
    losses = [loss for trial in tried for loss in trial.proposal.losses]
    ranked = [t for t in tried if not t.candidate.fails(INDEPENDENCE, DOMAIN)]
    if search.standard == Standard(search.settings.threshold):
        return next(iter(ranked), None), losses
    ranked = [*map(search.retest, ranked)]
    is_open = not (search.dataset.is_driven or any(t.candidate.holds for t in ranked))
    if search.settings.window and is_open and not search.settings.watch.has_cut:
        spans = cut_into_windows(search.dataset, search.settings.window)
        space = Workspace(spans, search.library, search.offered, search.settings)
        more = _trials(search, space, search.windows)
        ranked += map(search.retest, more)
    return min(ranked, key=lambda t: t.candidate.verdict.rank, default=None), losses


def _trials(search: Search, space: Workspace, sample: Sample) -> list[Tested]:
    """Search under the default standard, so that `tol` and `window` change no formula."""
    earlier = search.candidates
    curved = [c.evidence for c in earlier if c.holds and not c.evidence.is_linear]
    problem = Problem(
        space,
        sample,
        earlier=tuple(c.law for c in earlier),
        formulas=tuple(c.law for c in earlier if isinstance(c.law, Expansion) and not c.is_idle),
        precision=max((e.slow_upper for e in curved), default=np.inf),
        # Once the best candidate left is only approximate, a wide search finds mere imitations.
        is_brief=not all(c.holds or c.is_constraint for c in earlier),
    )
    trials = driven_trials if search.dataset.is_driven else free_trials
    settings = search.settings
    judge = Judge(sample, earlier, Standard(settings.threshold), watch=settings.watch)
    with settings.watch.limited():
        return trials(problem, judge)
    needs_one = sum(not c.is_idle for c in earlier) < (settings.n_laws or settings.fewest)
    return interrupted(problem, judge, needs_one)


def _admit(search: Search, tested: Tested) -> Search:
    """Go on without the runs that break a law, and the rows where noise leaves it undefined."""
    found, dataset, c = (*search.found, tested), search.dataset, tested.candidate
    if c.is_conserved:
        dataset = without_runs(dataset, c.evidence.outliers)
        with np.errstate(all="ignore"):
            dataset = dataset.take(reliable_rows(c.law, dataset.data.inputs, search.whole.noise))
            dataset = _with_noise_shown(dataset, c, search.whole)
    if dataset is search.dataset:
        return replace(search, found=found)
    rest = Search.on(dataset, search.library.redundant, search.offered, search.settings)
    return replace(rest, found=found, losses=search.losses)


def _with_noise_shown(dataset: Dataset, c: Candidate, sample: Sample) -> Dataset:
    """Between far rows, fast motion passes for noise. A curved law's jitter shows how much is."""
    sampling = dataset.sampling
    if c.evidence.is_linear or not (sampling.is_noisy and sampling.is_sparse):
        return dataset
    own = Residuals.of(c.law, sample)
    if not _OVERSTATED * (share := own.noise_shown) < 1:
        return dataset
    noise = np.where(own.gradient.any(0), share, 1) * sampling.noise
    return replace(dataset, sampling=replace(sampling, noise=noise))
