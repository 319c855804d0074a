"""The grammar that names curves. A new function is one entry in `FUNCTIONS` and in `LINKS`.

link     = f(rate * (u - centre)), or a power of u - centre
chain    = a link, applied to t or to an inner chain
atom     = a chain, or a chain times a factor
skeleton = a sum of atoms, each with a coefficient of its own; they may share constants
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import asinh
from typing import Any

import sympy

from ..._terms.formula import PER_CALL, PER_DETAIL, PER_REPEAT
from ..._terms.products import PER_CONSTANT, PER_SYMBOL, PER_TERM

# Each takes Torch or SymPy as its first argument.
FUNCTIONS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "power": lambda m, u, p: u**p,
    "log": lambda m, u, p: m.log(u),
    "entropy": lambda m, u, p: u * m.log(u),
    "exp": lambda m, u, p: m.exp(u),
    "cos": lambda m, u, p: m.cos(u),
    "sin": lambda m, u, p: m.sin(u),
    "cosh": lambda m, u, p: m.cosh(u),
    "sinh": lambda m, u, p: m.sinh(u),
    "tanh": lambda m, u, p: m.tanh(u),
    "atan": lambda m, u, p: m.atan(u),
}
DEPTH = 3  # links of a chain
WHOLE = (1, 2, 3, 4)  # the exponents that any input may have
Starts = tuple[float, ...]


@dataclass(frozen=True)
class Link:
    """A constant is fitted if it has starts, which assume that the input runs from -1 to 1.

    Otherwise the centre is 0, the rate is 1, and the exponent is `power`. A singular link's
    centre lies outside the input's range, at the hyperbolic cotangent of its parameter. An
    exponential's rate is the hyperbolic sine of its parameter, so a few steps reach a steep one.
    """

    function: str
    centres: Starts = ()
    rates: Starts = ()
    powers: Starts = ()
    power: float = 1.0

    @property
    def is_whole(self) -> bool:
        return self.function == "power" and not self.powers and self.power in WHOLE

    @property
    def is_singular(self) -> bool:
        return self.function in ("power", "log", "entropy") and not self.is_whole

    @property
    def starts(self) -> tuple[Starts, Starts, Starts]:
        return self.centres, self.rates, self.powers

    def plain(self, u: sympy.Expr) -> sympy.Expr:
        """Return the link of u with no fitted constant: its centre is 0, and its rate 1."""
        return FUNCTIONS[self.function](sympy, u, sympy.Rational(self.power))

    @property
    def symbols(self) -> float:
        return PER_DETAIL if self.is_whole else PER_CALL


Chain = tuple[Link, ...]  # the innermost link first


@dataclass(frozen=True)
class Atom:
    chain: Chain
    factor: Link | None = None

    @property
    def links(self) -> Chain:
        return self.chain if self.factor is None else (*self.chain, self.factor)

    @property
    def is_product(self) -> bool:
        return self.factor is not None or self.chain[-1].function == "entropy"

    @property
    def starts(self) -> list[Starts]:
        return [starts for link in self.links for starts in link.starts if starts]


@dataclass(frozen=True)
class Skeleton:
    """All atoms have their first `shared` constants in common."""

    atoms: tuple[Atom, ...]
    shared: int = 0

    @cached_property
    def starts(self) -> list[Starts]:
        first, *others = self.atoms
        return first.starts + [s for atom in others for s in atom.starts[self.shared :]]

    @cached_property
    def is_bond(self) -> bool:
        """Whether it is a parabola in one link with one constant, as Morse's potential is."""
        (first, *rest), n = self.atoms, len(self.starts)
        return n == len(first.links) == 1 and rest == [Atom((*first.chain, SQUARE))]

    @cached_property
    def length(self) -> float:
        symbols = sum(1 + sum(link.symbols for link in atom.links) for atom in self.atoms)
        symbols += PER_REPEAT * sum(atom.is_product for atom in self.atoms)
        symbols += PER_DETAIL * len(self.starts)
        return PER_TERM * len(self.atoms) + PER_SYMBOL * symbols + PER_CONSTANT * len(self.starts)


_INSIDE = (-0.5, 0.0, 0.5)
_AROUND = (-2.0, -0.7, 0.0, 0.7, 2.0)
_OUTSIDE = (-2.2, -0.9, -0.3, 0.3, 0.9, 2.2)
_GROWTH = tuple(map(asinh, (-5.0, -2.0, -0.7, 0.7, 2.0, 5.0)))
_BELLS = tuple(map(asinh, (-1.5, -4.0, -10.0)))
_WAVES = (0.5, 1.1, 2.0, 3.2, 4.5, 6.0, 8.0, 10.5, 13.0)
_WIDTHS, _GENTLE = (1.0, 2.5, 6.0), (0.5, 1.3, 3.5)
_EXPONENTS = (-6.0, -1.5, -0.4, 0.4, 1.5, 3.5)


def _anchored_and_free(link: Link) -> list[Link]:
    return [replace(link, centres=()), link]


