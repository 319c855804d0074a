"""Learn the velocity from multi-step equations, with a basis or with a basis and a network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._data.trajectories import group_mean, spread_out
from .._data.windows import Windows, make_windows
from .._functions.basis import Basis, Expansion
from .._functions.function import Function, gradients_of, values_of
from .._geometry.fields import MARGIN, Field, tangent_velocity
from .._geometry.tensors import tangent_part
from .compute import Compute
from .evidence import stray_runs
from .ladder import Vocabulary, field_ladder
from .levenberg import Descent, Problem, follow
from .regression import regress
from .rehearsal import simulation_error
from .settings import Settings
from .terms import term_values

_WAVES = (0, 60, 320, np.inf)  # bases up to each size are fitted side by side
_EXACT = 1e-7
_GOOD_ENOUGH = 1e-3
_HIDDEN = (16, 20, 20)
_EQUATIONS = 5000
_DECAY = 4e-3
_MOST_ROUNDS = 14
_MOST_STATES = 16  # beyond this a step of Levenberg-Marquardt takes seconds


@dataclass(frozen=True)
class FieldFit:
    field: Field
    error: float  # of the held-out velocities, as a share of their size
    losses: list[float]


class Referee:
    """Compares fields on held-out windows, along the laws' level sets only."""

    def __init__(self, windows: Windows, run: Array, laws: Function) -> None:
        self._windows, self._run = windows, np.unique(run, return_inverse=True)[1]
        self.points = windows.points
        self._gradients = gradients_of(laws, self.points)
        self.speed = self._typical((windows.velocity**2).sum(1)) + 1e-100

    def squares(self, field: Function) -> Array:
        return self._squares(tangent_part(values_of(field, self.points), self._gradients))

    def error(self, field: Function) -> float:
        return self._typical(self.squares(field)) / self.speed

    def relative(self, velocity: Array) -> float:
        return self._typical(self._squares(velocity)) / self.speed

    def _squares(self, velocity: Array) -> Array:
        return ((self._windows.average(velocity) - self._windows.velocity) ** 2).sum(1)

    def noise(self, deviation: Array) -> float:
        return self._typical(self._windows.gain**2 * (deviation**2).sum()) / self.speed

    def _typical(self, squares: Array) -> float:
        """Return the root mean square over runs, without their worst tenth."""
        runs = np.sort(group_mean(squares, self._run))
        return float(np.sqrt(runs[: len(runs) - len(runs) // 10].mean()))


def learn_field(
    dataset: Dataset,
    words: Vocabulary,
    laws: Function,
    settings: Settings,
    rng: np.random.Generator,
) -> FieldFit:
    data, sampling, compute = dataset.data, dataset.sampling, settings.compute
    windows = make_windows(data, sampling, reach=1.5, most=30_000)
    training, referee = _split(windows, dataset, laws, _affordable(windows, 1000))
    ladder = field_ladder(words, len(training) // (3 if len(training) < 500 else 5))
    best, error = _climb(ladder, training, referee, compute)

    if strays := _strays(best, windows, dataset, laws):
        usual = windows.take(~np.isin(data.run[windows.row], strays))
        fewer, fairer = _split(usual, dataset, laws, _affordable(usual, 1000))
        small = [basis for basis in ladder if len(basis) <= _WAVES[1]] or ladder[:1]
        if _climb(small, fewer, fairer, compute)[1] < fairer.error(best) / 2:
            windows, referee = usual, fairer
            best, error = _climb(ladder, fewer, referee, compute)

    losses: list[float] = []
    noise = referee.noise(sampling.noise) * sampling.is_noisy
    # A law that the user chose to keep may itself be what the field cannot follow.
    shortfall = min(error, referee.relative(values_of(best, referee.points)))
    is_short = (
        shortfall**2 - 1.1 * noise**2 > (_GOOD_ENOUGH if not noise else 10 * _GOOD_ENOUGH) ** 2
    )
    has_data = data.n_runs >= 20 and len(training) >= 1000 and not sampling.is_coarse
    if (
        settings.method != "spectral"
        and is_short
        and has_data
        and error < 0.8
        and data.n_states <= _MOST_STATES
    ):
        network, losses = _network(best, ladder[0], dataset, words, laws, settings, rng)
        rivals = [_field(function, dataset, is_exact=False) for function in (best, network)]
        if np.argmin([simulation_error(field, laws, dataset) for field in rivals]):
            return FieldFit(rivals[1], referee.error(network), losses)
    everything = windows.take(spread_out(len(windows), _affordable(windows, len(best.basis))))
    refitted = regress(best.basis, everything, compute, sparse=sampling.is_noisy)
    if referee.error(refitted) <= 1.2 * error:  # a bad held-out run must not spoil it
        best = refitted
    return FieldFit(_field(best, dataset, error < 1e-5), error, losses)


def field_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the error of the held-out velocities, as a share of their size."""
    windows = make_windows(dataset.data, dataset.sampling, reach=1.5, most=4000).coarsen(9)
    referee = _split(windows, dataset, laws, len(windows))[1]
    return referee.relative(tangent_velocity(field, laws, referee.points))


def _affordable(windows: Windows, n_terms: int) -> int:
    return int(np.clip(8e7 / n_terms / windows.weights.shape[1], 4000, 1e7 / n_terms))


def _split(
    windows: Windows, dataset: Dataset, laws: Function, most: int
) -> tuple[Windows, Referee]:
    windows = windows.take(spread_out(len(windows), most))
    is_held = dataset.is_held[windows.row]
    if is_held.all() or not is_held.any():
        training = held = windows
    else:
        training, held = windows.take(~is_held), windows.take(is_held)
    return training, Referee(held, dataset.data.run[held.row], laws)


def _climb(
    ladder: list[Basis], training: Windows, referee: Referee, compute: Compute
) -> tuple[Expansion, float]:
    """Return the smallest basis that is as good as any, and its error."""
    fits: list[tuple[Expansion, float]] = []
    for smallest, largest in pairwise(_WAVES):
        wave = [basis for basis in ladder if smallest < len(basis) <= largest]
        if fits:
            best, error = _simplest(fits)
            if error < _EXACT:
                break
            if smallest > _WAVES[1] and len(best.basis) < smallest / 5:
                # More terms have stopped helping, so only an exact form could still win.
                wave = [basis for basis in wave if basis.degree <= 4 and error > _GOOD_ENOUGH]
        jobs = [(basis, training, compute) for basis in wave]
        fits += [(fit, referee.error(fit)) for fit in compute.map(regress, jobs)]
    return _simplest(fits)


def _simplest(fits: list[tuple[Expansion, float]]) -> tuple[Expansion, float]:
    lowest = min(error for _, error in fits)
    return next(fit for fit in fits if fit[1] <= 1.01 * lowest + _EXACT / 100)


def _strays(field: Function, windows: Windows, dataset: Dataset, laws: Function) -> list[int]:
    windows = windows.take(spread_out(len(windows), 4000))
    runs, run = np.unique(dataset.data.run[windows.row], return_inverse=True)
    variance = group_mean(Referee(windows, run, laws).squares(field), run)
    return runs[
        stray_runs(variance / max(variance.max(), 1e-100), np.zeros(len(runs), bool), 3)
    ].tolist()


def _field(function: Function, dataset: Dataset, is_exact: bool) -> Field:
    """Clip the inputs, unless the fit is simple or exact enough to extrapolate."""
    is_tame = isinstance(function, Expansion) and (is_exact or function.basis.degree <= 3)
    return Field(function, 1, *dataset.scaling.box(np.inf if is_tame else MARGIN))


def _network(
    rival: Expansion,
    basis: Basis,
    dataset: Dataset,
    words: Vocabulary,
    laws: Function,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Function, list[float]]:
    sampling, compute, d = dataset.sampling, settings.compute, dataset.data.n_states
    windows = make_windows(dataset.data, sampling, reach=0.8, most=2 * _EQUATIONS).coarsen(5)
    training, referee = _split(windows, dataset, laws, len(windows))
    training = training.take(np.resize(rng.permutation(len(training)), _EQUATIONS))
    features, z = words.network_inputs, training.points

    # One equation per window, in a random direction, covers more ground than one per state would.
    direction = rng.normal(size=(len(training), d))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    problem = Problem(
        inputs=compute.tensor(features.values(z).T),
        terms=term_values(basis, z, compute).T,
        seeds=compute.tensor(direction[:, None] * training.weights[..., None]),
        target=compute.tensor((direction * training.velocity).sum(1) / referee.speed),
    )
    noise = referee.noise(sampling.noise) * sampling.is_noisy
    descent = Descent(basis, features, _HIDDEN, compute, rng, _DECAY, noise**2 / d)

    def excess(field: Function) -> float:
        return float(np.sqrt(max(referee.error(field) ** 2 - 0.9 * noise**2, 1e-30)))

    def rounds() -> Iterator[tuple[Function, float]]:
        while True:
            field = descent.round(problem).mix(referee.speed * np.eye(d))
            yield field, excess(field)

    title = settings.title("field")
    return follow(rounds(), _MOST_ROUNDS, excess(rival), _GOOD_ENOUGH / 3, title), descent.losses
