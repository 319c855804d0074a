"""What a fit has to say of its data, beside the verdicts."""

from __future__ import annotations

from itertools import compress

import numpy as np

from .._common import listing
from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._field.maps import looks_like_a_map
from .._field.regression import FAIR
from .._inference.criteria import may_be_local
from .._trials import Tested
from .._watch import Watch

_FEWEST_POINTS, _LOOKED_AT = 16, 200  # columns, and rows
_ALIKE = 0.5  # the correlation of neighbours; a wave of six points has that much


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


def map_notes(dataset: Dataset, field_error: float) -> list[str]:
    text = (
        "Each row seems to be a function of the one before, rather than a sample of a smooth "
        'motion. To learn that map and simulate with it, set dynamics="map".'
    )
    is_poor = field_error > FAIR and not (dataset.is_map or dataset.drives)
    return [text] if is_poor and looks_like_a_map(dataset) else []


def grid_notes(dataset: Dataset) -> list[str]:
    """Neighbouring columns of a wave are alike, as those of other tables seldom are."""
    data = dataset.data
    x = dataset.scaling.restore(data.states[spread_out(len(data), _LOOKED_AT)])
    if data.n_states < _FEWEST_POINTS:
        return []
    is_smooth = np.diff(x).var(0).mean() < 2 * (1 - _ALIKE) * x.var(0).mean()
    text = (
        "Neighbouring columns are alike, as the points of a field are. If they are one, name them "
        "in grid_columns, with their spacing: its laws are then sought as integrals."
    )
    return [text] * bool(is_smooth)


def drive_notes(dataset: Dataset) -> list[str]:
    if not (drives := dataset.drives):
        return []
    ways = {"held from each row to the next": True, "smooth between rows": False}
    names = {way: [*compress(drives.names, np.equal(drives.is_held, k))] for way, k in ways.items()}
    return [f"Inputs taken to be {way}: {listing(own)}." for way, own in names.items() if own]
