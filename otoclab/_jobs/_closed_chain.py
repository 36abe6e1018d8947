"""A study's chain, closed, and made longer at each end that has a bath."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from otoccore.expressions import EVEN, Drawn, fermion_parity, parity_operator
from otoccore.operators import Terms, as_matrix, largest_entry, localised, same, traceless
from otoccore.runtime import Operator
from otoclab._studies import Builder, Study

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
    jumps, others = (x.constant_model("calibrate").jumps for x in (study, at_another_rate))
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
    return Margins(added // 2, added - added // 2)


def _moved(disorder: Drawn, shift: int) -> Drawn:
    """The same draws, so many sites further along. The new sites have draws of their own."""
    return Drawn.of(lambda at: disorder.draw(tuple(n - shift for n in at)), len(disorder))


def _longer_hamiltonian(study: Study, margins: Margins) -> Operator:
    text = study.spec.keys["hamiltonian"]
    sites = study.scope.length + sum(margins)
    try:
        builder = Builder(study.spec.resized(sites))
        values = {
            name: _moved(value, margins.left) if isinstance(value, Drawn) else value
            for name, value in builder.scope.values.items()
        }
        return builder.operator("hamiltonian", text, scope=replace(builder.scope, values=values))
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


def _require_same_couplings(h: Operator, study: Study, margins: Margins) -> None:
    small = sp.csr_array(study.constant_model("calibrate").hamiltonian)
    allowed = _ROUNDING * largest_entry(as_matrix(h))
    if largest_entry(as_matrix(h) - _padded(small, study, margins)) <= allowed:
        raise ValueError("the Hamiltonian does not grow with the chain; write it as a sum over i")
    if study.scope.periodic:
        return  # the larger ring has lost the closing bond, as the warning says
    if any(largest_entry(traceless(x - small)) <= allowed for x in _own_parts(h, study, margins)):
        return
    advice = "write it without L"
    if margins.left:
        advice = (
            "write it without L, fixed sites or couplings that follow i; if they repeat, choose "
            "sites so that whole periods go on the left"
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


def longer_chain(study: Study, margins: Margins) -> list[Operator]:
    """The longer H, and the study's A and B, which keep their places in the study's part of it."""
    h = _longer_hamiltonian(study, margins)
    _require_same_couplings(h, study, margins)
    return [as_matrix(h), *(_observable(study, name, margins) for name in "ab")]
