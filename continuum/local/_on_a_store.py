"""From a model and a word to their values by matrix products. Every refusal comes first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from circuit import Cycle, Layer, Model
from continuum.local._nodes import angle_to_resolve
from continuum.local._on_terms import models_of
from continuum.local._refinement import TRUSTED_ERROR, refined
from continuum.local._runs import Request, Run, mean_of_b_side, means_of_a_side, run_chain
from continuum.local._schedule import Effort, Schedule, require_few_steps
from continuum.local._word import State, Word
from otoccore.drives import DrivenTerms
from otoccore.methods import require_a_normalisation
from otoccore.operators import describe
from otoccore.runtime import (
    ENTRY_BYTES,
    Array,
    Bath,
    LimitError,
    as_bath,
    one_core,
    progress_bar,
    real,
    require_memory,
    warn_if_missed,
    whole,
)
from otoccore.stores.matrix_products import four_trace_bytes

_WIDEST_WINDOW = 200  # sites that a front is taken to reach, in forecasts
_MOST_STATE_BITS = 1800  # a state's coefficients have the norm √D, which must be a float


class ChainValues(NamedTuple):
    """With the axes (case, time), at the user's scale. `sizes` bound the values of each case."""

    full: Array
    reduced: Array
    error: Array
    sizes: Array
    method: str
    closed: bool


def _require_one_bath(system: Model | Cycle) -> None:
    labels = {label for model in models_of(system) for label in model.labels}
    if len(labels) > 1:
        raise ValueError(
            "max_bond gives the scrambling bath's formula, which is for one shared bath and not "
            "for separate environments; leave those out, or use bath='echo', which does not "
            "depend on them"
        )


def _require_few_nodes(request: Request) -> None:
    parts = request.open_parts(request.schedule.outputs[-1])
    angle = sum(angle_to_resolve(part, request.word.longest_strings) for part in parts)
    require_few_steps(angle, "nodes for the scrambling bath's integral")


def _require_room(request: Request, bond: int) -> None:
    dims = request.schedule.dims
    bond = min(bond, math.prod(dims))
    tensor = ENTRY_BYTES * float(max(dims) * bond) ** 2
    sites = len(dims) if request.closing_fills_the_chain else min(len(dims), _WIDEST_WINDOW)
    held = tensor * (4 * sites + 6 * max(dims) ** 2)
    if request.has_an_integral:
        states = max(*dims, request.schedule.widest_jump)
        held += four_trace_bytes(bond, states)
    what = "the scrambling bath, at χ⁴," if request.has_an_integral else "the matrix products"
    require_memory(what, held, "use a smaller max_bond")
    if request.closing_fills_the_chain and sum(map(math.log2, dims)) > _MOST_STATE_BITS:
        raise LimitError(
            f"with a state or with decay, max_bond takes up to {_MOST_STATE_BITS} qubits; use a "
            "shorter chain"
        )


def _values(request: Request, bond: int, tol: float, progress: bool) -> tuple[ChainValues, str]:
    """And what would cure a large error."""

    def compute(effort: Effort) -> Run:
        with progress_bar(progress, f"bond {effort.bond}") as advance:
            if request.has_an_integral:
                return run_chain(request, effort, advance)
            with one_core():  # BLAS's threads only slow matrices of this size
                return run_chain(request, effort, advance)

    found = refined(compute, bond, tol, request.schedule)
    sizes = request.sizes
    full, reduced, error = (sizes[:, None] * x for x in (found.full, found.reduced, found.error))
    method = f"matrix products, bond {found.effort.bond}"
    return ChainValues(full, reduced, error, sizes, method, request.schedule.closed), found.remedy


