"""Keep different names from looking alike once they are typeset, as x1 and x_1 would."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from .._terms.function import Composition, Function
from .formulas import printable
from .spelling import GREEK, TWINS, base_and_index, letters, upright
from .sums import totals_in

_UNSEEN = re.compile(r"\\text\{|(?<!\\)[{}]|\s")


class Names:
    """The names of one model. Of those that would look alike, the most literal keeps the look."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._owners: dict[str, str] = {}
        for name in sorted(names, key=_precedence):
            for look in _looks(name):
                self._owners.setdefault(look, name)

    @classmethod
    def of(cls, law: Function, columns: Sequence[str]) -> Names:
        """Return the names that any law like this one may be written in."""
        parts = law.parts if isinstance(law, Composition) else (law,)
        members = {v.members for part in parts for total in totals_in(part) for v in total.own}
        if not members:
            return cls(columns)
        hidden = set[int]().union(*(m.states for m in members if not m.is_listed))
        shown = [name for j, name in enumerate(columns) if j not in hidden]
        # Another law's sums may read x for the columns x1, x2 and so on.
        kinds = [re.sub(r"_?\d+$", "", name) for name in shown]
        return cls([*shown, *(name for m in members for name in m.spellings), *kinds])

    def is_ambiguous(self, name: str) -> bool:
        """Tell whether a name would be typeset as another is, or as nothing."""
        return any(not look or self._owners.get(look, name) != name for look in _looks(name))


def verbatim(name: str) -> str:
    """Return ASCII that no other name gives: a word as it is, and else a Python string."""
    return name if name.isascii() and name.isalnum() else ascii(name).replace(" ", r"\x20")


def _precedence(name: str) -> tuple[bool, bool, bool, str]:
    """θ comes before theta, x_1 before x1, and a letter before its twin from another script."""
    is_twin = name.translate(TWINS) != name or any(map(_is_cyrillic, name))
    return is_twin, name.isascii(), "_" not in name, name


def _is_cyrillic(c: str) -> bool:
    return unicodedata.name(c, "").startswith("CYRILLIC")


def _looks(name: str) -> set[str]:
    """Return what a reader would see of a name, in TeX's fonts and in a browser's."""
    return {_look(name), _look(unicodedata.normalize("NFD", name).translate(TWINS))}


def _look(name: str) -> str:
    if plain := base_and_index(name):
        base, index = letters(GREEK.get(plain[0], plain[0])), letters(plain[1])
        written = rf"\dot{base}" if index == "dot" else f"{base}_{index}" if index else base
    else:
        written = upright(printable(name))
    # TeX joins dashes, and pairs of quotes. Brackets may be added around a name.
    return re.sub(r"-+", "-", _UNSEEN.sub("", written).replace("''", '"')).strip("()")
