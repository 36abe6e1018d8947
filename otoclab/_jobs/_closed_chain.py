"""A study's chain, closed, and made longer at each end that has a bath."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import circuit
from otoccore.expressions import EVEN, Drawn, fermion_parity, parity_operator
from otoccore.operators import Sites, Terms, as_matrix, largest_entry, localised, same, traceless
from otoccore.runtime import Operator
from otoclab._studies import Builder, Study

_OF_THE_BATH = ("jumps", "environments", "noise.", "ancilla.", "memory")
_ROUNDING = 1e-12  # of H's largest entry; sums in another order differ by far less


class Margins(NamedTuple):
    """How many sites are added before the study's first, and after its last."""

    left: int
    right: int


def _own_sites(jump: Operator, study: Study) -> set[int]:
    """A jump that is odd in the fermions has a string of signs to one end, which does not count."""
    forms = [jump, jump @ parity_operator(study.scope).tocsr()] if study.has_odd_jumps else [jump]
    return set.intersection(*(set(localised(x, study.scope.dims)[0]) for x in forms))


def _sites_with_a_bath(study: Study, at_another_rate: Study) -> set[int]:
    """Those of the jumps that change with the rate."""
    jumps, others = (
        [jump for model in x.model.models for jump in model.jumps] for x in (study, at_another_rate)
    )
    fitted = (x for x in jumps if not any(same(x, other) for other in others))
    return {site for jump in fitted for site in _own_sites(sp.csr_array(jump), study)}


def margins_for(study: Study, at_another_rate: Study, sites: int) -> Margins:
    """Where the new sites go. Two ends share them, and the right one gets any that is left over."""
    own = study.scope.length
    added = sites - own
    if added < 1:
        raise ValueError(f"the closed chain needs more than the study's {own} sites")
    if study.scope.periodic:
        warnings.warn(
            f"{study.name}: a ring has no end for its bath to stand for. It is compared with a "
            f"larger ring, whose new sites lie between site {own} and site 1; for a boundary "
            "rate, set periodic = false",
            stacklevel=3,
        )
        return Margins(0, added)
    bathed = _sites_with_a_bath(study, at_another_rate)
    if not bathed & {1, own}:
        warnings.warn(
            f"{study.name}: no jump with the fitted rate acts on an end of the chain, so the new "
            f"sites go after site {own}; for a boundary rate, put a jump on site 1 or site L",
            stacklevel=3,
        )
    if 1 not in bathed or own == 1:
        return Margins(0, added)
    if own not in bathed:
        return Margins(added, 0)
    if added < 2:
        raise ValueError(
            f"there is a bath at each end, so the closed chain needs at least {own + 2} sites"
        )
    left = added // 2
    if isinstance(study.model, circuit.Cycle) and left > 1:
        left -= left % 2  # so that odd bonds stay odd
    return Margins(left, added - left)


def _moved(disorder: Drawn, shift: int) -> Drawn:
    """The same draws, so many sites further along. The new sites have draws of their own."""
    return Drawn.of(lambda at: disorder.draw(tuple(n - shift for n in at)), len(disorder))


def _without_a_bath(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if not key.startswith(_OF_THE_BATH)}


def _closed_system(study: Study, margins: Margins) -> circuit.Model | circuit.Cycle:
    """The study's model or cycle without its bath, and with these new sites."""
    sites = study.scope.length + sum(margins)
    spec = study.spec.resized(sites)
    keys = _without_a_bath(spec.keys)
    if "cycle" in keys:
        pieces = map(_without_a_bath, keys["cycle"])
        keys["cycle"] = [x if "layer" in x else {"hamiltonian": "0"} | x for x in pieces]
    keys["convention"] = study.model.convention
    try:
        builder = Builder(replace(spec, keys=keys))
        values = {
            name: _moved(value, margins.left) if isinstance(value, Drawn) else value
            for name, value in builder.scope.values.items()
        }
        builder.scope = replace(builder.scope, values=values)
        return builder.model(study.time)
    except ValueError as error:
        raise ValueError(
            f"calibrate cannot write the Hamiltonian on {sites} sites, so give formulas in i or "
            f"disorder in place of lists and whole matrices. The cause: {error}"
        ) from None


def _states_beside(study: Study, margins: Margins) -> tuple[int, int]:
    """How many states the new sites have, on the left and on the right."""
    site = study.scope.dims[0]  # a list of dimensions cannot be made longer
    return site**margins.left, site**margins.right


def _padded(x: Operator, study: Study, margins: Margins) -> Operator:
    before, after = map(sp.eye_array, _states_beside(study, margins))
    return sp.kron(sp.kron(before, x), after, "csr")


