"""What a candidate's rate has supplied and drained along some runs."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._common import Array
from .._data.quadrature import Quadrature
from .._data.trajectories import Trajectories
from .._functions.expansion import Expansion
from .._functions.function import Composition, values_of
from .._inference.statistics import centered
from .._model import Model
from .findings import Discovery, Finding


def supplied(finding: Finding, model: Model, data: Trajectories) -> Array:
    """Return the integrals of the supply and of the loss since each run began, shape (rows, 2).

    `data` is in the user's units.
    """
    law, rate, drives = finding.law, finding.balance, model.drives
    if not (rate and isinstance(law, Expansion)):
        return np.zeros((len(data), 2))
    inputs, given = np.hsplit(model.wide_scaling.standardise(data.wide), [len(model.names)])
    rule = Quadrature.of(
        replace(data, inputs=inputs, drives=given), drives.timings if drives else ()
    )
    with np.errstate(all="ignore"):
        return rule.integrals(partial(values_of, rate.flows(law, len(model.names))))


def scored(discovery: Discovery) -> Model:
    """Return the model whose outputs the findings describe: a balance's readout has no rate."""
    model = discovery.model
    if not (model.is_driven and any(isinstance(f, Composition) for f in model.outputs)):
        return model
    return replace(model, outputs=(discovery.findings[0].law,), variances=np.zeros(1))


def net_values(discovery: Discovery, data: Trajectories, quiet: bool = False) -> Array:
    """Return the laws on every row, less what the drives and losses have added along its run."""
    model = scored(discovery)
    values = model.values(data.inputs, quiet)
    for k, finding in enumerate(discovery.findings[: values.shape[1]] if model.is_driven else ()):
        values[:, k] -= centered(supplied(finding, model, data).sum(1), data.run)
    return values
