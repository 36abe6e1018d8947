"""The functions f(t) that multiply operators: plain ones, QuTiP's, scipy's and a study's."""

import cmath
import gc
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from otoccore.runtime import Array

_KNOT_ROUNDING = 1e-9  # the share of their range by which a time may pass the knots
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _is_from_qutip(function: object) -> bool:
    return hasattr(function, "replace_arguments")


def _qutip_parts(coefficient: object) -> Iterator[Any]:
    """The coefficient, and those that it is a sum or a product of, which QuTiP keeps private."""
    yield coefficient
    for part in gc.get_referents(coefficient):
        if _is_from_qutip(part) and not isinstance(part, type):
            yield from _qutip_parts(part)


def _is_array(coefficient: object) -> bool:
    return type(coefficient).__name__ == "InterCoefficient"


def _misplaces_knots(array: Any) -> bool:
    """QuTiP takes knots to be evenly spaced if their gaps differ by less than 1e-8, in any unit."""
    knots, _, spacing = array.__reduce__()[1]
    return bool(spacing) and not np.allclose(np.diff(knots), spacing, rtol=1e-9, atol=0)


def _bound_in_qutip(coefficient: Any, place: str, args: Mapping[str, Any]) -> Any:
    if _is_array(coefficient) and _misplaces_knots(coefficient):
        knots, polynomials, _ = coefficient.__reduce__()[1]
        return coefficient.restore(knots, polynomials, 0.0)  # which makes it search the knots
    if any(_misplaces_knots(part) for part in _qutip_parts(coefficient) if _is_array(part)):
        raise ValueError(
            f"the coefficient of {place} holds an array whose uneven tlist QuTiP takes to be even, "
            "since its gaps differ so little; use a smaller unit of time, or an even tlist"
        )
    return coefficient.replace_arguments(dict(args)) if args else coefficient


def is_constant(function: object) -> bool:
    """Whether it is QuTiP's wrapping of a plain number."""
    return _is_from_qutip(function) and type(function).__name__ == "ConstantCoefficient"


def identity_of(function: Any) -> Hashable:
    """Tells functions apart without `==`, for which QuTiP takes nearby arrays to be the same."""
    if inspect.ismethod(function):  # each `pulse.value` is a new object
        return id(function.__self__), id(function.__func__)
    return id(function)


def refuse_feedback(name: str, args: Mapping[str, Any]) -> None:
    for key, value in args.items():
        if any(kind.__name__ == "_Feedback" for kind in type(value).__mro__):
            raise ValueError(
                f"{name} has feedback from the solver, in its argument {key!r}. The evolution then "
                "depends on the state, and A(t) has no meaning. Solve for that value first, and "
                "give it as a function of the time"
            )


def _is_from_scipy(function: object) -> bool:
    return type(function).__module__.startswith("scipy.interpolate")


def _range_of_knots(function: Any) -> tuple[float, float]:
    """The times beyond which one of scipy's splines continues its last polynomial, if it does."""
    knots: Any = (-math.inf, math.inf)
    if not _is_from_scipy(function):
        return -math.inf, math.inf
    if hasattr(function, "get_knots"):  # a UnivariateSpline
        knots = knots if function.ext else function.get_knots()
    elif hasattr(function, "fill_value"):  # interp1d
        knots = function.x if isinstance(function.fill_value, str) else knots
    elif hasattr(function, "xi"):  # one polynomial through all the points
        knots = function.xi
    elif getattr(function, "extrapolate", False) != "periodic":
        is_a_b_spline = hasattr(function, "t")
        knots = (
            function.t[[function.k, -function.k - 1]]
            if is_a_b_spline
            else getattr(function, "x", knots)
        )
    return float(np.min(knots)), float(np.max(knots))


class _Bound(NamedTuple):
    """A function of the time alone, the `args` that reach it, and the parameters that none did."""

    of_time: Callable[[float], Any]
    taken: Collection[str] = ()
    left_at_default: Collection[str] = ()


