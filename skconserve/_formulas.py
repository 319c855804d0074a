"""Turn expansions into SymPy expressions. Names become symbols directly and are never parsed."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from ._functions.expansion import Expansion
from ._functions.function import Composition, Function
from ._library.basis import Basis
from ._library.numbers import recognised, to_sympy
from ._model import Model


def formula(law: Function, names: Sequence[str]) -> sympy.Expr | None:
    """Return the expression of a function with one output, or None if it holds a network."""
    return expression(law, [sympy.Symbol(name) for name in names])


def as_text(written: sympy.Expr) -> str:
    """Print with at most six digits, and with backticks around a name such as A+B."""
    odd = [s for s in written.free_symbols if not s.name.isidentifier()]
    changes = {s: sympy.Symbol("`" + s.name.replace("`", "``") + "`") for s in odd}
    changes |= {n: sympy.Float(f"{float(n):.6g}") for n in written.atoms(sympy.Float)}
    return sympy.sstr(written.xreplace(changes), full_prec=False)


def abridged(law: Function, names: Sequence[str], longest: int = 12) -> str:
    """Return a formula short enough for one line of a terminal."""
    if isinstance(law, Expansion) and len(law.basis) > longest:
        return f"(a formula of {len(law.basis)} terms, degree {law.basis.degree})"
    written = formula(law, names)
    return "(a network)" if written is None else as_text(written)


def expression(law: Function, inputs: Sequence[sympy.Expr]) -> sympy.Expr | None:
    if isinstance(law, Composition):
        inner = [expression(part, inputs) for part in law.parts]
        if any(part is None for part in inner):
            return None
        return expression(law.outer, [*inner, *inputs[law.scaling.n_states :]])
    if not isinstance(law, Expansion):
        return None
    pairs = zip(law.coefficients[:, 0].tolist(), term_factors(law.basis, inputs), strict=True)
    return sympy.Add(*(sympy.Mul(to_sympy(c), *factors) for c, factors in pairs))


def term_factors(basis: Basis, inputs: Sequence[sympy.Expr]) -> list[list[sympy.Expr]]:
    factors = [
        (f.expression(inputs) - to_sympy(f.shift)) / to_sympy(f.size) for f in basis.features.items
    ]
    return [[factors[k] for k in term] for term in basis.terms]


def equations(model: Model) -> list[sympy.Expr] | None:
    """Return each state's right-hand side in the user's units, or None for a network."""
    field = model.field.function
    if model.field.order > 1 or not isinstance(field, Expansion):
        return None
    factors = term_factors(field.basis, [sympy.Symbol(name) for name in model.names])
    return [
        sympy.Add(*(sympy.Mul(_unscaled(c), *f) for c, f in zip(column, factors, strict=True) if c))
        for column in (field.coefficients * model.scaling.state_scale).T.tolist()
    ]


def _unscaled(value: float) -> sympy.Expr:
    """Undo the rounding that standardising has added to a written number."""
    return to_sympy(recognised(value, 1e-15 * abs(value)) or value)
