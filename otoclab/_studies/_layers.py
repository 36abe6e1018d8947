"""The gates of a study's layers, on their sites."""

import math
import warnings
from collections.abc import Mapping, Sequence

from circuit.processors import GATE_NAMES, haar_gate, in_stages, named_gate
from otoccore.expressions import Scope, evaluate_number
from otoccore.operators import Sites, dense, is_diagonal, nearly_same
from otoccore.runtime import Array, LimitError, Operator, choice
from otoclab._studies._written_circuits import ONE_CLASS, WrittenGates

_HAAR = "haar"
_LARGEST_DRAW = 1024  # states


class LayerGates:
    """`operators` are the study's own. A name of theirs wins over a usual one."""

    def __init__(self, scope: Scope, operators: Mapping[str, Operator]) -> None:
        self.scope = scope
        self.operators = operators

    def _angle(self, text: str) -> float:
        angle = evaluate_number(text, self.scope)
        if angle.imag:
            raise ValueError(f"the angle {text} must be real")
        return angle.real

    def _fixed(self, written: WrittenGates) -> Array | None:
        """The matrix, or None for Haar-random gates."""
        name = written.name
        if name not in self.operators:
            name = choice("gate", name.lower(), [_HAAR, *GATE_NAMES, *self.operators])
        if name not in self.operators and name != _HAAR:
            return named_gate(name, [*map(self._angle, written.angles)])
        if written.angles:
            raise ValueError(f"the gate {name} takes no angles")
        return dense(self.operators[name]) if name in self.operators else None

    def _bonds(self, parity: str) -> list[Sites]:
        """(i, i + 1) for each odd i, or for each even one."""
        length = self.scope.length
        if self.scope.lattice:
            raise ValueError(
                f'on = "{parity}" is for the bonds of a chain; on a lattice, list the pairs, as '
                'in [[1, 2], [4, 5]], or name a class of edges, as in on = "class 1"'
            )
        last = length if self.scope.periodic and length > 1 else length - 1
        return [(i, i % length + 1) for i in range(1 if parity == "odd" else 2, last + 1, 2)]

    def _warn_of_a_lost_direction(self, gate: Array | None) -> None:
        """A Haar-random gate has no direction."""
        turned = self.scope.neighbours.turned
        if gate is None or not turned:
            return
        first, second = (self.scope.dims[site - 1] for site in turned[0])
        if first == second and len(gate) == first**2:
            swapped = gate.reshape((first,) * 4).transpose(1, 0, 3, 2).reshape(gate.shape)
            if nearly_same(gate, swapped):
                return
        warnings.warn(
            'a gate on "edges" is not symmetric, and takes each edge with its lower site first, so '
            f'it turns round the edge {list(turned[0])}. Write on = "directed" to keep each '
            "edge's direction",
            stacklevel=2,
        )

    def _classes(self, on: str) -> Sequence[Sequence[Sites]]:
        """Each class of the edges; or the one that has this number."""
        classes = self.scope.neighbours.classes
        if (one := ONE_CLASS.fullmatch(on)) is None:
            return classes
        if not 1 <= int(one[1]) <= len(classes):
            raise ValueError(
                f"there is no {on}: these edges fall into {len(classes)} classes, counted from 1"
            )
        return [classes[int(one[1]) - 1]]

    def _places(self, on: str | Sequence[Sites], gate: Array | None) -> Sequence[Sites]:
        if not isinstance(on, str):
            return on
        if on == "edges":
            self._warn_of_a_lost_direction(gate)
            return self.scope.edges
        if on.startswith("class"):
            return [edge for own in self._classes(on) for edge in own]
        if on == "directed":
            return self.scope.neighbours.directed
        each_site = [(site,) for site in range(1, self.scope.length + 1)]
        if on == "sites":
            return each_site
        if gate is not None and len(gate) in self.scope.dims:  # it acts on one site
            return each_site[::2] if on == "odd" else each_site[1::2]
        return self._bonds(on)

    def _drawn(self, sites: Sites, number: int) -> Array:
        dims = self.scope.dims
        size = math.prod(dims[site - 1] for site in sites if 1 <= site <= len(dims))
        if size > _LARGEST_DRAW:
            raise LimitError(f"the gate on {sites} is past the limit of {_LARGEST_DRAW} states")
        return haar_gate(size, f"{self.scope.realisation} {number} {sites}")

    def stages(self, layer: Sequence[WrittenGates], number: int) -> list[dict[Sites, Array]]:
        """Those of the layer with this number in the circuit, which seeds its random gates.

        Gates may share a site only if they are all diagonal, since their order is then no matter;
        or if they stand on "classes", which act in turn.
        """
        gates = []
        for written in layer:
            fixed = self._fixed(written)
            for sites in self._places(written.on, fixed):
                gates.append((sites, self._drawn(sites, number) if fixed is None else fixed))
        stages = in_stages(gates)
        is_ordered = [written.on for written in layer] == ["classes"]
        if len(stages) > 1 and not is_ordered and not all(is_diagonal(gate) for _, gate in gates):
            later = next(iter(stages[1]))
            earlier = next(sites for sites in stages[0] if set(sites) & set(later))
            raise ValueError(
                f"the gates on {earlier} and on {later} both act on site "
                f"{min(set(earlier) & set(later))}, and their order matters; put them in two layers"
            )
        return stages
