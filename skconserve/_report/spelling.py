"""Spell any name in ASCII, for pdflatex with amsmath and no other package or font."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

_SPELT = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITALS = "gamma delta theta lamda xi pi sigma upsilon phi psi omega"  # the others look Latin
GREEK = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name}") for name in _SPELT.split()}

_LETTERS = {letter: name.replace("lamda", "lambda") for name, letter in GREEK.items()}
_LETTERS |= {GREEK[name].upper(): _LETTERS[GREEK[name]].title() for name in _CAPITALS.split()}
_LETTERS |= {"ς": "varsigma"}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "grave",
    "\N{COMBINING ACUTE ACCENT}": "acute",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
    "\N{COMBINING TILDE}": "tilde",
    "\N{COMBINING MACRON}": "bar",
    "\N{COMBINING OVERLINE}": "bar",
    "\N{COMBINING BREVE}": "breve",
    "\N{COMBINING DOT ABOVE}": "dot",
    "\N{COMBINING DIAERESIS}": "ddot",
    "\N{COMBINING RING ABOVE}": "mathring",
    "\N{COMBINING CARON}": "check",
    "\N{COMBINING RIGHT ARROW ABOVE}": "vec",
}
_TEXT_ACCENTS = {"\N{COMBINING CEDILLA}": "c", "\N{COMBINING DOUBLE ACUTE ACCENT}": "H"}
_SIGNS = {
    "°": r"{}^{\circ}",
    "\N{PRIME}": r"{}^{\prime}",
    "\N{MINUS SIGN}": "{-}",
    "\N{MULTIPLICATION SIGN}": r"{\times}",
    "\N{FRACTION SLASH}": "/",
    "·": r"{\cdot}",
    "±": r"{\pm}",
    "∂": r"{\partial}",
    "∇": r"{\nabla}",
    "∆": r"{\Delta}",
    "∞": r"{\infty}",
    "√": r"{\surd}",
    "→": r"{\rightarrow}",
    "⊥": r"{\perp}",
    "∥": r"{\parallel}",
    "⟨": r"{\langle}",
    "⟩": r"{\rangle}",
    "ħ": r"{\hbar}",
}
_WORDS = {
    "\\": "textbackslash",
    "^": "textasciicircum",
    "~": "textasciitilde",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
_WORDS |= dict(zip("ßæÆœŒøØłŁ", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"], strict=True))
ESCAPES = {ord(c): f"\\{c}" for c in "#$%&_{}"} | {ord(c): f"\\{w}{{}}" for c, w in _WORDS.items()}

# These fonts have no Cyrillic, so its alphabet is transliterated, from U+0430 on.
_ROMAN = "a b v g d e zh z i j k l m n o p r s t u f kh ts ch sh shch '' y ' e yu ya"
_CYRILLIC = {chr(0x430 + k): latin for k, latin in enumerate(_ROMAN.split())}
_CYRILLIC |= {letter.upper(): latin.title() for letter, latin in _CYRILLIC.items()}

_GREEK_TWINS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
_CYRILLIC_TWINS = dict(zip("АВЕКМНОРСТХГПФаеорсухіјѕ", "ABEKMHOPCTXΓΠΦaeopcyxijs", strict=True))
TWINS = str.maketrans(_GREEK_TWINS | _CYRILLIC_TWINS)  # letters that a browser draws alike

_LETTER = f"[A-Za-z{''.join(_LETTERS)}][{''.join(_ACCENTS)}]*"
_PLAIN = re.compile(rf"((?:{_LETTER})+)(?:([0-9]+)|_((?:{_LETTER}|[0-9])+|(?:re|im)_[xyz]+))?")
_CLUSTER = re.compile(f"(.)([{''.join(_ACCENTS | _TEXT_ACCENTS)}]*)", re.DOTALL)


def base_and_index(name: str) -> tuple[str, str] | None:
    """Split a name that reads as mathematics, such as x1, p_θ or CO₂. Return None for any other."""
    runs = _levels(name)
    if [level for level, _ in runs] not in ([""], ["", "_"]):
        return None
    match = _PLAIN.fullmatch("_".join(text for _, text in runs))
    return match and (match[1], match[2] or (match[3] or "").replace("_", ","))


def letters(text: str) -> str:
    """Return Latin and Greek letters with their accents, for math mode."""
    return "".join(_accented(_greek(c) or c, marks) for c, marks in _CLUSTER.findall(text))


def n_letters(text: str) -> int:
    """Return the number of letters, each counted once with its accents."""
    return len(_CLUSTER.findall(text))


def upright(text: str) -> str:
    """Return printable text for math mode. What has no spelling stands as its code point."""
    pieces = []
    for level, run in _levels(text):
        own = [_character(c, marks) for c, marks in _CLUSTER.findall(run)]
        if level:
            own = [(False, f"{{}}{level}{{{_joined(own)}}}")]
        pieces += own
    written = _joined(pieces)
    return written if all(is_text for is_text, _ in pieces) else f"{{{written}}}"


def _levels(text: str) -> list[tuple[str, str]]:
    """Return the runs on the line, below it ("_") and above it ("^"), in plain characters."""

    def level(c: str) -> str:
        return {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(c).split(" ")[0], "")

    def plain(c: str) -> str:
        is_syllable = unicodedata.category(c) == "Lo"  # of Hangul, which would fall into three
        return unicodedata.normalize("NFKC" if is_syllable else "NFKD", c)

    runs = groupby(unicodedata.normalize("NFC", text), level)
    return [(k, "".join(map(plain, run))) for k, run in runs]


def _greek(c: str) -> str:
    return f"{{\\{_LETTERS[c]}}}" if c in _LETTERS else ""


def _character(c: str, marks: str) -> tuple[bool, str]:
    """Return whether a character with its accents is written in text mode, and its spelling."""
    latin = _GREEK_TWINS.get(c) or _CYRILLIC.get(c) or c
    if sign := _greek(c) or _SIGNS.get(c):
        is_text, written = False, sign
    elif latin.isascii() or c in _WORDS:
        is_text, written = True, latin.translate(ESCAPES)
    else:
        is_text, written = True, _code_point(c)
    for mark in marks:
        if mark in _ACCENTS:
            is_text, written = False, _accented(_joined([(is_text, written)]), mark)
        elif is_text and len(written) == 1:
            written = f"\\{_TEXT_ACCENTS[mark]}{{{written}}}"
        else:
            is_text, written = False, _joined([(is_text, written), (True, _code_point(mark))])
    return is_text, written


def _code_point(c: str) -> str:
    return f"[U+{ord(c):04X}]"


def _accented(base: str, marks: str) -> str:
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


def _joined(pieces: list[tuple[bool, str]]) -> str:
    """Return pieces of text and of mathematics, with each run of text in one command."""
    runs = ((k, "".join(s for _, s in run)) for k, run in groupby(pieces, lambda piece: piece[0]))
    return "".join(rf"\text{{{run}}}" if is_text else run for is_text, run in runs)
