"""How far each A is from B, and whether the model's couplings agree with that."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

import circuit
from otoccore.expressions import NO_PATH, named_sites
from otoccore.operators import Product, Sites, Terms, couples, is_diagonal, support
from otoccore.runtime import IntArray, Operator
from otoclab._studies import Study


def _without_string(product: Product) -> Sites:
    """A term's sites, less the Jordan–Wigner string between two fermions."""
    sites = product.sites
    moved = [site for site in sites if not is_diagonal(product.factors[site])]
    return tuple(moved) if len(moved) > 1 else sites


def _sites_of_b(study: Study) -> list[int]:
    written = study.spec.keys["b"]
    may_have_a_string = study.scope.use.fermions and isinstance(written, str)
    named = named_sites(written, study.scope) if may_have_a_string else []
    return named or support(study.as_written("b"), study.scope.dims)


def _along_the_chain(study: Study, places: IntArray, sources: list[int]) -> IntArray:
    """On a ring, which includes a gate's ancilla, it is the shorter way."""
    gaps = abs(places[:, None] - np.array(sources))
    if study.scope.periodic:
        ring = study.scope.length + 1 if study.gate else study.scope.length
        gaps = np.minimum(gaps, ring - gaps)
    return np.asarray(gaps.min(axis=1))


def distances(study: Study, placed: dict[int, Operator]) -> IntArray:
    """From the A of each index i to B's nearest site.

    On a lattice that is from the site i, or from A's nearest site if it does not act on i.
    """
    places = np.array(list(placed))
    sources = _sites_of_b(study)
    if not sources:
        return np.zeros_like(places)
    if study.scope.lattice is None:
        return _along_the_chain(study, places, sources)
    by_site = study.scope.lattice.distances(sources)
    found = []
    for place, a in placed.items():
        sites = support(a, study.scope.dims)
        if place <= len(by_site) and (place in sites or not sites):
            sites = [place]
        elif study.scope.use.fermions:  # those before its last may be a string
            sites = sites[-1:]
        reached = [by_site[site - 1] for site in sites if by_site[site - 1] != NO_PATH]
        found.append(min(reached, default=NO_PATH))
    return np.array(found)


def _couplings_of(study: Study, operator: Operator) -> Iterator[Sites]:
    dims = study.scope.dims
    if not isinstance(operator, Terms):
        pairs = itertools.combinations(range(1, len(dims) + 1), 2)
        yield from (pair for pair in pairs if couples(operator, dims, *pair))
    elif study.scope.use.fermions:
        yield from map(_without_string, operator.products)
    else:
        yield from operator.supports


def _couplings(study: Study) -> Iterator[Sites]:
    """The sites of each term of H, and of each gate."""
    system = study.model
    pieces = [x for x, _ in system.pieces] if isinstance(system, circuit.Cycle) else [system]
    for piece in dict.fromkeys(pieces):
        for operator in piece.hamiltonian_parts():
            yield from _couplings_of(study, operator)


def _are_neighbours(sites: Sites, edges: set[tuple[int, int]]) -> bool:
    """Whether edges among these sites join them all."""
    reached = [sites[0]]
    for site in reached:
        reached += [x for x in sites if x not in reached and (min(x, site), max(x, site)) in edges]
    return len(reached) == len(sites)


def distance_caution(study: Study) -> str:
    """What to say beside a velocity, if the model's couplings do not follow the distances.

    On a lattice that was given, further couplings are no fault if those of its edges are all there.
    """
    scope = study.scope
    if study.model is None or math.prod(scope.dims) != study.dim:
        return ""
    edges = set(scope.edges)
    couplings = [tuple(sorted(sites)) for sites in _couplings(study) if len(sites) > 1]
    stray = next((sites for sites in couplings if not _are_neighbours(sites, edges)), None)
    if stray is None:
        return ""
    found = f"caution: the model couples the sites {', '.join(map(str, stray))}, which are not"
    if scope.lattice is None:
        return (
            f"{found} neighbours on a chain, but the distances are a chain's. Give the study a "
            "grid or its edges, or periodic = true for a ring"
        )
    unused = edges - {pair for sites in couplings for pair in itertools.combinations(sites, 2)}
    if not unused:
        return ""
    return (
        f"{found} neighbours on its lattice, and leaves out the edge {min(unused)}. The distances "
        "are the lattice's; write the couplings with sum(…, edges)"
    )
