"""`pauli` and `terms`: an operator from an expression; and `lattice`, for its sites."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otoccore.expressions._evaluate import evaluate_operator
from otoccore.expressions._lattice import Lattice, as_grid, as_lattice, count_sites, sites_in
from otoccore.expressions._parameters import (
    declared_names,
    is_disorder,
    names_needed,
    with_parameters,
)
from otoccore.expressions._products import LARGEST_SITE
from otoccore.expressions._scope import (
    RESERVED,
    Scope,
    as_local_dim,
    as_periodic,
    as_sites,
    checked_operators,
)
from otoccore.expressions._syntax import ExpressionError, names_in
from otoccore.expressions._unit_cells import as_lattice_name
from otoccore.operators import Terms, require_a_matrix
from otoccore.runtime import NotGiven, Operator, nearest, whole

_QUBIT = NotGiven(2)
_UNSET = {
    "periodic": False,
    "dim": _QUBIT,
    "operators": None,
    "grid": None,
    "edges": None,
    "lattice": None,
}


def _scope_for(
    function: str, expression: str, sites: Any, settings: dict[str, Any], parameters: dict[str, Any]
) -> Scope:
    """From the arguments of `pauli` or `terms`."""
    given = parameters | {k: v for k, v in settings.items() if v is not _UNSET[k]}
    own = settings["operators"] if isinstance(settings["operators"], Mapping) else {}
    realisation = 0
    with contextlib.suppress(ExpressionError):  # it is reported later, with its parameter's name
        names = declared_names(given, own)
        used = names_in(expression, names)
        for _ in given:
            used |= {
                name for key in used & given.keys() for name in names_needed(given[key], names)
            }
        # A keyword that the expression uses is a parameter, whatever it is called.
        parameters = {k: v for k, v in given.items() if k in used or k not in settings}
        settings = settings | {k: _UNSET[k] for k in used & settings.keys()}
        drawn = any(is_disorder(given[name], given) for name in used & given.keys())
        for name in sorted(parameters.keys() - used - ({"realisation"} if drawn else set())):
            hint = nearest(name, [*used - set(RESERVED), *settings])
            warnings.warn(f"{function} does not use the keyword {name!r}; {hint}", stacklevel=3)
        if drawn and "realisation" not in used:
            realisation = whole("realisation", parameters.get("realisation", 0), 0)
    if sites is None:
        sites = count_sites(settings["grid"], settings["lattice"])
    sites = as_sites(sites)
    periodic = as_periodic(settings["periodic"])
    scope = Scope(
        sites,
        periodic=periodic,
        dim=as_local_dim(settings["dim"], sites),
        realisation=realisation,
        lattice=as_lattice(
            sites, settings["grid"], settings["edges"], periodic, settings["lattice"]
        ),
    )
    own = checked_operators(
        {} if settings["operators"] is None else settings["operators"], scope, parameters
    )
    return replace(with_parameters(scope, parameters), operators=own)


def pauli(
    expression: str,
    sites: int | None = None,
    *,
    periodic: Any = False,
    dim: Any = _QUBIT,
    operators: Any = None,
    grid: Any = None,
    edges: Any = None,
    lattice: Any = None,
    **parameters: Any,
) -> Operator:
    """The sparse matrix of an expression on a chain, with site 1 as the leftmost factor.

    Args:
        expression: such as "Z[i]*Z[i+1] + h[i]*X[i] + g*sum(Z[i]*Z[j]/abs(i-j), i<j)". A term
            with a bare i is summed over every site where it fits, and L is the last site.
        sites: the length of the chain, up to 20. A `grid` needs none.
        periodic: whether an index with i or j wraps around. It closes each direction of a grid.
        dim: the dimension of one site, or a list of them. Sx, Sy, Sz, Sp and Sm are the spin
            (dim − 1)/2, and A, Ad and N a boson. On qubits, C and Cd are fermions, and Chi the
            2L Majoranas.
        operators: your own matrices by name, each (dim, dim) or of the whole system's shape.
        grid, edges: a lattice, as (rows, columns) numbered row by row, or as pairs of sites. It
            sets the meaning of "sum(…, edges)", "sum(…, directed)" and "dist(i, j)".
        lattice: a name as in `lattice`, and `grid` then counts its unit cells; or a `Lattice`.
        parameters: numbers, lists, tables, expressions in each other, or "uniform(low, high)" and
            "normal(mean, width)", which are seeded by the keyword `realisation`.

    Returns:
        A complex sparse array of shape (dim**sites, dim**sites).

    >>> circuit.pauli("Z[i]*Z[i+1] + h[i]*Z[i]", sites=2, h=[0.5, 0]).diagonal().real
    array([ 1.5, -0.5, -1.5,  0.5])
    """
    settings = dict(zip(_UNSET, (periodic, dim, operators, grid, edges, lattice), strict=True))
    scope = _scope_for("pauli", expression, sites, settings, parameters)
    require_a_matrix(scope.dims)
    return evaluate_operator(expression, scope)


def terms(
    expression: str,
    sites: int | None = None,
    *,
    periodic: Any = False,
    dim: Any = _QUBIT,
    operators: Any = None,
    grid: Any = None,
    edges: Any = None,
    lattice: Any = None,
    **parameters: Any,
) -> Terms:
    """What `pauli` gives, kept as small matrices on sites. It takes up to 10,000 of them.

    Args:
        expression, sites, periodic, dim, operators, grid, edges, lattice, parameters: as in
            `pauli`.

    Returns:
        `Terms`, which go wherever an operator goes. `.tocsr()` is their matrix.

    >>> circuit.terms("sum(Z[i]*Z[j], edges)", grid=(2, 2)).supports
    ((1, 2), (1, 3), (2, 4), (3, 4))
    """
    settings = dict(zip(_UNSET, (periodic, dim, operators, grid, edges, lattice), strict=True))
    scope = _scope_for("terms", expression, sites, settings, parameters)
    found = evaluate_operator(expression, scope, keep_terms=True)
    if not isinstance(found, Terms):
        raise ValueError(
            "this expression cannot be kept as terms: it has an operator on the whole system, a "
            f"site of more than {LARGEST_SITE} states, or a product of long sums; use pauli"
        )
    return found


def lattice(name: str, grid: Any, *, periodic: bool = False) -> Lattice:
    """A named lattice, with its edges in classes that can each be a layer of gates.

    Args:
        name: "square" or "triangular", whose unit cell is one site; "honeycomb", with two;
            "kagome", with three; or "heavy-hex", with five.
        grid: the rows and the columns of the cells. Sites are numbered cell by cell, and the cells
            row by row.
        periodic: whether it closes in each direction.

    Returns:
        A `Lattice`, with `.sites`, `.edges` and `.classes`.

    >>> hexagons = circuit.lattice("heavy-hex", (2, 2))
    >>> hexagons.sites, len(hexagons.edges), len(hexagons.classes)
    (20, 20, 3)
    """
    grid = as_grid(grid)
    as_sites(sites_in(grid, name), "the number of sites")
    return Lattice.of_grid(grid, as_periodic(periodic), as_lattice_name(name))
