"""The grammar of expressions: text to a tree."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NoReturn

from otoccore.runtime import nearest

MAX_LENGTH = 20_000
MAX_NESTING = 40

FUNCTIONS = ("sqrt", "exp", "sin", "cos")
# These yield to any name of the user's.
FURTHER_FUNCTIONS = ("abs", "tanh", "cosh", "sinh", "log", "conj", "step")
DRAWS = ("uniform", "normal")
PARITIES = {"even": 0, "odd": 1}
EDGES = "edges"
DIRECTED = "directed"
OVER_EDGES = (EDGES, DIRECTED)
INDICES = ("i", "j", "k", "l")
FERMIONS = ("C", "Cd", "Chi")
MODES = ("Ad", "A", "N", *FERMIONS[::-1])  # these yield to any name of the user's
_COMPARISONS = ("<=", ">=", "!=", "<", ">")
_DECIMAL_COMMA = "a comma is ambiguous; for a decimal comma write a point: 0.5"
_LETTER = r"(?:[xyz]|s[pm])"
_BUILT_IN = r"[xyzXYZ]|[sS][xyzpmXYZPM]"
_ON_SITES = re.compile(rf"(?:{_LETTER}_?[0-9]+)+", re.IGNORECASE | re.ASCII)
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
    """`kind` names the method of the evaluator that gives its value.

    "sum" is a + b, and "over" is sum(…). A "site" with no index is an operator on the whole system.
    """

    kind: str
    place: int
    text: str = ""
    children: tuple["Node", ...] = ()
    written: str = ""  # the word of a "site"
    follows: str = ""  # for a bracket, the name that stands just before it, as in f(X1 + X2)

    def is_name(self, *names: str) -> bool:
        return self.kind == "name" and self.text in names

    @cached_property
    def has_site(self) -> bool:
        """Whether it holds an operator."""
        return self.kind == "site" or any(child.has_site for child in self.children)

    @cached_property
    def _nodes(self) -> list["Node"]:
        found = [self]
        for node in found:
            found.extend(node.children)
        return found

    def walk(self) -> list["Node"]:
        """Itself and all that it holds, the outer nodes first."""
        return self._nodes


@dataclass(frozen=True, eq=False)
class Names:
    """What the user has defined. These win over sum, abs, Sx and the like."""

    parameters: frozenset[str]
    lists: frozenset[str]
    operators: frozenset[str]

    @staticmethod
    def of(
        parameters: Iterable[str], lists: Iterable[str] = (), operators: Iterable[str] = ()
    ) -> "Names":
        """Equal names give one object, so that a parsed text is quick to look up."""
        return _shared_names(frozenset(parameters), frozenset(lists), frozenset(operators))

    @cached_property
    def on_site(self) -> re.Pattern[str]:
        """An operator with the number of its site, as in Z3, Sx_2 or N1."""
        own = [re.escape(name) for name in sorted(self.operators, key=len, reverse=True)]
        return re.compile(rf"({'|'.join([*own, _BUILT_IN, *MODES])})_?([0-9]+)")

    def operator(self, written: str) -> str | None:
        """The operator that this word names before an index. Built-in ones are in lower case."""
        for word in (written, written.removesuffix("_")):
            if word in self.operators or (word in MODES and not {written, word} & self.parameters):
                return word
            if re.fullmatch(_BUILT_IN, word):
                return word.lower()
        return None


_shared_names = lru_cache(maxsize=64)(Names)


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


def _tokens(source: str, names: Names) -> list[_Token]:
    text = source.translate(_LOOKALIKES)
    tokens = []
    on_site = names.on_site
    place = 0
    while place < len(text):
        character = text[place]
        end = place + 1
        if number := _NUMBER.match(text, place):
            end = number.end()
            if re.match(r"i(?!\w)", text[end : end + 2]):
                fail(source, end, "'i' is the site index; write 1j for the imaginary unit")
            tokens.append(_Token("number", number.group(), place))
        elif _in_name(character):
            while end < len(text) and _in_name(text[end]):
                end += 1
            word = source[place:end]
            declared = word in names.parameters or word in names.operators
            found = list(on_site.finditer(text, place, end))
            placed = re.fullmatch(f"(?:{on_site.pattern})+", text[place:end])
            if not declared and placed and all(names.operator(one[1]) for one in found):
                tokens.extend(_Token("site", one.group(), one.start()) for one in found)
            else:
                tokens.append(_Token("name", word, place))
        elif character == "^" or text.startswith("**", place):
            end += character == "*"
            tokens.append(_Token("^", source[place:end], place))
        elif character in "+-*/%()[],":
            tokens.append(_Token(character, character, place))
        elif sign := next((s for s in _COMPARISONS if text.startswith(s, place)), None):
            end = place + len(sign)
            tokens.append(_Token("<", sign, place))
        elif character == "≠":
            tokens.append(_Token("<", "!=", place))
        elif character in "²³":
            fail(source, place, f"write a power with ^, not as {character!r}")
        elif not character.isspace():
            fail(source, place, f"unexpected character {character!r}")
        place = end
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self.text = text
        self.names = names
        self.tokens = _tokens(text, names)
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
        around = [token.kind for token in self.tokens[max(self.index - 1, 0) : self.index + 2]]
        if around == ["number", ",", "number"]:
            fail(self.text, self.next.place, _DECIMAL_COMMA)
        got = "the end" if self.next.kind == "end" else repr(self.next.text)
        fail(self.text, self.next.place, f"expected {wanted}, got {got}")

    def sum(self) -> Node:
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            # The sign belongs to the whole term: 5 - 1%3 is not 5 + (-1)%3.
            sign = self.take()
            term = self.product()
            terms.append(Node("minus", sign.place, "", (term,)) if sign.kind == "-" else term)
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
            elif token.kind == "%":
                left = Node("product", factors[0].place, "", tuple(factors))
                factors = [Node("modulo", self.take().place, "", (left, self.signed()))]
                if len(factors[0].walk()) > 10 * MAX_NESTING:
                    fail(self.text, token.place, "this chain of % is past the limit on nesting")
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
        before = self.tokens[self.index - 1]
        factor = self.signed()
        if token.kind == "(" and before.kind == "name":
            factor = replace(factor, follows=before.text)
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
                bracketed = "()" if token.kind == "(" else ""
                node = Node("power", self.take().place, bracketed, (node, self.signed()))
        self.depth -= 1
        return node

    def bracket(self, opening: str, closing: str) -> Node:
        self.expect(opening, repr(opening))
        inside = self.sum()
        self.expect(closing, repr(closing))
        return inside

    def over(self, place: int) -> Node:
        """sum(…), with a word such as odd, or with i<j<k. That is kept with spaces in it."""
        self.expect("(", "'('")
        body = self.sum()
        condition = ""
        if self.next.kind == ",":
            comma = self.take()
            if self.next.kind == "number":
                fail(self.text, comma.place, _DECIMAL_COMMA)
            is_word = self.next.text in (*PARITIES, *OVER_EDGES)
            condition = self.take().text if is_word else self.comparisons()
        self.expect(")", "')'")
        return Node("over", place, condition, (body,))

    def comparisons(self) -> str:
        words: list[str] = []
        while not words or self.next.kind == "<" or len(words) < 3:
            if words and self.next.kind == "<":
                words.append(self.take().text)
            if len(words) % 2 or self.next.text not in set(INDICES) - set(words):
                self.unexpected(
                    "a condition such as i<j, i!=j, i<j<k<l, odd, even, edges or directed"
                )
            words.append(self.take().text)
        if len(words) > 3 and "!=" in words:
            fail(self.text, self.next.place, "a chain of != is ambiguous; order the indices with <")
        return " ".join(words)

    def listed(self, opening: str, closing: str) -> tuple[Node, ...]:
        self.expect(opening, repr(opening))
        found = [self.sum()]
        while self.next.kind == ",":
            self.take()
            found.append(self.sum())
        self.expect(closing, repr(closing))
        return tuple(found)

    def two_arguments(self, kind: str, token: _Token) -> Node:
        self.expect("(", "'('")
        first = self.sum()
        self.expect(",", "a comma and a second number")
        second = self.sum()
        self.expect(")", "')'")
        return Node(kind, token.place, token.text, (first, second))

    def comma_ahead(self) -> bool:
        """Whether the bracket that opens here holds a comma of its own."""
        depth = 0
        for token in self.tokens[self.index :]:
            depth += (token.kind in ("(", "[")) - (token.kind in (")", "]"))
            if depth == 0 or (depth == 1 and token.kind == ","):
                break
        return token.kind == ","

    def atom(self) -> Node:
        if self.next.kind == "(":
            return self.bracket("(", ")")
        if self.next.kind not in ("number", "name", "site"):
            self.unexpected("a number, a name or an operator such as Z1")
        token = self.take()
        names = self.names
        word = token.text
        place = token.place
        if token.kind == "site":
            letter, site = names.on_site.findall(word)[0]
            return Node(
                "site", place, names.operator(letter) or "", (Node("number", place, site),), word
            )
        if token.kind == "name" and self.next.kind == "[":
            operator = None if word in names.lists else names.operator(word)
            if operator:
                return Node("site", place, operator, (self.bracket("[", "]"),), word)
            return Node("entry", place, word, self.listed("[", "]"))
        if word in names.operators:
            return Node("site", place, word)
        called = self.next.kind == "(" and word not in names.parameters
        if word in FUNCTIONS or (called and word in FURTHER_FUNCTIONS):
            return Node("call", place, word, (self.bracket("(", ")"),))
        if called and word == "sum":
            return self.over(place)
        if called and word in ("min", "max") and self.comma_ahead():
            return Node("extreme", place, word, self.listed("(", ")"))
        if called and (word in DRAWS or (word == "dist" and self.comma_ahead())):
            return self.two_arguments("draw" if word in DRAWS else word, token)
        if called and token.kind == "name" and word not in ("i", "L", "pi") and self.comma_ahead():
            hint = nearest(
                word, ["sum", "dist", "min", "max", *DRAWS, *FUNCTIONS, *FURTHER_FUNCTIONS]
            )
            fail(self.text, place, f"unknown function {word!r}; {hint}")
        return Node(token.kind, place, word)


def parse(text: str, names: Names) -> Node:
    if not isinstance(text, str):
        raise TypeError(f"an expression must be text, got {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text)} characters, and the limit is {MAX_LENGTH}; "
            "sum over sites with i, or give the operator as a matrix"
        )
    return _parsed(text, names)


@lru_cache(maxsize=2**15)
def _parsed(text: str, names: Names) -> Node:
    parser = _Parser(text, names)
    tree = parser.sum()
    parser.expect("end", "+, -, *, / or the end")
    return tree


def names_in(text: str, names: Names) -> set[str]:
    """The names that stand where a parameter could. A sum's own indices are not among them.

    N in N[i], and N1, are: a parameter of that name, in any spelling, would take their place.
    """
    nodes = parse(text, names).walk()
    found = {node.text for node in nodes if node.kind in ("name", "entry")}
    found |= {node.written for node in nodes if node.text in set(MODES) - names.operators}
    sums = [node for node in nodes if node.kind == "over"]
    indices = {"j", *(word for node in sums for word in node.text.split())} if sums else set()
    return found - {""} - (indices & set(INDICES[1:]) - names.parameters)