def _with_its_reach(found: ChainValues, times: Array, remedy: str) -> ChainValues:
    """If an error is too large, it warns, and adds a line to `method`."""
    errors = np.nan_to_num(found.error / np.where(found.sizes, found.sizes, 1)[:, None], nan=np.inf)
    trusted = np.maximum.accumulate(errors.max(axis=0)) <= TRUSTED_ERROR
    if trusted.all():
        warn_if_missed(errors, TRUSTED_ERROR, remedy)  # for a caller that reports errors itself
        return found
    if trusted.any():
        reach = f"the curve can be trusted up to t = {times[trusted][-1]:g}"
        cure = f"Later times need {remedy}"
    else:
        reach = "the curve can be trusted at none of these times"
        cure = f"They need {remedy}"
    reason = f"with max_bond that stands in for tol, and {reach}. {cure}"
    warn_if_missed(errors, TRUSTED_ERROR, reason, stacklevel=5)
    return found._replace(method=f"{found.method}\ncaution: {reach}")


def chain_requests(
    system: Model | Cycle,
    words: Sequence[Word],
    times: Array,
    bath: Bath,
    normalised: bool = False,
    wants_reduced: bool = True,
) -> list[Request]:
    """One for each word. It refuses what matrix products cannot give at any bond."""
    if (bath := as_bath(bath)) not in ("infinite", "echo", "reduced"):
        cause = "fresh ancillas" if bath == "fresh" else "a finite bath"
        raise ValueError(
            f"max_bond cannot give {cause}; use a short chain without max_bond. It gives only "
            "the quantities with the bath 'echo', 'reduced' or 'scrambling'"
        )
    schedule = Schedule(system, times)
    requests = [Request(schedule, x, bath, normalised, wants_reduced) for x in words]
    for request in requests:
        if request.has_an_integral:
            _require_one_bath(system)
            _require_few_nodes(request)
        if request.divides_out_a:
            for mean, size in zip(means_of_a_side(request.word), request.word.a_sizes, strict=True):
                require_a_normalisation(mean, 1e-12 * size, "B")
        elif normalised:
            require_a_normalisation(mean_of_b_side(request.word), 1e-12 * request.word.b_size)
    return requests


def chain_values(
    system: Model | Cycle,
    words: Sequence[tuple[float, Word]],
    times: Array,
    *,
    bath: Bath,
    max_bond: int,
    tol: float,
    normalised: bool = False,
    wants_reduced: bool = True,
    progress: bool = False,
) -> ChainValues:
    """A sum of words with weights, at these sorted times. It warns where that cannot be trusted."""
    bond = whole("max_bond", max_bond, 2)
    tol = real("tol", tol, positive=True)
    unweighted = [word for _, word in words]
    requests = chain_requests(system, unweighted, times, bath, normalised, wants_reduced)
    for request in requests:
        _require_room(request, bond)

    share = tol / sum(abs(weight) for weight, _ in words)
    parts, remedies = zip(*(_values(x, bond, share, progress) for x in requests), strict=True)
    weights = np.array([weight for weight, _ in words])
    found = parts[-1]._replace(
        full=np.tensordot(weights, [x.full for x in parts], 1),
        reduced=np.tensordot(weights, [x.reduced for x in parts], 1),
        error=np.tensordot(abs(weights), [x.error for x in parts], 1),
        sizes=np.abs(weights).max() * parts[-1].sizes,  # those of the largest term
    )
    return _with_its_reach(found, times, remedies[-1])


def _operator_record(operator: DrivenTerms) -> list[dict[str, Any]]:
    return [part.record() for part in operator.parts]


def _system_record(system: Model | Cycle | Layer) -> dict[str, Any]:
    """What a saved result keeps of a system, from its terms alone."""
    if isinstance(system, Layer):
        return system.record
    if isinstance(system, Cycle):
        return {"cycle": [_system_record(x) | {"duration": time} for x, time in system.pieces]}
    assert system.terms is not None
    return {
        "hamiltonian": _operator_record(system.terms.hamiltonian),
        "jumps": [*map(_operator_record, system.terms.jumps)],
        "convention": system.convention,
    }


def chain_inputs(model: Model | Cycle, operators: dict[str, Any], state: State) -> dict[str, Any]:
    """What a saved result keeps of a call."""
    inputs = _system_record(model) | {k: x.record() for k, x in operators.items() if x is not None}
    if state:
        inputs["state"] = [describe(x / len(x)) for x in state.values()]
    return inputs
