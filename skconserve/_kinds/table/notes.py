"""What a fit has read from a plain table, or advises the user to declare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._data.layout import Layout
from ..._data.preparation import Dataset
from ..._data.trajectories import spread_out
from ..._field.maps import looks_like_a_map
from ..._field.regression import FAIR
from ..._terms.expansion import Expansion
from ..._terms.function import Function
from ..._terms.totals import Total

_FEWEST_POINTS, _LOOKED_AT = 16, 200  # columns, and rows
_ALIKE = 0.5  # the correlation of neighbours; a wave of six points has that much
_SHOWN = 2  # points of a layout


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
    return [text] if is_smooth else []


def layout_notes(
    laws: Sequence[Function], layouts: Sequence[Layout], names: Sequence[str]
) -> list[str]:
    """Say how columns were grouped into points, if that was a guess and some law rests on it."""
    features = (f for law in laws if isinstance(law, Expansion) for f in law.basis.features.items)
    used = {v.members.table for f in features if isinstance(f, Total) for v in f.variables}
    firsts = {members[0] for members in used}
    for layout in layouts:
        sites = layout.positions
        kinds = [tuple((j,) for j in kind) for kind in zip(*sites, strict=True)]
        if layout.source and (used & {*kinds, sites} or sites[0] + sites[1] in firsts):
            groups = ", ".join(f"({', '.join(names[j] for j in s)})" for s in sites[:_SHOWN])
            return [
                f"The columns were taken for {len(sites)} points, by their {layout.source}: "
                f"{groups} and so on. If that is wrong, give point_columns."
            ]
    return []
