"""The gates of an OpenQASM 3 program: the standard ones, its own, and their modifiers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from openqasm3 import ast
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import schur

from circuit.processors._from_qiskit import QiskitReader
from circuit.processors._qasm3_numbers import Calculator, Values
from circuit.processors._read_circuit import Recorder
from circuit.processors._unitaries import (
    MAX_GATES,
    WIDEST_GATE,
    WIDEST_MATRIX,
    Placed,
    Unitary,
    require_a_small_definition,
)
from otoccore.expressions import as_sites
from otoccore.runtime import Array, LimitError

_STANDARD = (
    *("p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "id", "u1", "u2"),
    *("u3", "cx", "cy", "cz", "cp", "crx", "cry", "crz", "ch", "cu", "swap", "ccx", "cswap"),
    "sxdg",  # the standard library lacks it, but Cirq writes it
)
_ALIASES = {"CX": "cx", "phase": "p", "cphase": "cp"}
_FLIP = Unitary(1, np.array([[0, 1], [1, 0]], dtype=complex))
_BRANCH_CUT = 1e-12  # an eigenvalue this close to −1 has the phase π, and never −π
_PHASE_NOTE = (
    "a gate made of U is controlled or has a fractional power, so U's phase matters. It is read as "
    "in Qiskit; for the U of version 3.1, which is exp(iθ/2) times that, write OPENQASM 3.1"
)


def _no_phase(*angles: float) -> float:
    return 0.0


def _special_unitary_phase(*angles: float) -> float:
    """The standard library gives u2 and u3 the determinant 1."""
    return -sum(angles[-2:]) / 2


def _phase_of_version_3_1(theta: float, phi: float, lam: float) -> float:
    return theta / 2


@dataclass(frozen=True, eq=False)
class _Definition:
    """What a gate's name means.

    A gate that is built in is Qiskit's, from `make`, times exp(i `phase`). The program's own has a
    `body`, whose statements see the `constants` from the time of the definition.
    """

    name: str
    angles: Sequence[str]
    qubits: Sequence[str]
    make: Callable[..., Any] | None = None
    phase: Callable[..., float] = _no_phase
    body: Sequence[tuple[_Definition, Any]] = ()
    constants: Values = field(default_factory=dict)
    size: int = 1
    depth: int = 0
    holds_u: bool = False
    other_phase: bool = False  # whether it holds a gate whose phase is not Qiskit's


class _Call(NamedTuple):
    """A gate with its angles and modifiers. Controls commute with powers, and so stand apart."""

    definition: _Definition
    angles: tuple[float, ...]
    controls: tuple[int, ...] = ()  # the digit that each control qubit must have
    powers: tuple[float, ...] = ()  # in the order in which they are taken; the inverse is −1

    @property
    def qubits(self) -> int:
        return len(self.controls) + len(self.definition.qubits)

    @property
    def whole_power(self) -> int | None:
        """All its powers as one, if they are integers."""
        if all(power == int(power) for power in self.powers):
            return math.prod(map(int, self.powers))
        return None


def _built_in(name: str, sample: Any, phase: Callable[..., float] = _no_phase) -> _Definition:
    angles = [parameter.name for parameter in sample.params]
    qubits = [str(n) for n in range(sample.num_qubits)]
    return _Definition(
        name,
        angles,
        qubits,
        sample.base_class,
        phase,
        holds_u=name == "U",
        other_phase=phase is not _no_phase,
    )


def _power(matrix: Array, exponent: float) -> Array:
    """exp(ikH), where exp(iH) is the matrix and H has its eigenvalues in (−π, π]."""
    if exponent == -1:
        return matrix.conj().T
    triangle, vectors = schur(matrix, output="complex")
    phases = np.angle(triangle.diagonal())
    phases[phases < _BRANCH_CUT - np.pi] += 2 * np.pi
    return np.asarray((vectors * np.exp(1j * exponent * phases)) @ vectors.conj().T)


def _modified(matrix: Array, call: _Call) -> Array:
    for power in call.powers:
        matrix = _power(matrix, power)
    start = len(matrix) * int("".join(map(str, call.controls)) or "0", 2)
    block = slice(start, start + len(matrix))
    total = np.eye(2**call.qubits, dtype=complex)
    total[block, block] = matrix
    return total


def _is_revised(call: _Call) -> bool:
    """Whether Qiskit's importer may give another gate: it sorts arguments, and has other phases."""
    definition = call.definition
    is_fractional = call.whole_power is None
    if definition.other_phase and (call.controls or is_fractional):
        return True
    if definition.make is None:
        return list(definition.angles) != sorted(definition.angles)
    return is_fractional and any(abs(angle) >= math.pi for angle in call.angles)


