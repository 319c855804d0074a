"""What the paper's three methods share: networks for laws and tensors, and how they start."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from operator import itemgetter

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from .._common import MAX_TENSOR_COMPONENTS, Array, warn
from .._compute import to_numpy
from .._data.preparation import Dataset
from .._data.smoothing import denoised
from .._data.trajectories import spread_out
from .._geometry.fields import Field, clipping_box
from .._geometry.tensors import contract, contraction_plan
from .._settings import Settings
from .._terms import mlp
from .._terms.expansion import Expansion
from .._terms.features import Features
from .._terms.function import Function, gradients_of
from .._terms.network import Network
from .._tolerances import POLISHED_FLOOR
from .adam import FINE, ROUGH, THOROUGH, History, Schedule, minimise
from .gauss_newton import Layers
from .pairs import Pairs, Stencil
from .polish import DECAY, Polisher
from .tensor_fit import fit_tensors

# From the rows, the laws' discrete gradients and the tensors' components, to (rows, misfits).
Misfit = Callable[[Tensor, list[Tensor], list[Tensor]], Tensor]

_PAIRS = 30_000, 2000  # for training, and held out
_MOST_ENTRIES = 20_000_000  # of the features' Jacobians that are kept on the device
_BATCH = 2000
_BLEND = 0.15
_EPOCHS_PER_ROUND = 10  # `max_iter` limits the rounds of Gauss-Newton too
_STARTS = 3
_PASSES = 15  # through a network, for a loss and its gradient


def check_tensor_size(d: int, highest: int) -> None:
    """Check every order up to `highest`, since contracting a tensor passes through them all."""
    order = min(highest, max(d // 2, 2))
    if comb(d, order) > MAX_TENSOR_COMPONENTS:
        raise ValueError(
            f"A tensor of order {order} over {d} states has {comb(d, order)} components; the limit "
            f"is {MAX_TENSOR_COMPONENTS}. Ask for fewer laws, or use method='auto', which needs no "
            "tensor."
        )


@dataclass(frozen=True)
class Student:
    """A law network, and its discrete gradient as the losses see it."""

    layers: Layers
    stencil: Stencil

    def gradient(self, rows: Tensor) -> Tensor:
        return self.stencil.gradient(self.layers, rows)


class Trainer:
    """Holds the pairs on the device; losses are functions of a batch's row numbers."""

    def __init__(self, features: Features, dataset: Dataset, settings: Settings) -> None:
        step = _PASSES * settings.batch_size * sum(n**2 for n in settings.hidden_layer_sizes)
        self.settings = replace(settings, compute=settings.compute.for_steps(step))
        self._features, self._rng = features, settings.generator(0)
        most = max(_MOST_ENTRIES // (len(features) * dataset.data.n_states), 1000)
        self._most = min(_PAIRS[0], most), min(_PAIRS[1], most // 8)
        data = denoised(dataset.data, dataset.sampling)
        first = data.window_starts(2)
        parts = first[~dataset.is_held[first + 1]], first[dataset.is_held[first + 1]]
        training, held = (
            p[spread_out(len(p), n)] if len(p) else first
            for p, n in zip(parts, self._most, strict=True)
        )
        self._sizes = len(training), len(training) + len(held)
        self.pairs = pairs = Pairs.of(data, np.concatenate([training, held]))
        self.velocity, self.n_states = self.tensor(pairs.velocity), data.n_states
        self._stencil = Stencil(
            pairs, features, self.settings.discrete_gradient, self.settings.compute
        )
        # A tensor that saw x' - x as well would read the answer there, and fail at x' = x.
        self._middle = self.tensor(features.values(pairs.middle).T)
        self._plans: dict[int, tuple[Tensor, ...]] = {}
        self._rounds = -(-settings.max_iter // _EPOCHS_PER_ROUND)
        self.losses: list[float] = []
        self.is_random = settings.init == "random"
        self._promising = max(POLISHED_FLOOR, dataset.sampling.white_level)
        if self.is_random:
            training_rows = (
                dataset.take(~dataset.is_held).data if dataset.is_held.mean() < 1 else data
            )
            self._polisher = Polisher(
                features,
                denoised(training_rows, dataset.sampling),
                self.settings.compute,
                self._rng,
            )

    def tensor(self, array: Array) -> Tensor:
        return self.settings.compute.tensor(array, torch.float32)

    def _layers(self, n_inputs: int, n_outputs: int) -> Layers:
        layers = mlp.initial_layers(
            [n_inputs, *self.settings.hidden_layer_sizes, n_outputs], self._rng
        )
        layers[0] /= 2
        layers[-1] /= 10
        return [self.tensor(layer) for layer in layers]

    def law(self, teacher: Function | None, title: str) -> Student:
        """Return a law network that starts out with the gradient of `teacher`, or at random."""
        if teacher is None:
            layers = self._layers(len(self._features), 1)
            layers[-1] *= 10  # a law and a tensor that both start near zero would stay there
            return Student(layers, self._stencil)
        z = self._distillation_points(teacher)
        target = gradients_of(teacher, z)[:, 0]
        is_defined = np.isfinite(target).all(1)
        z, target = z[is_defined], target[is_defined]
        size = np.linalg.norm(target, axis=1, keepdims=True) + 1e-100
        usual = np.quantile(size, 0.75)
        slopes = self.tensor(target / np.maximum(usual, size / 5))
        values, jacobian = self._features.evaluate(z)
        inputs = self.tensor(values.T)
        chain = self.tensor(np.broadcast_to(jacobian, (len(z), *jacobian.shape[1:])))
        layers = self._layers(len(self._features), 1)

        def loss(rows: Tensor) -> Tensor:
            gradient = mlp.input_gradient(layers, inputs[rows])[:, None] @ chain[rows]
            return mean_square(gradient[:, 0] - slopes[rows])

        minimise(
            loss,
            layers,
            max(len(z) - self._most[1], len(z) // 2),
            len(z),
            self.settings,
            self._rng,
            f"{title}, start",
            THOROUGH,
        )
        return Student(layers, self._stencil)

    def _distillation_points(self, teacher: Function) -> Array:
        """Return where to ask the teacher: near the data and, if it extrapolates, all around."""
        z = self.pairs.middle[self._rng.integers(self._sizes[1], size=sum(self._most))]
        z += _BLEND * self._rng.random((len(z), 1)) ** 2 * (self._rng.permutation(z) - z)
        is_short = isinstance(teacher, Expansion) and teacher.basis.degree <= 3
        if is_short and not self._features.scaling.points:
            z[::10] = self._rng.uniform(z.min(0), z.max(0), z[::10].shape)
        return z

    def skew(self, order: int) -> Layers:
        """Return a network for the independent components of a tensor."""
        check_tensor_size(self.n_states, order)
        return self._layers(len(self._features), comb(self.n_states, order))

    def contract(self, components: Tensor, vector: Tensor, order: int) -> Tensor:
        if order not in self._plans:
            self._plans[order] = tuple(
                map(self.settings.compute.index, contraction_plan(self.n_states, order))
            )
        return contract(components, vector, self._plans[order])

    def frozen(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """Return a function of the rows on all of them, as a constant."""
        with torch.no_grad():
            rows = self.settings.compute.index(np.arange(self._sizes[1]))
            return torch.cat([function(part) for part in rows.split(_BATCH)])

    def fit(
        self,
        misfit: Misfit,
        laws: list[Student],
        skews: list[Layers],
        title: str,
        needs_tensor: bool = True,
    ) -> None:
        """Minimise the mean square of a misfit.

        Laws from the search wait for their tensors. Random ones train with them at once, and are
        then polished, after which the tensors catch up.
        """

        def together(schedule: Schedule) -> History:
            def loss(rows: Tensor) -> Tensor:
                tensors = [mlp.forward(skew, self._middle[rows]) for skew in skews]
                return mean_square(misfit(rows, [law.gradient(rows) for law in laws], tensors))

            weights = [w for layers in (*skews, *(law.layers for law in laws)) for w in layers]
            return minimise(loss, weights, *self._sizes, self.settings, self._rng, title, schedule)

        def tensors_alone() -> History:
            self.settings.watch.begin(f"training {title}, tensor")
            fixed = [self.frozen(law.gradient) for law in laws]
            return fit_tensors(
                lambda rows, tensors: misfit(rows, [g[rows] for g in fixed], tensors),
                skews,
                self._middle,
                *self._sizes,
                self._rounds,
                self.settings.compute,
                self._rng,
            )

        if self.is_random:
            first = self._best_start(partial(together, ROUGH), laws, skews)
            second = tensors_alone() if needs_tensor else History([], True)
        else:
            first, second = tensors_alone(), together(FINE)
        self.losses += first.losses + second.losses
        if not second.has_converged:
            warn(
                f"Training {title} reached max_iter={self.settings.max_iter} while its held-out "
                "loss was still falling. Raise max_iter.",
                ConvergenceWarning,
            )

    def _best_start(
        self, train: Callable[[], History], laws: list[Student], skews: list[Layers]
    ) -> History:
        """Return the history of the best of a few fresh starts, which end once the laws hold."""
        tensors = [layer for skew in skews for layer in skew]
        weights = [*tensors, *(layer for law in laws for layer in law.layers)]
        initial, tried = [w.clone() for w in tensors], []
        while True:
            history, polisher, drift = train(), copy(self._polisher), 0.0
            self.settings.watch.begin("polishing")
            for law in laws:
                drift = max(drift, polisher.polish(law.layers, self._rounds, DECAY))
                polisher.deflate(law.layers)
            self.settings.watch.saw(drift)
            tried.append((drift, history, [w.clone() for w in weights], polisher))
            if drift < self._promising or len(tried) == _STARTS:
                break
            fresh = (layer for _ in laws for layer in self.law(None, "").layers)
            _assign(weights, [*initial, *fresh])
        _, history, best, self._polisher = min(tried, key=itemgetter(0))
        _assign(weights, best)
        return history

    def export_law(self, law: Student) -> Network:
        return Network(self._features, tuple(map(to_numpy, law.layers)))

    def export_field(self, skew: Layers, order: int) -> Field:
        """Return the tensor in the data's unit of time."""
        *first, last = map(to_numpy, skew)
        network = Network(self._features, (*first, last * self.pairs.speed))
        return Field(network, order, *clipping_box(self._features.scaling))


def _assign(weights: Layers, values: Layers) -> None:
    for weight, value in zip(weights, values, strict=True):
        weight.copy_(value)


def mean_square(residual: Tensor) -> Tensor:
    """Return the mean over rows of their squared norm."""
    return residual.square().sum(1).mean()
