"""Sums over members as parts of a module. The members themselves give their variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ..._common import Array
from .parts import Columns, Frozen

Source = tuple[int, int, tuple[int, ...]]  # a variable's place, the number of its view, and its key


class Viewer(Frozen):
    """Returns the view of some members on the rows times `weights`.

    The `form` is all that the view depends on, besides the `arrays` that become buffers.
    """

    def __init__(
        self, members: Any, form: Any, weights: Array, arrays: Mapping[str, Array] | None = None
    ) -> None:
        super().__init__(form, weights=weights, **(arrays or {}))
        self.members, self.names = deepcopy(members), list(arrays or ())

    def forward(self, x: Tensor) -> Any:
        if not self.names:
            return self.members.view(x * self.weights)
        return self.members.view(x * self.weights, {n: getattr(self, n) for n in self.names})


class Summed(Frozen):
    """The sum of a `summand` times `weights`, over the members of the first of its `sources`."""

    def __init__(self, sources: Sequence[Source], summand: nn.Module, weights: Array) -> None:
        super().__init__(tuple(sources), weights=weights)
        self.summand = summand

    def forward(self, views: Sequence[Any]) -> Tensor:
        variables = {place: views[view].variable(key) for place, view, key in self.form}
        place, view, key = self.form[0]
        terms = self.summand(lambda j: variables[j]) * (views[view].weights(key) * self.weights)
        return terms.expand_as(variables[place]).sum(-1)


class Sums(Frozen):
    """Returns a list of sums, which share the views that the `viewers` take of the rows."""

    def __init__(self, viewers: Sequence[nn.Module], sums: Sequence[Summed]) -> None:
        super().__init__()
        self.viewers, self.sums = nn.ModuleList(viewers), nn.ModuleList(sums)

    def forward(self, columns: Columns) -> list[Tensor]:
        x = columns(slice(None))
        if not torch.jit.is_tracing() and x.shape[0] == 0:  # a Fourier transform needs a row
            return [values[:0] for values in self._of(pad(x, (0, 0, 0, 1)))]
        return self._of(x)

    def _of(self, x: Tensor) -> list[Tensor]:
        views = [viewer(x) for viewer in self.viewers]
        return [summed(views) for summed in self.sums]
