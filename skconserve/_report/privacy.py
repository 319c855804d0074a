"""What a stored model must leave out, so that no column's readings can be had from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from .._common import Array
from .._functions.function import gradients_of
from .._inference.verdict import Verdict
from .findings import Discovery

_POINTS = 32  # in the range of the data, at which gradients are compared
_TELLING = 0.9  # of a column's variance; values that give more of it are its readings in disguise


def told_shares(gradients: Array) -> Array:
    """Return the share of each state that the values of some functions determine.

    `gradients` has shape (points, functions, states). A state is a function of those values
    where its axis lies in the span of their gradients.
    """
    gradients = gradients[np.isfinite(gradients).all((1, 2))]
    if not len(gradients):
        return np.ones(gradients.shape[2])
    sizes = np.abs(gradients).max(2, keepdims=True)
    frames = (orth(g.T) for g in gradients / np.where(sizes > 0, sizes, 1))
    return np.mean([(frame**2).sum(1) for frame in frames], axis=0)


def without_readings(discovery: Discovery) -> Discovery:
    """Drop each trace that follows the motion, or that tells a column with the earlier traces."""
    scaling = discovery.model.scaling
    low, high = scaling.standardise(scaling.low), scaling.standardise(scaling.high)
    z = np.random.default_rng(0).uniform(low, high, (_POINTS, len(low)))
    told, findings = np.empty((_POINTS, 0, len(discovery.noise))), []
    for finding in discovery.findings:
        trace = None
        if finding.trace and (finding.is_constraint or finding.verdict is not Verdict.REJECTED):
            with np.errstate(all="ignore"):
                gradients = np.hstack([told, gradients_of(finding.law, z)])
            if told_shares(gradients).max() < _TELLING:
                told, trace = gradients, finding.trace.evened()
        findings.append(replace(finding, trace=trace))
    return replace(discovery, findings=findings)
