"""What every form of field is fitted to, and judged by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._data.preparation import Dataset
from .._geometry.fields import Field
from .._settings import Settings
from .._terms.function import Function, stack
from .._terms.nested import Library, make_library
from .maps import iterates
from .validation import Validation, simulation_error, split
from .weak_form import WeakForm, weak_form

GAIN = 0.8  # a longer form must cut the error to this share
SHORT = 7  # terms; a longer equation probably imitates something else
SELECTION = 1500  # windows from which the terms of sparse equations are chosen
_LONG_REACH = 3.0  # radii; a ripple lengthens the path, so that few rows seem to reach far
HOPELESS = 0.8  # an error that no form of field cures


@dataclass(frozen=True)
class Task:
    """The terms of `hints` are offered, and `laws` are to be kept."""

    dataset: Dataset
    library: Library
    laws: Function
    hints: Sequence[Function]
    windows: WeakForm
    training: WeakForm
    validation: Validation
    settings: Settings

    def miss(self, field: Field) -> float:
        if self.dataset.is_map:  # one step is all that there is to simulate
            return self.validation.error_along(field, self.laws)
        return simulation_error(field, self.laws, self.dataset)

    def averaged(self) -> Task | None:
        """Return the task on long windows, in which a ripple averages out; None if it has them."""
        dataset = self.dataset
        windows = weak_form(dataset.data, dataset.sampling, _LONG_REACH, len(self.windows), True)
        if windows.span <= self.windows.span:
            return None
        training, validation = split(windows, dataset, affordable(windows, 1000))
        return replace(self, windows=windows, training=training, validation=validation)

    def simulates_better(self, rival: Field, miss: float) -> bool:
        return self.miss(rival) < GAIN * miss


def make_task(
    dataset: Dataset,
    redundant: list[int],
    kept: Sequence[Function],
    hints: Sequence[Function],
    settings: Settings,
    most: int | None = None,
) -> Task:
    """Return the task of a field that keeps the laws `kept`, on at most `most` windows."""
    data, sampling, laws = dataset.data, dataset.sampling, stack(kept, dataset.scaling)
    library = make_library(dataset.scaling, data.inputs, redundant, (-1, -2, -3))
    most = most or (20_000 if sampling.is_noisy else 6000)
    windows = iterates(dataset, most) if dataset.is_map else weak_form(data, sampling, 1.5, most)
    training, validation = split(windows, dataset, affordable(windows, 1000))
    return Task(dataset, library, laws, hints, windows, training, validation, settings)


def affordable(windows: WeakForm, n_terms: int) -> int:
    """Return how many windows a regression on so many terms may use."""
    return max(int(min(8e7 / windows.weights.shape[1], 1e7) / n_terms), 4000)
