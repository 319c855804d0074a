"""Let the best balance decide how the drives acted between the rows, or say that it cannot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._data.drives import TIMINGS, Drives
from ._data.preparation import Dataset, some_spans
from ._data.trajectories import Trajectories
from ._deflation import Search
from ._inference.timing import (
    ROWS,
    BalanceRegression,
    Timings,
    foreseen_drives,
    rival_timings,
    timings_of_balance,
)
from ._inference.verdict import Verdict
from ._terms.expansion import Expansion
from ._trials import Tested


def retimed(
    dataset: Dataset, search: Search, searched: Callable[[Dataset], Search]
) -> tuple[Dataset, Search]:
    """Return the data set with its final timings, and the search on it.

    The first choice came from a rough field. What a balance leaves over has the last word.
    """
    if not (drives := dataset.drives) or not (spans := _spans(search)):
        return dataset, search
    first, watch = (dataset, search), search.settings.watch

    def under(timings: Timings) -> tuple[Dataset, Search]:
        if timings == drives.timings or watch.is_over:
            return first
        other = replace(dataset, drives=replace(drives, timings=timings))
        again = searched(other)
        return first if watch.has_cut else (other, again)

    best = next((t.candidate for t in search.found if _has_rate(t)), None)
    if best and best.rate and isinstance(best.law, Expansion):
        timings = timings_of_balance(best.law, best.rate, spans, drives)
        if timings != drives.timings or best.holds:
            return under(timings)
    # The rough field had no say on these, so only a search under each timing can tell.
    foreseen = foreseen_drives(spans, drives)
    for word in TIMINGS if foreseen and not any(c.holds for c in search.candidates) else ():
        tried = under(tuple(word if k in foreseen else old for k, old in enumerate(drives.timings)))
        if any(c.holds for c in tried[1].candidates):
            return tried
    return first


def with_doubtful_timings(search: Search, drives: Drives | None) -> tuple[Search, list[str]]:
    """Return a search whose errors span the timings that fit alike, and those drives' names."""
    if not (drives and (spans := _spans(search))):
        return search, []
    foreseen = foreseen_drives(spans, drives)
    if not foreseen:
        return search, []
    widened = [_widened(trial, spans, drives.timings, foreseen) for trial in search.found]
    doubts = [own for trial, own in widened if _has_rate(trial)]
    names = [drives.names[k] for k in foreseen if not doubts or k in doubts[0]]
    return replace(search, found=tuple(trial for trial, _ in widened)), names


def _widened(
    trial: Tested, spans: Trajectories, timings: Timings, foreseen: list[int]
) -> tuple[Tested, list[int]]:
    """Return a balance with errors that reach its rival timings, and the drives that have such."""
    proposal, c = trial.proposal, trial.candidate
    if not (c.rate and isinstance(c.law, Expansion)):
        return trial, []
    lead = None if proposal.errors is None else int(np.argmin(proposal.errors))
    regression = BalanceRegression(c.law, c.rate, spans, lead)
    rivals = {k: rival_timings(timings, k, regression.misfit) for k in foreseen}
    options = [timings, *(rival for own in rivals.values() for rival in own)]
    factors = np.array([regression.fit(option)[0] for option in options])
    of_law, of_rate = np.split(np.abs(factors - factors[0]).max(0), [len(c.law.basis)])
    if proposal.errors is not None and proposal.values is not None:
        proposal = replace(proposal, errors=np.hypot(proposal.errors, of_law * proposal.values))
    rate = replace(c.rate, errors=np.hypot(c.rate.errors, of_rate * c.rate.values))
    return Tested(proposal, replace(c, rate=rate)), [k for k in foreseen if rivals[k]]


def _has_rate(trial: Tested) -> bool:
    return bool(trial.candidate.rate) and trial.candidate.verdict is not Verdict.REJECTED


def _spans(search: Search) -> Trajectories | None:
    books = search.space.books
    return some_spans(books.ledger.dataset.data, ROWS) if books else None