def _own_parts(h: Operator, study: Study, margins: Margins) -> Iterator[Operator]:
    """The ways to read off what the longer H holds on the study's own sites.

    A bond such as (1 − Z)(1 − Z) to a new site leaves a field on the old one, once it is multiplied
    out. So the new sites are also averaged over, and held in their first and their last level.
    """
    own = range(margins.left + 1, margins.left + study.scope.length + 1)
    before, after = _states_beside(study, margins)
    states = np.arange(h.shape[0]).reshape(before, study.dim, after)

    def block(matrix: Operator, left: int, right: int) -> Operator:
        rows = states[left, :, right]
        return sp.csr_array(matrix)[rows][:, rows]

    if isinstance(h, Terms):
        inside = [x for x in h.products if all(site in own for site in x.sites)]
        yield block(as_matrix(Terms(h.dims, inside)), 0, 0)
    whole = as_matrix(h)
    yield block(whole, 0, 0)
    yield block(whole, -1, -1)
    yield sum(block(whole, *place) for place in np.ndindex(before, after)) / (before * after)


class _Change(NamedTuple):
    """What the new sites have done to one piece of the time."""

    grows: bool
    keeps_its_own: bool


def _change_of_a_model(
    small: circuit.Model, large: circuit.Model, study: Study, margins: Margins
) -> _Change:
    h = large.terms.hamiltonian.constant if large.terms else large.hamiltonian
    own = sp.csr_array(small.hamiltonian)
    allowed = _ROUNDING * largest_entry(as_matrix(h))
    differences = (traceless(x - own) for x in _own_parts(h, study, margins))
    return _Change(
        grows=largest_entry(as_matrix(h) - _padded(own, study, margins)) > allowed,
        keeps_its_own=any(largest_entry(x) <= allowed for x in differences),
    )


def _change_of_a_layer(small: circuit.Layer, large: circuit.Layer, margins: Margins) -> _Change:
    def gates(layer: circuit.Layer, shift: int) -> list[tuple[Sites, bytes]]:
        each = (gate for stage in layer.stages for gate in stage.items())
        return [(tuple(n - shift for n in sites), u.tobytes()) for sites, u in each]

    own, longer = gates(small, 0), gates(large, margins.left)
    inside = [x for x in longer if min(x[0]) >= 1 and max(x[0]) <= len(small.dims)]
    return _Change(grows=len(longer) > len(inside), keeps_its_own=sorted(inside) == sorted(own))


def _pieces(system: circuit.Model | circuit.Cycle) -> list[Any]:
    return [x for x, _ in system.pieces] if isinstance(system, circuit.Cycle) else [system]


def _require_same_durations(system: circuit.Model | circuit.Cycle, study: Study) -> None:
    if not isinstance(system, circuit.Cycle) or not isinstance(study.model, circuit.Cycle):
        return
    if [time for _, time in system.pieces] != [time for _, time in study.model.pieces]:
        raise ValueError(
            "a duration changes with the number of sites, so the longer chain is another model; "
            "write it without L"
        )


def _require_same_couplings(
    system: circuit.Model | circuit.Cycle, study: Study, margins: Margins
) -> None:
    changes = []
    for small, large in dict.fromkeys(zip(_pieces(study.model), _pieces(system), strict=True)):
        if isinstance(small, circuit.Layer):
            changes.append(_change_of_a_layer(small, large, margins))
        else:
            changes.append(_change_of_a_model(small, large, study, margins))
    if not any(x.grows for x in changes):
        raise ValueError("the Hamiltonian does not grow with the chain; write it as a sum over i")
    if study.scope.periodic:
        return  # the larger ring has lost the closing bond, as the warning says
    if all(x.keeps_its_own for x in changes):
        return
    advice = "write it without L"
    if margins.left:
        advice = (
            "write it without L, fixed sites or couplings that follow i; if they repeat, choose "
            "sites so that whole periods go on the left. Haar-random gates follow their sites, so "
            "they need the bath on the right"
        )
    raise ValueError(
        f"with {margins.left} more sites on the left and {margins.right} on the right, the "
        f"Hamiltonian changes on the study's own sites, so it is another model; {advice}"
    )


def _observable(study: Study, name: str, margins: Margins) -> Operator:
    """A or B on its own sites. The string of an odd number of fermions covers the new ones."""
    padded = _padded(getattr(study, name), study, margins)
    text = study.spec.keys[name]
    if not margins.left or not isinstance(text, str):
        return padded
    if fermion_parity(text, study.scope, False) == EVEN:
        return padded
    raise ValueError(
        f"{name} is odd in the fermions, so calibrate cannot add sites on its left; put the bath "
        "at the right end alone, or use an even operator"
    )


def closed_chain(study: Study, margins: Margins) -> tuple[Any, Operator, Operator]:
    """The closed system, and the study's A and B, which keep their places in its own part of it."""
    system = _closed_system(study, margins)
    if any(margins):
        _require_same_durations(system, study)
        _require_same_couplings(system, study, margins)
    return system, _observable(study, "a", margins), _observable(study, "b", margins)
