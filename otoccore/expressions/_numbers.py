"""Arithmetic in which a number may overflow on the way to a finite result, as in 1/(1 + exp(900)).

A real number that overflows becomes ±∞. Whatever would depend on its true size becomes NaN, which
the evaluator refuses.
"""

import cmath
import math

_UNKNOWN = complex(math.nan)
_MODERATE = 1e100  # a factor within this of 1 cannot bring an overflow back into view


def product(x: complex, y: complex) -> complex:
    if cmath.isfinite(x) and cmath.isfinite(y):
        return x * y
    if x.imag or y.imag or min(abs(x), abs(y)) < 1 / _MODERATE:
        return _UNKNOWN
    return complex(x.real * y.real)


def quotient(x: complex, y: complex) -> complex:
    if cmath.isinf(y):
        return 0j if abs(x) < _MODERATE else _UNKNOWN
    return product(x, 1 / y) if cmath.isinf(x) else x / y


def power(base: complex, exponent: complex) -> complex:
    if cmath.isinf(base) and (exponent.imag or abs(exponent) < 0.5):
        return _UNKNOWN
    if base.imag or exponent.imag:
        return complex(base**exponent)
    try:
        return complex(base.real**exponent.real)
    except OverflowError:
        return complex(math.copysign(1, base.real) ** exponent.real * math.inf)


def function(name: str, x: complex) -> complex:
    """One of the functions that an expression can name. `step` needs a real x."""
    if name == "abs":
        return complex(abs(x))
    if name == "conj":
        return x.conjugate() + 0
    if name == "step":
        return complex(x.real > 0)
    if cmath.isinf(x) and name in ("sin", "cos", "log"):
        return _UNKNOWN
    try:
        return complex(getattr(cmath, name)(x))
    except OverflowError:
        if x.imag:
            return _UNKNOWN
        return complex(math.copysign(math.inf, x.real) if name == "sinh" else math.inf)