LINE, SQUARE = Link("power"), Link("power", power=2.0)
ROOT, INVERSE = Link("power", _OUTSIDE, power=0.5), Link("power", _OUTSIDE, power=-1.0)
POWER, LOG = Link("power", _OUTSIDE, powers=_EXPONENTS), Link("log", _OUTSIDE)
EXP, COSH = Link("exp", rates=_GROWTH), Link("cosh", _INSIDE, _WIDTHS)
SQUARES = _anchored_and_free(replace(SQUARE, centres=_INSIDE))
WAVES = [Link(f, rates=rates) for f in ("cos", "sin") for rates in ((), _WAVES)]
WAVES += [Link("cos", (-0.4, -0.1, 0.15, 0.6), _WAVES)]
SINGULAR = [LOG, INVERSE, ROOT, *(replace(ROOT, power=p) for p in (-0.5, -2.0)), POWER]
STEPS = [Link(f, _INSIDE, _WIDTHS) for f in ("tanh", "atan", "sinh")]

ENTROPY = Link("entropy", _OUTSIDE)

LINKS = [EXP, *WAVES]
LINKS += [v for link in (*SINGULAR, ENTROPY, COSH, *STEPS) for v in _anchored_and_free(link)]
# The outer link of a chain. A bare one has no centre, which only helps around a wave or a cosh.
OUTER = [EXP, *SINGULAR, STEPS[1]]
BARE = [SQUARE, *(replace(link, centres=()) for link in SINGULAR)]
INNER: list[Chain] = [
    *((link,) for link in (*SQUARES, EXP, *WAVES, *_anchored_and_free(COSH))),
    *((replace(link, centres=()),) for link in (POWER, LOG, INVERSE)),
    *((square, replace(ROOT, centres=_OUTSIDE[:3])) for square in SQUARES),
]
FACTORS = [LINE, *_anchored_and_free(INVERSE)]


def _chains() -> Iterator[Chain]:
    yield from ((link,) for link in LINKS)
    for inner in INNER:
        yield from ((*inner, outer) for outer in OUTER)
        if inner[-1].function in ("cos", "sin", "cosh"):
            yield from ((*inner, outer) for outer in BARE)
    yield from ((square, replace(POWER, centres=())) for square in SQUARES)


def _series(chain: Chain, degree: int) -> Skeleton:
    """Return a polynomial in a chain."""
    powers = (Atom((*chain, Link("power", power=n))) for n in range(2, degree + 1))
    return Skeleton((Atom(chain), *powers), len(Atom(chain).starts))


@cache
def skeletons() -> list[Skeleton]:
    """Return the skeletons that a few starts serve, the shortest first."""
    chains = list(_chains())
    simple = [chain for chain in chains if len(chain) == 1 or chain[0] in SQUARES]
    found = [Skeleton((Atom(chain),)) for chain in chains]
    found += [Skeleton((Atom(chain, factor),)) for chain in simple for factor in FACTORS]
    for chain in [*simple, *((square,) for square in SQUARES)]:
        if len(chain) < DEPTH:
            found.append(_series(chain, 2))
        found += [Skeleton((Atom(chain), Atom(chain, LINE)), len(Atom(chain).starts))]
    # A chain over t has no level of its own to spare, as it has beside the powers of t.
    found += [Skeleton((Atom((link,), FACTORS[1]), Atom((FACTORS[1],)))) for link in LINKS]
    bases = [EXP, *WAVES, *_anchored_and_free(INVERSE), replace(LOG, centres=())]
    found += [_series((link,), degree) for link in bases for degree in (3, 4)]
    atoms = [Atom((link,)) for link in LINKS if link.function not in {s.function for s in STEPS}]
    found += map(Skeleton, combinations_with_replacement([*atoms, Atom((EXP,), LINE)], 2))
    return sorted(found, key=lambda skeleton: skeleton.length)


@cache
def broad_atoms() -> list[Atom]:
    """Return the most general atoms, of which others are special cases, with starts far afield."""
    step, atan, cosh = (
        replace(link, centres=_AROUND, rates=_GENTLE) for link in (*STEPS[:2], COSH)
    )
    links = [EXP, WAVES[-1], step, atan, replace(POWER, centres=()), POWER, LOG, ENTROPY]
    chains: list[Chain] = [(link,) for link in links]
    chains += [(SQUARES[0], outer) for outer in (EXP, POWER, LOG)]
    below = [replace(link, centres=_OUTSIDE[:3]) for link in (POWER, LOG, INVERSE)]
    chains += [(SQUARES[1], outer) for outer in (replace(EXP, rates=_BELLS), *below)]
    chains += [(cosh, replace(outer, centres=())) for outer in (LOG, POWER)]
    return [*map(Atom, chains)]


@cache
def broad_sums() -> list[Skeleton]:
    """Return the sums of two broad atoms, and of powers about one centre."""
    found = list(map(Skeleton, combinations_with_replacement(broad_atoms(), 2)))
    centred = [Atom((link,)) for link in (POWER, LOG, ENTROPY)]
    found += [Skeleton(pair, shared=1) for pair in combinations_with_replacement(centred, 2)]
    found += [Skeleton((Atom((replace(POWER, centres=()),)),) * 3)]
    return sorted(found, key=lambda skeleton: skeleton.length)
