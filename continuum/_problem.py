"""What is asked of the limit, and what any way of computing it answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Layer, Model
from continuum._lindbladian import as_system
from otoccore.methods import require_a_way_back
from otoccore.operators import Observables
from otoccore.runtime import (
    BATHS,
    TIGHT_TOL,
    TIME_ROUNDING,
    Array,
    Bath,
    OperatorLike,
    Values,
    as_bath,
    as_replicas,
    as_seed,
    as_times,
    as_tol,
    whole,
)
from otoccore.stores import limits_among, selected_store


def as_limit_bath(given: Bath) -> Bath:
    if not isinstance(bath := as_bath(given), str):
        raise ValueError(
            f"the limit needs one of the baths {list(BATHS)}, got {bath}; "
            "for a finite bath use circuit.otoc at a small dt"
        )
    return bath


def refuse_beside_memory(bath: Bath, limits: Mapping[str, Any]) -> None:
    """What a bath with memory cannot stand beside."""
    if bath == "fresh":
        raise ValueError(
            "fresh ancillas are new at each step, so they have no memory; use the bath "
            "'scrambling', 'echo' or 'reduced', or set memory to 0"
        )
    if isinstance(bath, int):
        raise ValueError(
            "a finite bath is scrambled after each step, so it has no memory; use the bath "
            "'scrambling', 'echo' or 'reduced', or set memory to 0"
        )
    if given := " and ".join(name for name, most in limits.items() if most is not None):
        raise ValueError(
            f"a bath with memory needs products of whole operators, which {given} cannot hold; "
            f"leave out {given} and use a small system, or set memory to 0"
        )


def _pieces_of(system: Model | Cycle) -> list[tuple[bool, float]]:
    """For each piece, whether it is a layer, and its duration. A model has none."""
    pieces = system.pieces if isinstance(system, Cycle) else []
    return [(isinstance(piece, Layer), duration) for piece, duration in pieces]


def require_the_same_pieces(system: Model | Cycle, backward: Model | Cycle) -> None:
    there, back = _pieces_of(system), _pieces_of(as_system(backward))
    alike = len(there) == len(back) and all(
        x[0] == y[0] and math.isclose(x[1], y[1], rel_tol=TIME_ROUNDING)
        for x, y in zip(there, back, strict=True)
    )
    if not alike:
        raise ValueError(
            f"backward has other pieces than the way there: it is {backward!r}, against "
            f"{system!r}. Give it the same layers and durations, in the same order, and change "
            "only what is in them"
        )


# It runs jobs elsewhere and gives their results. It calls back with the number of each that ends.
Spread: TypeAlias = Callable[[Sequence[Callable[[], Array]], Callable[[int], object]], list[Array]]


class Sampling(NamedTuple):
    """How to draw.

    Attributes:
        samples, seed: the most samples, and their seed.
        spread: without it, they are drawn on this machine.
        in_pairs: whether random states are drawn on all the sites, with two from each stream of
            random numbers. Released versions of `closed_otoc` and `run` draw so for a closed model,
            and a published seed must still give its value.
    """

    samples: int
    seed: int
    spread: Spread | None = None
    in_pairs: bool = False

    @classmethod
    def of(
        cls, samples: int | None, seed: int | None, spread: Spread | None = None
    ) -> Sampling | None:
        if samples is not None:
            return cls(whole("samples", samples), as_seed(seed), spread)
        if seed is not None or spread is not None:
            unused = "a scheduler" if seed is None else "the seed"
            raise ValueError(
                f"{unused} is used only for sampling; give samples too, or leave it out"
            )
        return None


@dataclass(frozen=True, eq=False)
class Problem:
    """⟨A(t) B C(t) D⟩ or ⟨(A(t) B)ᵏ⟩, with its operators and its state as the user gave them.

    Attributes:
        cases: each is [A] or [A, C]. A light cone has one for each site.
        times: sorted, and each only once.
        wants_reduced: if not, no work is spent on the reduced OTOC beside the value.
        limits: the arguments that select a store, such as {"max_bond": 32}.
        by_size: whether it asks instead for the sizes of B(t), as `continuum/sizes/` does.
        dynamics: those that a store has made of its systems, which the other stores share.
        The others are as in `continuum.otoc`.
    """

    system: Model | Cycle
    cases: Sequence[Sequence[OperatorLike]]
    b: OperatorLike
    times: Array
    d: OperatorLike | None = None
    replicas: int = 2
    state: OperatorLike | None = None
    bath: Bath = "infinite"
    tol: float = 1e-10
    normalised: bool = False
    wants_reduced: bool = True
    limits: Mapping[str, int] = field(default_factory=dict)
    backward: Model | Cycle | None = None
    sampling: Sampling | None = None
    by_size: bool = False
    dynamics: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        system: Model | Cycle,
        cases: Sequence[Sequence[OperatorLike]],
        b: OperatorLike,
        times: ArrayLike,
        *,
        d: OperatorLike | None = None,
        replicas: int = 2,
        state: OperatorLike | None = None,
        bath: Bath = "infinite",
        tol: float = TIGHT_TOL,
        normalised: bool = False,
        wants_reduced: bool = True,
        backward: Model | Cycle | None = None,
        sampling: Sampling | None = None,
        **limits: int | None,
    ) -> Problem:
        """It checks all but the operators and the state, whose form depends on the method."""
        replicas = as_replicas(replicas)
        cases = [[x for n, x in enumerate(case) if not n or x is not None] for case in cases]
        if replicas != 2 and (d is not None or max(map(len, cases)) > 1):
            raise ValueError(f"c and d need replicas=2, got replicas={replicas}; leave them out")
        has_memory = as_system(system).has_memory
        if backward is not None:
            require_a_way_back(system, as_system(backward), as_bath(bath), replicas)
            require_the_same_pieces(system, backward)
            Cycle.require_one_bath_with_memory([*system.models, *backward.models])
            has_memory = has_memory or backward.has_memory
        if has_memory:
            refuse_beside_memory(as_bath(bath), {**limits, "samples": sampling})
        if limits_among(limits):
            selected_store(limits_among(limits))  # it refuses two at once
        return cls(
            system,
            cases,
            b,
            np.unique(as_times(times)),
            d,
            replicas,
            state,
            as_limit_bath(bath),
            as_tol(tol, has_memory),
            bool(normalised),
            wants_reduced,
            {name: whole(name, most, 2) for name, most in limits.items() if most is not None},
            backward,
            sampling,
        )

    @property
    def ways(self) -> list[Model | Cycle]:
        """The system, and the echo's way back if it has its own."""
        return [self.system] if self.backward is None else [self.system, self.backward]

    @property
    def has_memory(self) -> bool:
        return any(way.has_memory for way in self.ways)

    def settings(self) -> dict[str, Any]:
        """What a saved result keeps, beside the system and the operators."""
        found = {
            "replicas": self.replicas,
            "bath": self.bath,
            "tol": float(self.tol),
            **self.limits,
        }
        if self.sampling:
            found |= {"samples": self.sampling.samples, "seed": self.sampling.seed}
        return found | ({"normalised": True} if self.normalised else {})


class Solution(NamedTuple):
    """The arrays have the axes (case, time), and the user's scale.

    Attributes:
        record: gives what a saved result keeps of the system and of the first case's operators.
        trusted_error: for a method that cuts, the error up to which each case can be trusted.
        stderr: for sampled values, the statistical part of `error`.
    """

    full: Array
    reduced: Array
    correction: Array
    error: Array
    method: str
    closed: bool
    record: Callable[[], dict[str, Any]]
    trusted_error: Array | None = None
    stderr: Array | None = None

    @classmethod
    def of(
        cls,
        found: Sequence[Values],
        cases: Sequence[Observables],
        closed: bool,
        record: Callable[[], dict[str, Any]],
    ) -> Solution:
        """From a method's values for each case, which are for operators of norm 1."""
        scales = np.array([[case.scale] for case in cases])
        reduced = scales * [values.reduced for values in found]
        correction = scales * [values.correction for values in found]
        error = scales * [values.error for values in found]
        method = str(found[0].how)
        return cls(reduced + correction, reduced, correction, error, method, closed, record)


Solver: TypeAlias = Callable[[bool], Solution]  # it takes whether to show its progress
