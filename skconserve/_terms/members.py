"""What a term can be summed over: sites, bonds, pairs, atoms or the points of a grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import sympy
import torch
from torch import Tensor, nn

from .._common import Array
from .integrals import indexed_sum
from .modules.quantities import Inputs
from .modules.sums import Viewer
from .notation import SumOver, Word

Key = tuple[int, ...]  # what some members call one of their variables
Arrays = Mapping[str, Any]  # the arrays that a view needs, or a module's tensors in their place

AXES = "xyz"  # the names of the directions in space
MEMBERS_AT_ONCE = 400_000  # rows times members; autograd keeps some forty numbers for each


class View(Protocol):
    """The members on some rows, in Torch. It keeps what its variables share."""

    def variable(self, key: Key) -> Tensor:
        """Return a variable's values, shape (rows, members), as a function of the rows."""

    def weights(self, key: Key) -> Tensor:
        """Return what each of that variable's members counts in a sum, to be broadcast."""


class Reading(Protocol):
    """The members on some rows, in NumPy."""

    def variable(self, key: Key) -> Array:
        """Return a variable's values, shape (rows, members)."""

    def weights(self, key: Key) -> Array:
        """Return what each of that variable's members counts in a sum, to be broadcast."""

    def pull_back(self, slopes: Mapping[Key, Array], gradient: Array) -> None:
        """Turn derivatives by some variables into ones by the rows, and add those to `gradient`."""


class TorchForm(NamedTuple):
    """Members as a part of a module, which counts every number in a unit near its size."""

    viewer: nn.Module  # from rows to a `View`
    unit: Callable[[Key], float]  # of a variable
    measure: float = 1.0  # the unit of a weight


class Members(ABC):
    """The like parts of a system, each of which has some variables.

    A new kind needs the four abstract methods. Objects that are equal share one view.
    """

    is_listed: ClassVar[bool] = False  # whether a formula has a summand for each member

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many members a row has."""

    @property
    @abstractmethod
    def states(self) -> tuple[int, ...]:
        """The columns that the variables depend on, in rising order. Cache it if it is long."""

    @abstractmethod
    def label(self, key: Key) -> str:
        """Return a variable's name in formulas."""

    @abstractmethod
    def view(self, x: Tensor) -> View:
        """Return the members on rows x in the user's units, shape (rows, columns)."""

    def group(self, key: Key) -> Hashable:
        """Return what is equal for variables of the same members, such as atoms of one species."""
        return self

    def is_linear(self, key: Key) -> bool:
        """Tell whether a variable is linear in the states."""
        return False

    def cutoff_of(self, key: Key) -> float:
        """Return the value of a variable beyond which a member is left out, or infinity."""
        return np.inf

    def noise(self, key: Key, noise: Array) -> float:
        """Return a variable's noise, given that of each column, or 0 if it is not known."""
        return 0.0

    def reading(self, x: Array) -> Reading:
        """Return the members on rows x in NumPy. By default autograd differentiates their view."""
        return _Autograd(self, x)

    def torch_form(self, inputs: Inputs) -> TorchForm:
        """Return the members as a part of a module. By default that works in the user's units."""
        return TorchForm(Viewer(self, repr(self), inputs.units), lambda _: 1.0)

    @property
    def spellings(self) -> list[str]:
        """The names that a formula over these members may hold, where they can look alike."""
        return []

    def noun(self, key: Key) -> str:
        """Return what one of a variable's members is called."""
        return "member"

    def in_words(self, key: Key) -> str:
        """Return what a variable is summed over, such as "12 sites"."""
        return f"{self.noun(key)}s"

    def caption(self, key: Key) -> str:
        """Return the legend of a curve of a variable, or nothing if its formula is to serve."""
        return ""

    def symbol(self, key: Key, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        """Return a variable as a summand shows it, given a symbol for every column."""
        return sympy.Symbol(self.label(key))

    def each(self, key: Key, symbols: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """Return the variable of each member in terms of the columns, if they are listed."""
        raise NotImplementedError

    def whole(self, key: Key, summand: sympy.Expr, own: Collection[sympy.Symbol]) -> sympy.Expr:
        """Return the sum as `formulas_` holds it. The symbols `own` differ between members."""
        return indexed_sum(summand, own, "", sympy.Symbol(f"n_{self.noun(key)}s"))

    def brief(self, key: Key, summand: sympy.Expr) -> sympy.Expr:
        """Return the sum as `summary` shows it."""
        return SumOver(Word(self.in_words(key)), summand)

    def entry(self, key: Key, summand: sympy.Expr) -> sympy.Expr:
        """Return the sum as it stands beside its coefficient in a law."""
        return self.brief(key, summand)


class _Autograd:
    """A `Reading` that a view computes on the CPU. A row with a gap has no variables."""

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(self, members: Members, x: Array) -> None:
        self._x = torch.from_numpy(x.copy()).requires_grad_()
        self._view, self._known = members.view(self._x), dict[Key, Tensor]()
        self._has_gap: Any = np.isnan(x).any(1)

    def variable(self, key: Key) -> Array:
        if key not in self._known:
            with torch.inference_mode(False), torch.enable_grad():
                self._known[key] = self._view.variable(key)
        values = self._known[key].detach().numpy()
        if self._has_gap.any():  # where a search for neighbours finds none, and the sum would be 0
            return np.where(self._has_gap[:, None], np.nan, values)
        return values

    def weights(self, key: Key) -> Array:
        with torch.inference_mode(False), torch.enable_grad():
            return self._view.weights(key).detach().numpy()

    def pull_back(self, slopes: Mapping[Key, Array], gradient: Array) -> None:
        if keys := [key for key in slopes if self._known[key].requires_grad]:
            with torch.inference_mode(False):
                outer = [torch.from_numpy(slopes[key]) for key in keys]
                variables = [self._known[key] for key in keys]
                (found,) = torch.autograd.grad(variables, self._x, outer, retain_graph=True)
            gradient += found.numpy()
        gradient[self._has_gap] = np.nan


def placed(array: Array | Tensor, like: Tensor) -> Tensor:
    """Return an array on a tensor's device and, unless it holds places, in its precision."""
    if isinstance(array, Tensor):
        return array
    return like.new_tensor(array, dtype=like.dtype if array.dtype.kind == "f" else torch.int64)


def shared_units(units: Array, groups: Sequence[Array]) -> Array:
    """Return the columns' units, with the largest of each group of columns for all of it."""
    shared = np.array(units, float)
    for group in groups:
        shared[group] = shared[group].max()
    return shared
