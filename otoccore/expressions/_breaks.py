"""The times at which an expression may not be smooth: where step, abs, min or max changes sides."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from otoccore.expressions._syntax import Node
from otoccore.runtime import EPS, Array

Switch: TypeAlias = Callable[[float], float]  # a function of the time whose sign decides a side

_SAMPLES = 1025


def switches(tree: Node, value: Callable[[Node, float], complex]) -> Iterator[Switch]:
    """Those of an expression, the innermost first. `value` evaluates a part of it at a time."""

    def argument(node: Node, time: float) -> float:
        return value(node, time).real

    def difference(first: Node, second: Node, time: float) -> float:
        return argument(first, time) - argument(second, time)

    for node in reversed(tree.walk()):
        if node.kind == "call" and node.text in ("step", "abs"):
            yield partial(argument, node.children[0])
        elif node.kind == "extreme":
            for first, second in itertools.combinations(node.children, 2):
                yield partial(difference, first, second)


def _near_misses(times: Array, values: Array) -> Array:
    """The tips of those parabolas through three samples that cross 0 where the samples do not."""
    slopes = np.diff(values) / np.diff(times)
    curvatures = np.diff(slopes) / (times[2:] - times[:-2])
    tips = (times[:-2] + times[1:-1] - slopes[:-1] / curvatures) / 2
    heights = values[1:-1] - curvatures * (times[1:-1] - tips) ** 2
    crosses = (heights > 0) != (values[1:-1] > 0)
    return np.asarray(tips[crosses & (tips > times[:-2]) & (tips < times[2:])])


def _sign_changes(switch: Switch, times: Array) -> list[float]:
    from scipy.optimize import brentq

    values = np.array([switch(t) for t in times.tolist()])
    with np.errstate(all="ignore"):
        tips = _near_misses(times, values)
    times, order = np.unique(np.append(times, tips), return_index=True)
    above = np.append(values, [switch(t) for t in tips.tolist()])[order] > 0

    def side(time: float) -> float:
        return float(np.clip(switch(time), -1e300, 1e300))

    return [
        brentq(side, times[n], times[n + 1], xtol=1e-300, rtol=4 * EPS, disp=False)
        for n in np.flatnonzero(np.diff(above))
    ]


def breaks_of(found: Iterator[Switch], length: float) -> Array:
    """Each switch is also sampled at the breaks of those before it, as in step(1 - abs(t - 50))."""
    breaks: list[float] = []
    for switch in found:
        times = np.unique([*np.linspace(0, length, _SAMPLES), *breaks])
        breaks += _sign_changes(switch, times)
    return np.unique(breaks)
