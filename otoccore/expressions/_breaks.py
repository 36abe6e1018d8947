"""The times at which an expression may not be smooth, or may have a narrow peak.

They are where step, abs, min or max changes sides, where % wraps around, and where the base of a
power or the argument of cosh is 0, as at the middle of exp(-((t - 100)/s)^2).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from otoccore.expressions._syntax import Node
from otoccore.runtime import EPS, Array, LimitError

_SAMPLES = 1025
_MOST_WRAPS = 100_000


class Switch(NamedTuple):
    """A function of the time. Its zeros are breaks; or if it `wraps`, its whole values are."""

    at: Callable[[float], float]
    wraps: bool = False


def switches(
    tree: Node, value: Callable[[Node, float], complex], varies: Callable[[Node], bool]
) -> Iterator[Switch]:
    """Those of an expression, the innermost first.

    Args:
        tree: the expression.
        value: evaluates a part of it at a time.
        varies: whether a part depends on the time.
    """

    def argument(node: Node, time: float) -> float:
        return float(np.clip(value(node, time).real, -1e150, 1e150))

    def difference(first: Node, second: Node, time: float) -> float:
        return argument(first, time) - argument(second, time)

    def quotient(first: Node, second: Node, time: float) -> float:
        return argument(first, time) / (argument(second, time) or math.inf)

    for node in reversed(tree.walk()):
        is_call = node.kind == "call" and node.text in ("step", "abs", "cosh")
        if (is_call or node.kind == "power") and varies(node.children[0]):
            yield Switch(partial(argument, node.children[0]))
        elif node.kind == "modulo" and varies(node):
            yield Switch(partial(quotient, node.children[0], node.children[1]), wraps=True)
        elif node.kind == "extreme" and varies(node):
            for first, second in itertools.combinations(node.children, 2):
                yield Switch(partial(difference, first, second))


def _crossing(f: Callable[[float], float], level: float, low: float, high: float) -> float:
    """Where f passes the level, to the last digit."""
    from scipy.optimize import brentq

    near = float(brentq(lambda t: f(t) - level, low, high, xtol=1e-300, rtol=4 * EPS, disp=False))
    # Brent's method stops some roundings short, and bisection does the rest.
    low = max(low, near * (1 - 8 * EPS))
    high = min(high, near * (1 + 8 * EPS))
    above = f(low) > level
    if above == (f(high) > level):
        return near
    while low < (middle := (low + high) / 2) < high:
        if (f(middle) > level) == above:
            low = middle
        else:
            high = middle
    return high


def _nearest_to_zero(f: Callable[[float], float], sign: float, low: float, high: float) -> float:
    """Where sign × f is least."""
    from scipy.optimize import minimize_scalar

    def height(share: float) -> float:
        return sign * f(low + float(share) * (high - low))

    found = minimize_scalar(height, bounds=(0, 1), method="bounded", options={"xatol": 1e-8})
    return low + float(found.x) * (high - low)


def _dips(values: Array) -> Array:
    """The samples that are nearer to 0 than their neighbours, and so near that f may cross it."""
    sizes = abs(values)
    before, middle, after = sizes[:-2], sizes[1:-1], sizes[2:]
    one_sign = abs(np.sign(values[:-2]) + np.sign(values[1:-1]) + np.sign(values[2:])) == 3
    lowest = (middle < before) & (middle <= after)
    return np.asarray(1 + np.flatnonzero(one_sign & lowest & (3 * middle < before + after)))


def _zeros(f: Callable[[float], float], times: Array) -> list[float]:
    values = np.array([f(t) for t in times.tolist()])
    tips = [
        _nearest_to_zero(f, np.sign(values[n]), times[n - 1], times[n + 1]) for n in _dips(values)
    ]
    times, order = np.unique(np.append(times, tips), return_index=True)
    above = np.append(values, [f(t) for t in tips])[order] > 0
    return [_crossing(f, 0.0, times[n], times[n + 1]) for n in np.flatnonzero(np.diff(above))]


def _wraps(f: Callable[[float], float], times: Array) -> list[float]:
    floors = np.floor([f(t) for t in times.tolist()])
    if abs(np.diff(floors)).sum() > _MOST_WRAPS:
        raise LimitError(
            f"a % in a drive wraps around more than {_MOST_WRAPS} times; use a shorter time, or "
            "give the repeated pieces as a [[cycle]]"
        )
    found = []
    for n in np.flatnonzero(np.diff(floors)):
        lowest, highest = sorted(map(int, floors[n : n + 2]))
        levels = range(lowest + 1, highest + 1)
        found += [_crossing(f, level, times[n], times[n + 1]) for level in levels]
    return found


def breaks_of(found: Iterator[Switch], length: float) -> Array:
    """Each switch is also sampled on both sides of the breaks of those before it.

    That finds the pulses of step(1 - abs(t - 50)) and step(0.01 - t % 10).
    """
    breaks: list[float] = []
    for switch in found:
        beside = np.outer(breaks, [1 - 16 * EPS, 1 + 16 * EPS]).clip(max=length)
        times = np.union1d(np.linspace(0, length, _SAMPLES), beside)
        breaks += _wraps(switch.at, times) if switch.wraps else _zeros(switch.at, times)
    return np.unique(breaks)
