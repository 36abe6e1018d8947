"""The text of command-line options, turned into values."""

import itertools
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from otoccore.expressions import evaluate_number
from otoccore.runtime import BATHS, Bath, as_bath, choice, real, whole
from otoclab._jobs import MAX_POINTS
from otoclab._studies import located


def assignments(option: str, items: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise ValueError(f"{option} needs KEY=VALUE, as in {option} gamma=0.5, got {item!r}")
        if name in found:
            raise ValueError(f"{option} gives {name!r} twice; give it once")
        quoted = len(value) > 1 and value[0] in "'\"" and value.find(value[0], 1) == len(value) - 1
        found[name] = value[1:-1] if quoted else value
    return found


def warn_of_repeats(arguments: Sequence[str], options: Iterable[str]) -> None:
    """These options take one value, so all but their last would be dropped in silence."""
    words = [x for word in arguments for x in (word.split("=", 1) if word[:2] == "--" else [word])]
    for option in options:
        values = [value for word, value in itertools.pairwise(words) if word == option]
        if len(set(values)) > 1:
            warnings.warn(
                f"{option} is given as {' and as '.join(values)}; only {values[-1]} is used",
                stacklevel=2,
            )


def listed(option: str, text: str) -> list[str]:
    """Values between commas. Commas inside brackets belong to a value."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise ValueError(f"{option} has an empty value in {text[:80]!r}; remove the extra comma")
    return [item.strip() for item in items]


def number(option: str, text: str) -> float:
    with located(option):
        value = evaluate_number(text)
    return real(option, value if value.imag else value.real)


def steps(texts: list[str] | None) -> list[int] | None:
    items = [item for text in texts or () for item in listed("--steps", text)]
    if any(re.fullmatch(r"0\d+", item) for item in items):
        raise ValueError("--steps takes commas between depths; write 1000, not 1,000")
    return [whole("--steps", number("--steps", item)) for item in items] or None


def target(text: str) -> str | complex:
    if text.isalpha():
        return choice("target", text.lower(), ["full", "reduced"])
    with located("--against"):
        return evaluate_number(text)


def bath(text: str) -> Bath:
    if not text.isalpha():
        return whole("--bath", number("--bath", text))
    name = text.lower()
    return as_bath(name if name == "infinite" else choice("bath", name, BATHS))


def _warn_of_a_step(option: str, item: str, first: float, last: float, count: float) -> None:
    """Julia and MATLAB read first:step:last. Two signs of that reading get a warning."""
    if not 1e-12 < last < count - first or count % 10 == 1:
        return
    steps = (count - first) / last
    spacing = (last - first) / (count - 1)
    lands = math.isclose(steps, round(steps))
    unround = not math.isclose(spacing, float(f"{spacing:.2g}"))
    if (last < 1 or last <= first) + lands + unround >= 2:
        whole = math.floor(steps + 1e-9)
        warnings.warn(
            f"{option} {item} is {count:g} values from {first:g} to {last:g}. For steps of "
            f"{last:g}, write {first:g}:{first + whole * last:.12g}:{whole + 1}, "
            "which is first:last:count",
            stacklevel=2,
        )


def _range(option: str, item: str, limit: int) -> Sequence[Any]:
    """1..20 is the whole numbers between, and 0:2:5 is five values from 0 to 2."""
    if ends := re.fullmatch(r"([-+]?\d{1,15})\s*\.\.\s*([-+]?\d{1,15})", item):
        low, high = map(int, ends.groups())
        if 0 <= high - low < limit:
            return range(low, high + 1)
    elif item.count(":") == 2 and not item.startswith(("{", "[")):
        with located(option):
            first, last, count = (evaluate_number(part) for part in item.split(":"))
        if (
            not (first.imag or last.imag or count.imag)
            and count.real.is_integer()
            and 2 <= count.real <= limit
        ):
            _warn_of_a_step(option, item, first.real, last.real, count.real)
            size = max(abs(first), abs(last)) or 1.0
            grid = np.linspace(first.real, last.real, int(count.real)).tolist()
            return [round(x, 14 - math.floor(math.log10(size))) for x in grid]
    elif not re.fullmatch(r"[-+\d\s.]*(\.\.|:)[-+\d\s.]*", item):
        return [item]
    raise ValueError(
        f"{option} cannot read the range {item!r}; write 1..20 for whole numbers upwards, or "
        f"first:last:count, as in 0:2:5, with at most {limit} values"
    )


def listed_values(option: str, text: str, limit: int) -> list[Any]:
    """Values and ranges between commas."""
    return [value for item in listed(option, text) for value in _range(option, item, limit)]


def times(text: str) -> list[float]:
    found = listed_values("--times", text, MAX_POINTS)
    return [number("--times", x) if isinstance(x, str) else x for x in found]
