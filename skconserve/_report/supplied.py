"""What a candidate's rate has supplied and drained along some runs."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._common import Array
from .._data.noise import Sampling, measure_sampling
from .._data.preparation import cut_into_spans, some_spans
from .._data.quadrature import Integrals, Quadrature
from .._data.statistics import centered
from .._data.trajectories import Trajectories
from .._inference.timing import ROWS, timings_of_balance
from .._model import Model
from .._terms.expansion import Expansion
from .._terms.function import Composition, values_of
from .findings import Discovery, Finding


def standardised(data: Trajectories, model: Model) -> Trajectories:
    """Return runs in the user's units as the model's functions read them."""
    drives = data.drives
    if model.drives and drives is not None:
        drives = model.drives.scaling.standardise(drives)
    return replace(data, inputs=model.scaling.standardise(data.inputs), drives=drives)


def with_own_timings(discovery: Discovery, data: Trajectories) -> Discovery:
    """Return the fit with the timings of the drives under which its balances suit some runs best.

    `data` is in the user's units. A timing that the user gave stays.
    """
    model = discovery.model
    if not (model.is_driven and (drives := model.drives)) or data.lengths.max() < 2:
        return discovery
    standard = standardised(data, model)
    spans = some_spans(cut_into_spans(standard, measure_sampling(standard), None), ROWS)
    for f in discovery.findings:
        if spans and f.is_kept and f.balance and isinstance(f.law, Expansion):
            with np.errstate(all="ignore"):
                timings = timings_of_balance(f.law, f.balance, spans, drives)
            drives = replace(drives, timings=timings)
    return replace(discovery, model=replace(model, drives=drives))


def supplied(finding: Finding, model: Model, data: Trajectories) -> Array:
    """Return the integrals of the supply and of the loss since each run began, shape (rows, 2).

    `data` is in the user's units.
    """
    law, rate = finding.law, finding.balance
    if not (rate and isinstance(law, Expansion)):
        return np.zeros((len(data), 2))
    rule = Quadrature.of(standardised(data, model), model.timings)
    with np.errstate(all="ignore"):
        return rule.integrals(partial(values_of, rate.flows(law, len(model.names))))


def integral_errors(
    finding: Finding, model: Model, spans: Trajectories, sampling: Sampling
) -> Array:
    """Return the squared error of a rate's integral about its mean, on standardised spans: (rows,).

    It comes from the rule, and from the noise of the states and drives, which adds up as a random
    walk. A walk's mean square about its mean is a sixth of the sum of its squared steps.
    """
    law, rate = finding.law, finding.balance
    if not (rate and isinstance(law, Expansion)):
        return np.zeros(len(spans))
    noise = sampling.noise if sampling.is_noisy else np.zeros_like(sampling.noise)
    rules = Integrals(spans, model.timings, noise)
    truncation, walk = rules.errors(partial(values_of, rate.of(law))).T
    # The rule shares a row's noise between two steps, so that two of them hold 1.5 variances.
    steps = np.pad((walk[2:] - walk[:-2]) * (spans.run[2:] == spans.run[:-2]), 1)
    variances = np.bincount(spans.run, steps**2) / 1.5
    return centered(truncation, spans.run) ** 2 + variances[spans.run] / 6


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