def _on_all(gate: Unitary) -> Placed:
    return Placed(gate, tuple(range(1, gate.qubits + 1)))


class Gates:
    """The gates that a program has defined so far.

    Args:
        version: as its header gives it. From 3.1 on, U has another phase.
    """

    def __init__(self, version: str | None, calculator: Calculator, recorder: Recorder) -> None:
        self.calculator = calculator
        self.recorder = recorder
        self.new_phase = tuple(map(int, (version or "3").split("."))) >= (3, 1)
        self._samples = library.get_standard_gate_name_mapping()
        phase = _phase_of_version_3_1 if self.new_phase else _no_phase
        self._known = {
            "U": _built_in("U", self._samples["u"], phase),
            "gphase": _built_in("gphase", self._samples["global_phase"]),
        }
        self._standard: dict[str, _Definition] = {}
        self._made: dict[_Call, Unitary] = {}

    def include_standard_library(self) -> None:
        for name in (*_STANDARD, *_ALIASES):
            phase = _special_unitary_phase if name in ("u2", "u3") else _no_phase
            self._standard[name] = _built_in(name, self._samples[_ALIASES.get(name, name)], phase)

    def definition(self, statement: Any) -> _Definition:
        """That of the gate in a statement. The program's own wins over the standard library's."""
        name = "gphase" if isinstance(statement, ast.QuantumPhase) else statement.name.name
        if found := self._known.get(name) or self._standard.get(name):
            return found
        is_standard = name in (*_STANDARD, *_ALIASES)
        advice = 'include "stdgates.inc"' if is_standard else "define it before it is used"
        raise ValueError(f"the gate {name} is not defined; {advice}")

    def define(self, node: Any, constants: Values) -> None:
        name = node.name.name
        if name in self._known:
            raise ValueError(f"the gate {name} is defined twice; keep one")
        angles = [x.name for x in node.arguments]
        qubits = [x.name for x in node.qubits]
        if len({*angles, *qubits}) < len(angles) + len(qubits):
            raise ValueError(f"two arguments of the gate {name} have one name; rename one")
        body = []
        for statement in node.body:
            if isinstance(statement, ast.QuantumGate | ast.QuantumPhase):
                body.append((self.definition(statement), statement))
            elif isinstance(statement, ast.QuantumBarrier):
                self.recorder.inner_barriers = True
            else:
                raise ValueError(
                    f"the gate {name} holds a {type(statement).__name__}; write it as plain gates"
                )
        inner = [definition for definition, _ in body]
        self._known[name] = _Definition(
            name,
            angles,
            qubits,
            body=body,
            constants=dict(constants),
            size=sum(x.size for x in inner) or 1,
            depth=1 + max((x.depth for x in inner), default=0),
            holds_u=any(x.holds_u for x in inner),
            other_phase=any(x.other_phase for x in inner),
        )

    def _call(self, definition: _Definition, statement: Any, values: Values) -> _Call:
        is_phase = isinstance(statement, ast.QuantumPhase)
        if not is_phase and statement.duration is not None:
            raise ValueError(f"the gate {definition.name} has a duration; remove it")
        written = [statement.argument] if is_phase else statement.arguments
        if len(written) != len(definition.angles):
            raise ValueError(
                f"the gate {definition.name} takes {len(definition.angles)} angles, got "
                f"{len(written)}"
            )
        angles = tuple(float(self.calculator.value(x, values)) for x in written)
        controls: list[int] = []
        powers: list[float] = []
        for modifier in statement.modifiers:
            kind, argument = modifier.modifier.name, modifier.argument
            if kind in ("ctrl", "negctrl"):
                count = 1 if argument is None else self.calculator.integer(argument, values, 1)
                controls += [int(kind == "ctrl")] * as_sites(count, "the number of controls")
            else:
                powers.insert(0, -1 if kind == "inv" else self.calculator.value(argument, values))
        call = _Call(definition, angles, tuple(controls), tuple(powers))
        given = len(statement.qubits)
        if given != call.qubits and not (is_phase and given > call.qubits):
            raise ValueError(f"the gate {definition.name} takes {call.qubits} qubits, got {given}")
        if (controls or call.whole_power is None) and definition.holds_u and not self.new_phase:
            self.recorder.note(_PHASE_NOTE)
        return call

    def gate(self, statement: Any, values: Values) -> Unitary:
        """That of a statement. A `gphase` acts on its controls alone, whatever else it names."""
        definition = self.definition(statement)
        require_a_small_definition(definition.name, definition.size, definition.depth)
        return self._gate(self._call(definition, statement, values))

    def _gate(self, call: _Call) -> Unitary:
        if call not in self._made:
            gate = self._new_gate(call)
            require_a_small_definition(call.definition.name, gate.size, 0)
            self._made[call] = gate
        return self._made[call]

    def _new_gate(self, call: _Call) -> Unitary:
        name = call.definition.name
        repeats = math.prod(abs(power) for power in call.powers)
        if repeats > MAX_GATES:
            raise LimitError(f"a power of the gate {name} is past the limit of {MAX_GATES}")
        self.recorder.revised |= _is_revised(call)
        narrow = call.qubits <= WIDEST_GATE
        power = call.whole_power
        if call.definition.make is None and power in (1, -1):
            return Unitary(call.qubits, None, self._body(call), whole=narrow)
        if not narrow and power in (1, -1):
            return Unitary(call.qubits, None, self._with_many_controls(call), whole=False)
        repeated = None
        if power is not None and call.qubits > 2 and (call.definition.make is None or not narrow):
            once = self._gate(call._replace(powers=() if power > 0 else (-1,)))
            repeated = [_on_all(once)] * abs(power)
        if call.qubits <= WIDEST_MATRIX:
            bare = self._bare(call)
            size = max(1, math.ceil(repeats)) * bare.size  # its rounding grows as much
            return Unitary(call.qubits, _modified(bare.matrix, call), repeated, size=size)
        if repeated is None:
            raise LimitError(
                f"a fractional power of {name} needs its matrix on {call.qubits} qubits, and the "
                f"limit is {WIDEST_MATRIX}; write the power into the angles of its gates"
            )
        return Unitary(call.qubits, None, repeated, whole=False)

    def _bare(self, call: _Call) -> Unitary:
        """The gate without its modifiers."""
        definition = call.definition
        if definition.make is None:
            return self._gate(_Call(definition, call.angles))
        operator = Operator(definition.make(*call.angles))
        matrix = (operator.reverse_qargs() if definition.qubits else operator).data
        phase = np.exp(1j * definition.phase(*call.angles))
        return Unitary(len(definition.qubits), phase * matrix)

    def _body(self, call: _Call) -> Iterator[Placed]:
        """The statements of the program's own gate, each with the controls and the inverse."""
        definition = call.definition
        values = {**definition.constants, **dict(zip(definition.angles, call.angles, strict=True))}
        controls = tuple(range(1, len(call.controls) + 1))
        site_of = {name: n for n, name in enumerate(definition.qubits, len(controls) + 1)}
        inverse = (-1,) if call.whole_power == -1 else ()
        for inner, statement in definition.body[::-1] if inverse else definition.body:
            sites = tuple(site_of.get(_plain_name(x), 0) for x in statement.qubits)
            if 0 in sites or len(set(sites)) < len(sites):
                raise ValueError(
                    f"inside the gate {definition.name}, {inner.name} must act on different ones "
                    f"of its qubits {', '.join(definition.qubits)}, with no index"
                )
            part = self._call(inner, statement, values)
            part = part._replace(
                controls=call.controls + part.controls, powers=part.powers + inverse
            )
            yield Placed(self._gate(part), (controls + sites)[: part.qubits])

    def _with_many_controls(self, call: _Call) -> Iterator[Placed]:
        """Qiskit's synthesis of a gate that is built in, and then what its phase lacks."""
        definition = call.definition
        assert definition.make is not None
        sign = -1 if call.whole_power == -1 else 1
        controls = call.controls
        if definition.qubits:
            operation = definition.make(*call.angles)
            operation = operation.inverse() if sign < 0 else operation
        else:  # the last control is the target of a phase gate
            *others, digit = controls
            controls = tuple(others)
            operation = library.PhaseGate(sign * call.angles[0])
        flips = [] if definition.qubits or digit else [Placed(_FLIP, (call.qubits,))]
        state = "".join(map(str, reversed(controls)))
        operation = operation.control(len(controls), ctrl_state=state, annotated=False)
        gate = QiskitReader(self.recorder).gate(operation, f"the controlled {definition.name}")
        yield from [*flips, Placed(gate, _on_all(gate).sites[::-1]), *flips]
        if phase := sign * definition.phase(*call.angles):
            yield _on_all(self._gate(_Call(self._known["gphase"], (phase,), call.controls)))


def _plain_name(operand: Any) -> str:
    """Empty if it has an index."""
    return str(operand.name) if isinstance(operand, ast.Identifier) else ""
