"""The table of candidates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import Array
from .findings import Finding
from .formulas import formula

# key: (attribute, dtype). Text has a fixed width, so that no fit changes a dtype.
_FIGURES = {
    "reason": ("reason", "U120"),
    "form": ("form", "U13"),
    "kept": ("is_kept", "bool"),
    "constraint": ("is_constraint", "bool"),
    "drift": ("drift", "float"),
    "noise_floor": ("noise_floor", "float"),
    "spread": ("spread", "float"),
    "drift_rate": ("rate", "float"),
}


def candidate_table(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, Array]:
    """Return `candidates_`."""
    table = {"verdict": np.array([f.verdict.value for f in findings], "U11")}
    for key, (name, kind) in _FIGURES.items():
        table[key] = np.array([getattr(f, name) for f in findings], kind)
    return table | {"formula": np.fromiter((formula(f.law, names) for f in findings), object)}
