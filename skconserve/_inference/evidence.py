"""Measure everything about a candidate that its verdict rests on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.sample import Sample
from .._data.trajectories import group_mean, spread_out
from .._geometry.rank import added_ratio, added_sine
from .._solve.residuals import Residuals, reliable_rows, unbiased_values
from .._terms.expansion import Expansion
from .._terms.function import Function, gradients_of, stack, states_in
from .._tolerances import DISTANCE_IF_LONG, FEW_RUNS, FLOOR, MARGIN, OUTLIER
from .balance import leak_figures
from .cancellation import Parts
from .constants import count_choices, count_constants, is_short
from .drift import drift_figures
from .freedom import free_slopes, term_values
from .redundancy import beyond, condensed
from .regressors import clock, state_dependence

_THIN = 0.03  # deviations; a direction in which the rows vary less may hold only their errors


@dataclass(frozen=True)
class RateEvidence:
    """The figures that only a law with a rate has. The defaults describe an exact one."""

    n_terms: int = 1
    n_law_constants: int = 1
    n_columns: int = 3  # states, parameters and drives
    path: float = np.inf  # the length of all driven runs together, in radii
    truncation: float = 0.0  # the floor that the rule of integration sets
    walk: float = 0.0  # the floor that noise in the rate sets, as it adds up
    turnover: float = 1.0  # the drift that the supply and the loss would make
    exchange: float = np.inf  # what passes between the parts of a law that has fitted numbers
    worst_span: float = 0.0  # the slow drift of a span that stands out from the others
    signs_of_no_storage: int = 0
    is_measured: bool = False  # whether the rows are as rough as a sensor's


@dataclass(frozen=True)
class Evidence:
    """Distances are from level sets, in deviations of the states, and beyond the known laws.

    The defaults describe an exact law on ample data.
    """

    n_runs: int = 100
    n_states: int = 2
    n_inputs: int = 2  # states and parameters
    n_known: int = 0  # earlier laws and constraints
    has_witness: bool = False  # whether one of those laws would show any solver's error
    n_constants: int = 1  # numbers in the formula that were fitted
    is_short: bool = True
    is_linear: bool = False
    is_lone: bool = False  # whether it is just a column
    has_parameters: bool = False  # that differ between runs
    coverage: float = 1.0  # the share of the path on which the formula is defined
    independence: float = 0.5  # the explained ratio that it adds to the known laws
    gyration: float = 1.0
    path: float = 100.0  # the length of a typical run
    clock: float = 0.0
    drift: float = 0.0  # held out, of the law as it stands, noise included
    noise_floor: float = 0.0  # the part of `drift` that is white noise
    error: float = 0.0  # like `drift`, but on all runs
    typical_error: float = 0.0  # were the gradient as new on every run as on the median one
    noise: float = 0.0
    bias: float = 0.0  # the size of the shift that noise leaves in a curved law
    slow: float = 0.0  # `error` without the noise
    slow_lower: float = 0.0  # confidence limits on it, from all or from held-out runs
    slow_upper: float = 0.0
    cycle_slow: float = 0.0  # within one cycle of the motion
    allowance: float = 0.0  # the largest slow drift that noise of this roughness can give
    kinks: float = 0.0  # without noise, the roughness that no smooth motion has
    trend: float = 0.0  # the part of `slow` that goes on steadily on all runs
    leak_lower: float = 0.0  # confidence limits on the largest leak over a run
    leak_upper: float = 0.0
    share: float = 0.0  # of the change that the state explains; 1 if too few rows could tell
    systematic: float = 0.0  # a lower limit on the drift that the state explains
    refitted: float = np.inf  # the share of its change that is left once its numbers are free
    is_wide: bool = False  # whether the formula has too many states for it to explain every drift
    is_smooth: bool = False  # whether the errors are smooth in time, as a solver's are
    is_resolved: bool = True  # whether the rows are close enough to tell noise from motion
    spread: float = 1.0  # of the runs' levels, beyond what parameters and known laws explain
    whole_spread: float = 1.0  # beyond the parameters alone
    turn: float = np.inf  # how far a run lies from the tangents of its level set
    straightness: float = 0.0  # of too few runs: the distance between the ends over the length
    separation: float = 0.0  # the slow change of its own values, over their spread between runs
    cancellation: float = 0.0  # the same, over the change of its liveliest part
    excess_cancellation: float = 0.0  # less the equivalence margin, as `separation` is
    fluctuation: float = 0.0  # `cancellation` with the noise left in
    cycle_separation: float = 0.0
    cycle_cancellation: float = 0.0
    surprise: float = np.inf
    is_held_out: bool = False  # whether `surprise` is that of runs which the formula has not seen
    fresh: float | None = None  # its change on states that it has not seen, over the limit
    outliers: tuple[Any, ...] = ()  # labels of the runs that were left out
    rate: RateEvidence | None = None  # with it, all figures are of what the rate leaves over

    @property
    def is_trend(self) -> bool:
        """Whether most of the slow drift goes on steadily on all runs."""
        return self.trend > self.slow / 2


def measure(
    law: Function,
    sample: Sample,
    exact: list[Function],
    others: list[Function],
    supplied: Array | None = None,
    free: Callable[[Residuals], Array] | None = None,
) -> Evidence:
    """`exact` are the earlier laws and constraints, and `others` the other earlier candidates.

    With `supplied`, the integral of a rate on every row of the data set, all is measured on what
    that rate leaves over. `free` returns the law's derivatives by the numbers that are set free,
    given its residuals. By default they are taken in the sample's own columns.
    """
    is_defined = sample.means(reliable_rows(law, sample.data.inputs, sample.noise)) == 1
    coverage, undefined = (
        _path_share(sample, is_defined),
        Evidence(coverage=0.0, drift=np.inf, slow=np.inf, slow_upper=np.inf),
    )
    if np.bincount(sample.run, is_defined).max() < 2:
        return undefined
    sample = sample.take(is_defined)
    own = Residuals.of(law, sample, supplied)
    if not np.isfinite(own.values.var() + own.squared_slope.sum()):
        return undefined
    outliers = _outliers(own) if is_short(law) and supplied is None else []
    if outliers:
        sample = sample.take(~np.isin(sample.data.origin[sample.run], outliers))
        outliers = [
            own.sample.data.label(int(own.sample.data.origin.searchsorted(k))) for k in outliers
        ]
        own = Residuals.of(law, sample)

    n_known, n_all = len(exact), len(exact) + len(others) + 1
    read = {j for f in (law, *others) for j in states_in(f, sample.centers)} if exact else ()
    exact = condensed(exact, read, sample)
    known = stack(exact, sample.scaling)
    known_values = np.nan_to_num(unbiased_values(known, sample))
    known_gradients = np.nan_to_num(gradients_of(known, sample.centers))
    new = beyond(own, known_values, known_gradients)
    data, d = sample.data, sample.data.n_states
    parameters = data.inputs[data.starts, d:]
    levels = group_mean(known_values, data.run)
    # A constraint differs between runs by noise alone, which explains nothing.
    levels = levels[:, levels.var(0) > st.centered(known_values, data.run).var(0)]
    spread = st.own_spread(new.levels, np.hstack([parameters, levels]))
    points = sample.centers[spread_out(len(sample), 200)]
    gradients = gradients_of(stack([*exact, *others, law], sample.scaling), points)

    basis = law.basis if isinstance(law, Expansion) else None
    is_linear = basis is not None and basis.is_linear
    chosen = basis if is_short(law) and not is_linear else None
    slopes = free(own) if free else free_slopes(law, law, own, term_values)
    if sample.sampling.is_noisy:
        # A block's own noise is in the change too, and would bend the constants towards it.
        slopes = st.from_neighbours(slopes, sample.stretch)
    distances = drift_figures(own, new, is_short(law)) | leak_figures(own, new, slopes)
    told, n_runs = clock(sample, own.gradient if is_short(law) else None), int(data.origin[-1]) + 1
    # With no run held out, the search can leave out just the state that tells the time.
    told = max(told, clock(sample)) if chosen and n_runs < FEW_RUNS else told
    # A steady leak adds up over a long run, and is judged over one cycle.
    spans = _cycles(sample) if distances["trend"] > distances["slow"] / 2 else sample.run
    distances |= state_dependence(new, own.gradient, known_gradients, is_linear)
    return Evidence(
        n_runs=n_runs,
        n_states=d,
        n_known=n_known,
        n_inputs=sample.scaling.width,
        n_constants=count_constants(law) + (count_choices(chosen) if chosen else 0),
        is_short=is_short(law),
        is_linear=is_linear,
        is_lone=_is_lone(law),
        has_parameters=bool(np.ptp(parameters, axis=0).any()),
        coverage=coverage,
        independence=_independence(gradients, points[:, :d], n_all, distances["slow_upper"]),
        gyration=sample.sampling.gyration,
        path=sample.sampling.path,
        clock=told,
        is_resolved=sample.sampling.is_resolved,
        spread=spread / new.slope,
        whole_spread=st.own_spread(new.levels, parameters) / new.slope,
        outliers=tuple(outliers),
        cycle_slow=st.limits(new.weights * new.slow_squares(spans), 0)[0],
        **distances,
        **_own_changes(law, own, new, spread, spans, supplied),
    )


def _is_lone(law: Function) -> bool:
    return isinstance(law, Expansion) and law.basis.is_linear and len(law.basis) == 1


def _independence(gradients: Array, states: Array, n_all: int, drift: float) -> float:
    """Return how much of the last gradient is new: its explained ratio, or its sine if it is exact.

    The ratio is that among `n_all` functions, for which these stand. It is also taken along the
    spread of the `states`: where the columns are mixtures that nearly cancel, every law is steepest
    in the direction in which the rows vary least, and so all look alike.

    `drift` is that of the new part alone. Where this is next to nothing, a small new part is no
    error of the earlier laws. The energy of round orbits adds so little to their angular momentum.
    """
    gradients, offsets = np.nan_to_num(gradients), states - states.mean(0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(states))
    along = gradients @ (axes * np.sqrt(variances + _THIN**2))
    ratio = max(added_ratio(gradients), added_ratio(along)) * gradients.shape[1] / n_all
    return max(ratio, added_sine(gradients) if drift < FLOOR * DISTANCE_IF_LONG else 0.0)


def _path_share(sample: Sample, is_marked: Array) -> float:
    if is_marked.all():
        return 1.0
    steps = np.diff(sample.means(sample.data.states), axis=0)
    noise = 2 * np.sum(sample.sampling.white_noise**2) / sample.size
    lengths = np.sqrt(((steps**2).sum(1) - 2 * noise).clip(0)) * (np.diff(sample.run) == 0)
    share = lengths @ (is_marked[1:] & is_marked[:-1]) / (lengths.sum() + TINY)
    has_blocks = np.bincount(sample.data.origin[sample.run], is_marked) > 1
    return float(share * has_blocks.mean() ** 2)  # a run that is lost could have refuted it


def _outliers(own: Residuals) -> list[int]:
    origin = own.sample.data.origin[own.sample.run]
    variance = group_mean(own.weights * own.change**2, origin)
    return st.outlier_runs(variance, OUTLIER, DISTANCE_IF_LONG)


def _cycles(sample: Sample) -> Array:
    """Number the spans of about one cycle of the motion, and of at least six blocks."""
    start = sample.t[np.cumsum(sample.counts) - sample.counts][sample.run]
    length = max(sample.sampling.period, 6 * sample.size * sample.sampling.step)
    span = np.floor((sample.t - start) / length)
    return np.cumsum((np.diff(span, prepend=-1) != 0) | (np.diff(sample.run, prepend=-1) > 0)) - 1


def _own_changes(
    law: Function,
    own: Residuals,
    new: Residuals,
    spread: float,
    cycles: Array,
    supplied: Array | None,
) -> dict[str, Any]:
    """Set the change of the values themselves, with no gradient to flatter it, against others."""
    sample = own.sample
    parts = Parts.of(law, sample)
    if supplied is not None:
        parts = parts._replace(values=parts.values - sample.means(supplied[sample.rows])[parts.at])
    rounding = 1e-13 * (np.abs(parts.values).max() + np.abs(parts.parts).max())
    motion = parts.motion(law, sample)
    is_linear = isinstance(law, Expansion) and law.basis.is_linear
    # A lone column has no parts to cancel, and is set against how far its levels differ.
    if is_lone := _is_lone(law) and supplied is None:
        motion = max(motion, spread)

    def share(change: float, whole: float) -> float:
        return max(change - rounding, 0) / (whole + TINY**0.5)

    held = sample.is_held if not is_short(law) and sample.is_held.any() else slice(None)

    def beyond_margin(r: Residuals) -> float:
        margin = (2 * MARGIN) ** 2 * r.noise.mean() if is_short(law) else 0.0
        return st.root(st.limits(r.slow_squares(), 0)[2] ** 2 - margin)

    averaged = own.noise.mean() * (1 - 1 / sample.smoothing)  # as it is in the parts
    fluctuation = share(st.root(own.squares.mean() - averaged), motion)
    surprise = parts.surprise(law, sample, count_constants(law))
    if is_linear and not fluctuation:  # columns that stand still have nothing to cancel
        surprise = np.inf
    elif is_lone:
        surprise = max(surprise, -min(sample.freedom, st.SYSTEMATIC) * np.log(fluctuation))
    return {
        "separation": share(beyond_margin(new), spread),
        "cancellation": share(st.limits(own.slow_squares(), 0)[2], motion),
        "excess_cancellation": share(beyond_margin(own), motion),
        "fluctuation": fluctuation,
        "cycle_separation": share(
            st.limits(new.slow_squares(cycles)[held], 0)[0], np.hypot(spread, _lost(new, cycles))
        ),
        "cycle_cancellation": share(st.limits(own.slow_squares(cycles)[held], 0)[2], motion),
        "surprise": surprise,
    }


def _lost(new: Residuals, cycles: Array) -> float:
    """Return how far a steady leak sets a run's cycles apart, as other starts would."""
    t, weights = new.sample.t, new.weights
    change = st.centered(new.blocks, cycles, weights)
    steady = st.slopes(change, t, cycles, weights)[cycles] * st.centered(t, cycles, weights)
    share = weights @ steady**2 / (weights @ change**2 + TINY)
    return float(share * st.centered(new.blocks - change, new.sample.run).std())
