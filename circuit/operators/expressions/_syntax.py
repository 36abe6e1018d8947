"""The grammar of Pauli expressions: text to a tree."""

import re
from dataclasses import dataclass
from typing import NoReturn

MAX_LENGTH = 20_000
MAX_NESTING = 40

FUNCTIONS = ("sqrt", "exp", "sin", "cos")
_LETTER = r"(?:[xyz]|s[pm])"
_ON_SITE = re.compile(rf"({_LETTER})_?([0-9]+)", re.IGNORECASE | re.ASCII)
_ON_SITES = re.compile(rf"(?:{_LETTER}_?[0-9]+)+", re.IGNORECASE | re.ASCII)
_BEFORE_INDEX = re.compile(rf"({_LETTER})_?", re.IGNORECASE | re.ASCII)
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:j(?!\w))?")
# One character for one, so that places in the text stay as the user sees them.
_LOOKALIKES = str.maketrans("−–‐‑×·⋅∗₀₁₂₃₄₅₆₇₈₉", "----****0123456789")


class ExpressionError(ValueError):
    """A fault in an expression. The message shows the place."""


def fail(text: str, place: int, message: str) -> NoReturn:
    start = max(0, place - 40)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : place + 40])
    raise ExpressionError(
        f"{message}\n  at column {place + 1}:\n    {excerpt}\n    {' ' * (place - start)}^"
    )


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, site, call, sum, product, power, minus or inverse."""

    kind: str
    place: int
    text: str = ""
    children: tuple["Node", ...] = ()

    def walk(self) -> list["Node"]:
        found = [self]
        for node in found:
            found.extend(node.children)
        return found


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    place: int


def _in_name(character: str) -> bool:
    return character.isalpha() or character in "_0123456789"


def is_name(text: str) -> bool:
    """Whether `text` reads as one name, and not as a number or an operator on a site."""
    plain = text.translate(_LOOKALIKES)
    return plain.isidentifier() and all(map(_in_name, plain)) and not _ON_SITES.fullmatch(plain)


def _tokens(source: str) -> list[_Token]:
    text = source.translate(_LOOKALIKES)
    tokens = []
    place = 0
    while place < len(text):
        character, end = text[place], place + 1
        if number := _NUMBER.match(text, place):
            end = number.end()
            if re.match(r"i(?!\w)", text[end : end + 2]):
                fail(source, end, "'i' is the site index; write 1j for the imaginary unit")
            tokens.append(_Token("number", number.group(), place))
        elif _in_name(character):
            while end < len(text) and _in_name(text[end]):
                end += 1
            if _ON_SITES.fullmatch(text, place, end):
                found = _ON_SITE.finditer(text, place, end)
                tokens.extend(_Token("site", one.group(), one.start()) for one in found)
            else:
                tokens.append(_Token("name", source[place:end], place))
        elif character == "^" or text.startswith("**", place):
            end += character == "*"
            tokens.append(_Token("^", source[place:end], place))
        elif character in "+-*/()[]":
            tokens.append(_Token(character, character, place))
        elif character == ",":
            fail(source, place, "a comma is ambiguous; for a decimal comma write a point: 0.5")
        elif character in "²³":
            fail(source, place, f"write a power with ^, not as {character!r}")
        elif not character.isspace():
            fail(source, place, f"unexpected character {character!r}")
        place = end
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def expect(self, kind: str, wanted: str) -> None:
        if self.next.kind != kind:
            self.unexpected(wanted)
        self.take()

    def unexpected(self, wanted: str) -> NoReturn:
        got = "the end" if self.next.kind == "end" else repr(self.next.text)
        fail(self.text, self.next.place, f"expected {wanted}, got {got}")

    def sum(self) -> Node:
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else Node("sum", terms[0].place, "", tuple(terms))

    def product(self) -> Node:
        factors = [self.signed()]
        while True:
            token = self.next
            if token.kind == "*":
                self.take()
                factors.append(self.signed())
            elif token.kind == "/":
                self.take()
                factors.append(Node("inverse", token.place, "", (self.signed(),)))
            elif token.kind in ("number", "name", "site", "("):
                factors.append(self.juxtaposed(factors[-1]))
            elif len(factors) == 1:
                return factors[0]
            else:
                return Node("product", factors[0].place, "", tuple(factors))

    def juxtaposed(self, previous: Node) -> Node:
        """A factor with no * before it. Refused where two readings differ."""
        token = self.next
        if token.kind == "number" and self.tokens[self.index - 1].kind in ("number", "site"):
            fail(self.text, token.place, "two numbers in a row; join them, or put * between them")
        factor = self.signed()
        if previous.kind == "inverse" and not any(n.kind == "site" for n in factor.walk()):
            fail(self.text, token.place, "a/b c is ambiguous; write a/b*c or a/(b*c)")
        return factor

    def signed(self) -> Node:
        token = self.next
        self.depth += 1
        if self.depth > MAX_NESTING:
            fail(self.text, token.place, f"nested more than {MAX_NESTING} deep, which is the limit")
        if token.kind in ("+", "-"):
            self.take()
            node = self.signed()
            if token.kind == "-":
                node = Node("minus", token.place, "", (node,))
        else:
            node = self.atom()
            if self.next.kind == "^":
                node = Node("power", self.take().place, "", (node, self.signed()))
        self.depth -= 1
        return node

    def bracket(self, opening: str, closing: str) -> Node:
        self.expect(opening, repr(opening))
        inside = self.sum()
        self.expect(closing, repr(closing))
        return inside

    def atom(self) -> Node:
        if self.next.kind == "(":
            return self.bracket("(", ")")
        if self.next.kind not in ("number", "name", "site"):
            self.unexpected("a number, a name or an operator such as Z1")
        token = self.take()
        if token.kind == "site":
            letter, site = _ON_SITE.findall(token.text)[0]
            return Node("site", token.place, letter.lower(), (Node("number", token.place, site),))
        if self.next.kind == "[" and (indexed := _BEFORE_INDEX.fullmatch(token.text)):
            return Node("site", token.place, indexed[1].lower(), (self.bracket("[", "]"),))
        if token.text in FUNCTIONS:
            return Node("call", token.place, token.text, (self.bracket("(", ")"),))
        return Node(token.kind, token.place, token.text)


def parse(text: str) -> Node:
    if not isinstance(text, str):
        raise TypeError(f"an expression must be text, got {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text)} characters, and the limit is {MAX_LENGTH}; "
            "sum over sites with i, or give the operator as a matrix"
        )
    parser = _Parser(text)
    tree = parser.sum()
    parser.expect("end", "+, -, *, / or the end")
    return tree


def names_in(text: str) -> set[str]:
    return {node.text for node in parse(text).walk() if node.kind == "name"}
