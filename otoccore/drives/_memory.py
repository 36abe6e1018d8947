"""A bath's memory: its correlation c(t) = ⟨V(t) V†(0)⟩, in each form that a user can give."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from otoccore.drives._coefficients import Coefficient, identity_of
from otoccore.runtime import EPS, Array, is_list, real


class Memory:
    """c(t) for t ≥ 0, from a time τ, a function, or an object with `correlation_function`.

    Attributes:
        time: τ, if c is exp(−t/τ)/2τ.
        key: it is equal for two memories that were given alike. A study's function has its own
            `meaning` for that.
    """

    def __init__(self, given: Any, place: str, args: Mapping[str, Any]) -> None:
        self.given = given
        self.place = place
        self.time: float | None = None
        self._function: Coefficient | None = None
        if hasattr(given, "correlation_function"):
            return
        if callable(given):
            self._function = Coefficient(given, place, args)
        elif isinstance(given, numbers.Number | np.ndarray):
            self.time = real(place, given)
        else:
            raise TypeError(
                f"{place} must be None, a time, a function c(t), or an object with a "
                f"correlation_function, such as QuTiP's BosonicEnvironment; got {given!r}"
            )

    @property
    def key(self) -> Hashable:
        if self.time is not None:
            return "time", self.time
        if meaning := getattr(self.given, "meaning", None):
            return cast(Hashable, meaning)
        return identity_of(self.given), *self._arguments()

    def _arguments(self) -> Iterator[tuple[str, Hashable]]:
        """The `args` that reach its function. One that is no number or text counts by identity."""
        function = self._function
        for name in sorted(function.bound.taken) if function else ():
            assert function is not None
            value = function.args[name]
            yield name, value if isinstance(value, numbers.Number | str) else id(value)

    @property
    def has_knots(self) -> bool:
        """Whether it is one of scipy's splines, which means nothing past its last knot."""
        return self._function is not None and self._function.last_knot < math.inf

    def values(self, times: Array, last: float) -> Array:
        """c at these times, none of which is past `last`."""
        if self.time is not None:
            tau = max(self.time, EPS * last)  # a shorter one is lost in the rounding of a time
            return np.asarray(np.exp(-times / tau) / (2 * tau), dtype=complex)
        if self._function:
            return np.array([self._function(time) for time in times.tolist()])
        # QuTiP may take a Fourier transform, on a grid that depends on the last time of the call.
        found = np.asarray(self.given.correlation_function(np.append(times, last)), dtype=complex)
        if found.shape != (len(times) + 1,) or not np.isfinite(found).all():
            raise ValueError(
                f"the correlation_function of {self.place} must give a finite number for each "
                "time in an array"
            )
        return found[:-1]

    @property
    def record(self) -> Any:
        """What a saved result keeps of it."""
        if self.time is not None:
            return self.time
        if self._function:
            return self._function.label
        attributes = getattr(self.given, "__dict__", {}).items()
        plain = {k: float(x) for k, x in attributes if k[0] != "_" and isinstance(x, numbers.Real)}
        return {"environment": type(self.given).__name__, **plain}


def as_memories(given: Any, jumps: int, args: Mapping[str, Any]) -> tuple[Memory | None, ...]:
    """One for each jump. Those that were given alike are one object, and the time 0 is None."""
    if is_list(given) and len(given) != jumps:
        raise ValueError(
            f"memory has {len(given)} entries, but there are {jumps} jumps; give one for each "
            "jump, with None or 0 for no memory, or give one memory for them all"
        )
    known: dict[Hashable, Memory] = {}

    def read(one: Any, place: str) -> Memory | None:
        if one is None:
            return None
        memory = one if isinstance(one, Memory) else Memory(one, place, args)
        return None if memory.time == 0 else known.setdefault(memory.key, memory)

    if is_list(given):
        return tuple(read(one, f"memory[{n}]") for n, one in enumerate(given))
    memory = read(given, "memory")
    if memory and not jumps:
        raise ValueError("memory belongs to the bath of a jump, and there are none; leave it out")
    return (memory,) * jumps
