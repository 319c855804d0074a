"""Let the best balance decide how the drives acted between the rows, or say that it cannot."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._data.drives import TIMINGS
from ._data.preparation import some_spans
from ._data.trajectories import Trajectories
from ._inference.rates import Rate
from ._inference.testbed import Testbed
from ._inference.timing import (
    ROWS,
    BalanceRegression,
    Timings,
    foreseen_drives,
    rival_timings,
    timings_of_balance,
)
from ._inference.verdict import Candidate, Verdict
from ._kinds.kind import Kind, Tested
from ._loop import Found, find_laws
from ._terms.expansion import Expansion


def retimed(kind: Kind, found: Found) -> Found:
    """Return the search under the final timings, given that on the `kind` as it was read.

    The first choice came from a rough field. What a balance leaves over has the last word.
    """
    if not (drives := kind.dataset.drives):
        return found
    (bed, spans), watch = _spans(found), kind.settings.watch
    if not spans:
        return found

    def under(timings: Timings) -> Found:
        if timings == drives.timings or watch.is_over:
            return found
        again = find_laws(kind.with_timings(timings))
        return found if watch.has_cut else again

    best = next((t.candidate for t in found.tested if _has_rate(t)), None)
    if best and (balance := _image(best, bed)):
        timings = timings_of_balance(*balance, spans, drives)
        if timings != drives.timings or best.holds:
            return under(timings)
    # The rough field had no say on these, so only a search under each timing can tell.
    is_projected = bed.dataset.scaling.n_hidden > 0
    untold = drives.open_timings if is_projected else foreseen_drives(spans, drives)
    for word in TIMINGS if untold and not _has_balance(found) else ():
        tried = under(tuple(word if k in untold else old for k, old in enumerate(drives.timings)))
        if _has_balance(tried):
            return tried
    return found


def with_doubtful_timings(found: Found) -> tuple[Found, list[str]]:
    """Return a search whose errors span the timings that fit alike, and those drives' names."""
    if not (drives := found.kind.dataset.drives):
        return found, []
    bed, spans = _spans(found)
    if not (spans and (foreseen := foreseen_drives(spans, drives))):
        return found, []
    widened = [_widened(trial, bed, spans, drives.timings, foreseen) for trial in found.tested]
    doubts = [own for trial, own in widened if _has_rate(trial)]
    names = [drives.names[k] for k in foreseen if not doubts or k in doubts[0]]
    return found._replace(tested=[trial for trial, _ in widened]), names


def _widened(
    trial: Tested, bed: Testbed, spans: Trajectories, timings: Timings, foreseen: list[int]
) -> tuple[Tested, list[int]]:
    """Return a balance with errors that reach its rival timings, and the drives that have such."""
    proposal, c = trial.proposal, trial.candidate
    if not (c.rate and (balance := _image(c, bed))):
        return trial, []
    regression = BalanceRegression(*balance, spans, proposal.lead)
    rivals = {k: rival_timings(timings, k, regression.misfit) for k in foreseen}
    options = [timings, *(rival for own in rivals.values() for rival in own)]
    factors = np.array([regression.fit(option)[0] for option in options])
    of_law, of_rate = np.split(np.abs(factors - factors[0]).max(0), [len(balance[0].basis)])
    if proposal.errors is not None and proposal.values is not None:
        proposal = replace(proposal, errors=np.hypot(proposal.errors, of_law * proposal.values))
    rate = replace(c.rate, errors=np.hypot(c.rate.errors, of_rate * c.rate.values))
    return Tested(proposal, replace(c, rate=rate)), [k for k in foreseen if rivals[k]]


def _has_balance(found: Found) -> bool:
    return any(c.verdict is Verdict.BALANCED for c in found.candidates)


def _has_rate(trial: Tested) -> bool:
    return bool(trial.candidate.rate) and trial.candidate.verdict is not Verdict.REJECTED


def _image(c: Candidate, bed: Testbed) -> tuple[Expansion, Rate] | None:
    """Return a formula and its rate in the testbed's columns, or None if it has no rate."""
    if not (c.rate and isinstance(c.law, Expansion)):
        return None
    return bed.image(c.law), replace(c.rate, terms=bed.image(c.rate.terms))


def _spans(found: Found) -> tuple[Testbed, Trajectories | None]:
    """Return the candidates' testbed, and some of its spans if the data are driven."""
    bed = found.kind.testbed([c.law for c in found.candidates], None, None)
    return bed, some_spans(bed.ledger.dataset.data, ROWS) if bed.ledger else None