def _bound(function: Any, args: Mapping[str, Any]) -> _Bound:
    """QuTiP's forms are f(t, omega, …) and f(t, args)."""
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        others = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return _Bound(function)
    if isinstance(function, np.ufunc):  # its further parameters are numpy's own
        return _Bound(function)
    required = [x.name for x in others if x.kind in _POSITIONAL and x.default is x.empty]
    names = [x.name for x in others]
    takes_dictionary = len(required) == 1 and required[0] not in args
    if takes_dictionary or (names == ["args"] and args and others[0].kind in _POSITIONAL):
        return _Bound(lambda time: function(time, args), args)
    if any(x.kind is x.VAR_KEYWORD for x in others):
        keywords = dict(args)
    else:
        keywords = {name: args[name] for name in names if name in args}
    defaults = [x.name for x in others if x.default is not x.empty and x.name not in keywords]
    return _Bound(lambda time: function(time, **keywords), keywords, defaults)


class Coefficient:
    """A user's f(t), checked at every call. `place` says where it was given."""

    def __init__(self, function: Any, place: str, args: Mapping[str, Any]) -> None:
        self.function = function
        self.place = place
        self.args = args
        if _is_from_qutip(function):
            self.bound = _Bound(_bound_in_qutip(function, place, args), args)
        else:
            self.bound = _bound(function, args)
        self.first_knot, self.last_knot = _range_of_knots(function)

    def __reduce__(self) -> Any:
        return Coefficient, (self.function, self.place, self.args)

    def __call__(self, time: float) -> complex:
        try:
            value = self.bound.of_time(time)
        except Exception as error:
            raise ValueError(
                f"{self._at(time)} raised {type(error).__name__}: {error}; it must be defined from "
                "0 to the last time, and any argument after the time must come from args"
            ) from error
        number = complex(value) if isinstance(value, float) else self._one_number(value, time)
        if not cmath.isfinite(number):
            raise ValueError(f"{self._at(time)} is {value}; it must be finite at every time")
        outside = max(self.first_knot - time, time - self.last_knot)
        if outside > _KNOT_ROUNDING * (self.last_knot - self.first_knot):
            self._warn_of_extrapolation()
        return number

    def _warn_of_extrapolation(self) -> None:
        """Once."""
        warnings.warn(
            f"the coefficient of {self.place} is a spline with knots from t = "
            f"{self.first_knot:.6g} to {self.last_knot:.6g}, and scipy extrapolates it outside "
            "them; give knots from 0 to the last time, or wrap it in a function that says what "
            "holds there",
            stacklevel=2,
        )
        self.first_knot, self.last_knot = -math.inf, math.inf

    def _one_number(self, value: Any, time: float) -> complex:
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Number):
            raise TypeError(f"{self._at(time)} must be one number, got {type(value).__name__}")
        return complex(value)  # type: ignore[call-overload, no-any-return]

    def _at(self, time: float) -> str:
        return f"the coefficient of {self.place} at t = {time:.6g}"

    def breaks(self, length: float) -> Array:
        """The times at which it is known that f may not be smooth. Some may be past `length`."""
        function: Any = self.function
        found: list[Any] = [[]]
        if _is_from_qutip(function):
            for part in _qutip_parts(function):
                if _is_array(part):
                    found.append(part.__reduce__()[1][0])  # its knots
        elif hasattr(function, "breaks_until"):  # a study's drive
            found.append(function.breaks_until(length))
        elif _is_from_scipy(function):
            found.append(getattr(function, "x", getattr(function, "t", [])))
            found.append(function.get_knots() if hasattr(function, "get_knots") else [])
        return np.concatenate([np.ravel(times) for times in found]).astype(float)

    @property
    def label(self) -> str:
        """What a saved result keeps of it: a study's expression, or a function's name."""
        names = (getattr(self.function, key, "") for key in ("text", "__name__"))
        return str(next(filter(None, names), type(self.function).__name__))
