"""The table of each candidate's best formula at each length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from .._common import Array
from .findings import Finding
from .formulas import formula


def rival_table(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, Array]:
    """Return `rivals_`: each candidate's steadiest formula of each length."""
    rows = []
    for k, finding in enumerate(findings):
        written = [(formula(law, names), drift) for law, drift in finding.rivals]
        found = [(f, int(sympy.count_ops(f)), drift) for f, drift in written if f is not None]
        best = {row[1]: row for row in sorted(found, key=lambda row: -row[2])}
        rows += [(k, *best[length]) for length in sorted(best)]
    kinds = {"candidate": int, "formula": object, "length": int, "drift": float}
    return {
        key: np.fromiter((row[place] for row in rows), kind)
        for place, (key, kind) in enumerate(kinds.items())
    }
