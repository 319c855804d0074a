"""The one loop: a kind of data proposes, the test decides."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ._inference.criteria import DOMAIN, INDEPENDENCE, LEAK, YARDSTICK, length
from ._inference.verdict import Candidate, Verdict
from ._kinds.kind import Kind, Search, Tested, best_first


class Found(NamedTuple):
    """The outcome of a search."""

    kind: Kind  # as the last candidate has left it
    tested: list[Tested]  # independent candidates, in the order in which they were found
    losses: list[float]  # of any networks that were trained

    @property
    def candidates(self) -> list[Candidate]:
        return [trial.candidate for trial in self.tested]


def find_laws(kind: Kind) -> Found:
    """Return one candidate after another, up to the first that ends the search.

    That is one which is no law, unless the user has asked for more.
    """
    found, losses, watch = list(kind.constraints), list[float](), kind.settings.watch
    while len(found) < kind.dataset.data.n_states - 1 and not watch.has_cut:
        known = tuple(trial.candidate for trial in found)
        n_laws = sum(c.holds for c in known)
        watch.begin(f"seeking law {n_laws + 1}", n_laws)
        search = Search(kind, known)
        best = _next_candidate(search)
        losses += (loss for trial in search.tried for loss in trial.proposal.losses)
        if best is None:
            break
        found.append(best)
        kind, last = kind.given(best.candidate), best.candidate
        is_leak = not kind.dataset.is_driven and _may_hide_others(last, n_laws)
        if not (last.is_steady or is_leak or Search(kind, (*known, last)).needs_one):
            break
    return Found(kind, found, losses)


def _next_candidate(search: Search) -> Tested | None:
    """Return the best candidate for one more law, under the user's standard."""
    kind, settings = search.kind, search.kind.settings
    tried = _run_stages(search)
    if settings.tol is None and settings.window is None:
        return next(iter(tried), None)

    def retested(trial: Tested) -> Tested:
        return search.held_to(kind.standard(trial.proposal.law).of_user(settings), trial.proposal)

    tried = [retested(trial) for trial in tried]
    is_open = not (kind.dataset.is_driven or any(t.candidate.holds for t in tried))
    if settings.window and is_open and not settings.watch.has_cut:
        windowed = replace(search, window=settings.window, tried=[], log={})
        tried += map(retested, _run_stages(windowed))
    return min(tried, key=lambda trial: trial.candidate.verdict.rank, default=None)


def _run_stages(search: Search) -> list[Tested]:
    """Return the independent candidates that a kind's stages propose, the best first."""
    watch = search.kind.settings.watch
    with watch.limited():
        _propose_and_test(search)
    tried = search.tried
    if watch.has_cut:  # the kind then gives what it has at hand
        _propose_and_test(search)
        tried = [trial for trial in tried if search.needs_one or trial.candidate.is_steady]
    return [t for t in best_first(tried) if not t.candidate.fails(INDEPENDENCE, DOMAIN)]


def _propose_and_test(search: Search) -> None:
    for stage in search.kind.stages(search):
        if search.has_law and not stage.refines:
            continue
        search.kind.settings.watch.begin(f"seeking {stage.title}")
        for proposal in stage.propose():
            search.tried.append(search.test(proposal))


def _may_hide_others(c: Candidate, n_laws: int) -> bool:
    """Tell whether a candidate fails so narrowly that the search should go on beside it.

    One leak can spoil several laws, but it would not have spared the earlier ones.
    """
    if c.verdict is not Verdict.APPROXIMATE or not c.evidence.is_short:
        return False
    if length(c.evidence).has_failed and not c.fails(LEAK):
        return False
    return not (c.fails(YARDSTICK) and n_laws)
