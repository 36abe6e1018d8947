"""Printing on a console that knows no Greek."""

import codecs
import sys
import unicodedata

_SPELLED = {
    "→": "->",
    "−": "-",
    "⟨": "<",
    "⟩": ">",
    "∘": "o",
    "□": "s",
    "■": "S",
    "•": "*",
    "⊗": "(x)",
}
_SPELLED |= {"√": "sqrt ", "≤": "<=", "≥": ">=", "†": "+", "±": "+-", "×": "x", "Δ": "d", "ⁿ": "^n"}
_SPELLED |= {"²": "^2", "ᵏ": "^k", "…": "..."}


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").lower().split()
    if words[:1] == ["greek"]:
        return words[-1]
    plain = unicodedata.normalize("NFKC", character)
    return "".join(
        _SPELLED.get(c, c if c.isascii() else "?") for c in _SPELLED.get(character, plain)
    )


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


SPELL_OUT = "otoclab-spell-out"  # an error handler for text streams
codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """The text, with whatever standard output cannot encode spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
