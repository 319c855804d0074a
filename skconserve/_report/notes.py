"""What a fit has to say of its data, beside the verdicts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from .._common import listing
from .._data.drives import HELD, HELD_BEFORE, SMOOTH
from .._data.preparation import Dataset
from .._inference.criteria import may_be_local
from .._inference.ledger import Ledger
from .._inference.origins import drives_in
from .._inference.verdict import Verdict
from .._kinds.kind import Tested
from .._terms.products import to_products
from .._terms.rates import shifted_columns
from .._watch import Watch

_TIMINGS = {
    SMOOTH: "smooth between rows",
    HELD: "held from each row to the next",
    HELD_BEFORE: "held over the step that ends at each row",
}


def outlier_notes(kept: list[Tested]) -> list[str]:
    """Name the runs on which a law plainly fails."""
    labels = list(dict.fromkeys(run for t in kept for run in t.candidate.evidence.outliers))
    text = f"The laws do not hold on {len(labels)} of the runs, which were set aside: "
    return [f"{text}{listing(labels)}."] if labels else []


def time_notes(watch: Watch) -> list[str]:
    if not watch.has_cut:
        return []
    return [
        f"The search was ended by max_time={watch.max_time:g}, so more laws may exist, and shorter "
        "formulas. Raise max_time to let it finish."
    ]


def locality_notes(kept: list[Tested]) -> list[str]:
    text = (
        "The runs do not turn back on themselves, and along such runs a short formula can follow "
        "a system that has no law. Confirm it on longer runs, or on runs from distant starts."
    )
    is_local = any(t.candidate.is_conserved and may_be_local(t.candidate.evidence) for t in kept)
    return [text] if is_local else []


def timing_notes(dataset: Dataset) -> list[str]:
    """Say how the drives were taken to act between the rows."""
    if not (drives := dataset.drives):
        return []
    names = defaultdict[str, list[str]](list)
    for name, timing in zip(drives.names, drives.timings, strict=True):
        if name not in drives.redundant_names:
            names[timing].append(name)
    return [
        f"Inputs taken to be {_TIMINGS[timing]} (input_timing={timing!r}): {listing(own)}."
        for timing, own in names.items()
    ]


def untimed_notes(names: list[str]) -> list[str]:
    """Name the drives whose timing cannot be told."""
    if not names:
        return []
    return [
        f"The timing of {listing(names)} cannot be told: the course of such an input follows from "
        "the states, as under a controller, and half a row of delay then looks like friction or "
        "stiffness. The standard errors allow for that, but the digits of the formulas and "
        "equations do not. Give input_timing, which for most digital controllers is 'held'."
    ]


def origin_notes(tested: Sequence[Tested], ledger: Ledger, names: Sequence[str]) -> list[str]:
    """Name the positions of which an energy may lack a multiple. `names` include the drives."""
    rates = (t.candidate.rate for t in tested if t.candidate.verdict is not Verdict.REJECTED)
    terms = [term for rate in rates if rate for term in to_products(rate.terms.basis)]
    positions = [q for q in ledger.positions if q not in ledger.dataset.scaling.angles]
    drives, pushed = dict[str, None](), dict[str, None]()
    for term in terms:
        read = shifted_columns([term])
        for j, q in product(drives_in([term], ledger), positions):
            if ledger.pairs[q] in read:
                drives[names[j]] = pushed[names[q]] = None
    if not drives:
        return []
    return [
        f"A constant force cannot be told from the origin of {listing([*drives])}. So the energy "
        f"is known only up to the work of such a force along {listing([*pushed])}, and its "
        "shortest form is shown."
    ]


def feedback_notes(dataset: Dataset) -> list[str]:
    """Name the drives whose gain cannot be told."""
    if not (dataset.drives and (names := dataset.drives.redundant_names)):
        return []
    return [
        f"The gain of {listing(names)} cannot be told: here such an input is constant, or a "
        "function of the states or of another input, as under feedback. It was left out, so the "
        "formulas and equations describe the closed loop, and hold under that controller only. "
        "Add a signal of its own to the input, and record again."
    ]
