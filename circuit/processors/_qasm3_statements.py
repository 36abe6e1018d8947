"""Reading OpenQASM 3, statement by statement, from the tree of the language's own parser."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import openqasm3
from openqasm3 import ast

from circuit.processors._from_qiskit import CONTROL_FLOW, RESET
from circuit.processors._qasm3_gates import Gates
from circuit.processors._qasm3_numbers import CONSTANTS, Calculator
from circuit.processors._read_circuit import ReadCircuit, Recorder
from circuit.processors._unitaries import Placed
from otoccore.expressions import as_sites
from otoccore.operators import Sites
from otoccore.runtime import LimitError

Qubits: TypeAlias = int | Sites  # the site of one qubit, or those of a register

_CONTROL_FLOW = (
    ast.BranchingStatement,
    ast.ForInLoop,
    ast.WhileLoop,
    ast.SwitchStatement,
    ast.Box,
)
_NUMBER_TYPES = (ast.IntType, ast.UintType, ast.FloatType, ast.AngleType, ast.BoolType)


def _as_register(qubits: Qubits) -> Sites:
    return (qubits,) if isinstance(qubits, int) else qubits


def _broadcast(operands: list[Qubits]) -> Iterator[Sites]:
    """The sites of each gate, where an operand may be a whole register."""
    sizes = {len(x) for x in operands if not isinstance(x, int)}
    if len(sizes) > 1:
        raise ValueError(f"its registers have the sizes {sorted(sizes)}; give them one size")
    for n in range(max(sizes, default=1)):
        sites = tuple(x if isinstance(x, int) else x[n] for x in operands)
        if len(set(sites)) < len(sites):
            raise ValueError("a gate names one qubit twice; give it different ones")
        yield sites


def _position(index: int, size: int) -> int:
    """A negative index counts from the end."""
    if not -size <= index < size:
        raise ValueError(f"the index {index} is outside a register of {size} qubits")
    return index % size


class _Program:
    """What a program has declared so far.

    Args:
        version: as its header gives it.
        physical: one more than the highest physical qubit that it names.
    """

    def __init__(self, version: str | None, physical: int) -> None:
        self.recorder = Recorder()
        self.calculator = Calculator()
        self.gates = Gates(version, self.calculator, self.recorder)
        self.physical = physical
        self.qubits = physical
        self.registers: dict[str, Qubits] = {}
        self.constants = dict(CONSTANTS)
        self.values = dict(CONSTANTS)  # of the constants and the variables
        self.types: dict[str, Any] = {}  # of the variables

    def run(self, node: Any, place: str) -> None:
        if getattr(node, "annotations", None):
            self.recorder.note("its annotations, which start with @, were ignored")
        match node:
            case ast.Include() if node.filename == "stdgates.inc":
                self.gates.include_standard_library()
            case ast.Include():
                raise ValueError(f"only stdgates.inc can be included; paste in {node.filename}")
            case ast.QubitDeclaration():
                self._declare_qubits(node)
            case ast.AliasStatement():
                self._alias(node)
            case ast.IODeclaration() if node.io_identifier.name == "input":
                raise ValueError(
                    f"the circuit has the unbound parameters {node.identifier.name}; declare each "
                    "as a const with its value, in place of an input"
                )
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() | ast.IODeclaration():
                self._declare_value(node, place)
            case ast.ClassicalAssignment():
                self._assign(node)
            case ast.QuantumGateDefinition():
                self.gates.define(node, self.constants)
            case ast.QuantumGate() | ast.QuantumPhase():
                gate = self.gates.gate(node, self.values)
                for sites in _broadcast([*map(self._operand, node.qubits)]):
                    self.recorder.gate(Placed(gate, sites[: gate.qubits]), place)
            case ast.QuantumBarrier():
                self.recorder.barrier(self._sites(node.qubits))
            case ast.DelayInstruction():
                self.recorder.delay(self._sites(node.qubits), place)
            case ast.QuantumMeasurementStatement():
                self.recorder.measure(self._sites([node.measure.qubit]), place)
                if node.target is not None:
                    self.values[self._variable(node.target)] = None
            case ast.QuantumReset():
                raise ValueError(f"this is {RESET}")
            case _ if isinstance(node, _CONTROL_FLOW):
                raise ValueError(f"this is {CONTROL_FLOW}")
            case _:
                raise ValueError(
                    f"a {type(node).__name__} is not supported; write the circuit as plain gates"
                )

    def _new_name(self, identifier: Any) -> str:
        name = str(identifier.name)
        if name in self.registers or name in self.values:
            raise ValueError(f"{name} is declared twice; rename one")
        return name

    def _declare_qubits(self, node: Any) -> None:
        if self.physical:
            raise ValueError("it declares qubits, and names physical ones such as $0; use one kind")
        size = 1 if node.size is None else self.calculator.integer(node.size, self.values, 1)
        first = self.qubits + 1
        self.qubits = as_sites(self.qubits + size, "the number of qubits")
        sites = first if node.size is None else tuple(range(first, first + size))
        self.registers[self._new_name(node.qubit)] = sites

    def _alias(self, node: Any) -> None:
        name = self._new_name(node.target)
        root = node.value
        while not isinstance(root, ast.Identifier):
            root = getattr(root, "collection", None) or getattr(root, "lhs", None)
            if root is None:
                raise ValueError(f"the alias {name} must name qubits or bits")
        if isinstance(self.types.get(root.name), ast.BitType):
            self.types[name] = self.types[root.name]
            self.values[name] = None
        else:
            self.registers[name] = self._operand(node.value)

    def _declare_value(self, node: Any, place: str) -> None:
        """Bits, durations and arrays get no value, so that a gate which needs one is refused."""
        name = self._new_name(node.identifier)
        given = getattr(node, "init_expression", None)
        value = None
        if isinstance(given, ast.QuantumMeasurement):
            self.recorder.measure(self._sites([given.qubit]), place)
        elif given is not None and isinstance(node.type, _NUMBER_TYPES):
            value = self.calculator.value(given, self.values)
            value = self.calculator.converted(value, node.type, self.values)
        self.values[name] = value
        if isinstance(node, ast.ConstantDeclaration):
            self.constants[name] = value
        else:
            self.types[name] = node.type

    def _variable(self, target: Any) -> str:
        name = str(target.name.name if isinstance(target, ast.IndexedIdentifier) else target.name)
        if name not in self.types:
            raise ValueError(f"{name} is not a variable; declare it first, without const")
        return name

    def _assign(self, node: Any) -> None:
        name = self._variable(node.lvalue)
        kind = self.types[name]
        if isinstance(node.lvalue, ast.IndexedIdentifier) or not isinstance(kind, _NUMBER_TYPES):
            self.values[name] = None
            return
        value = self.calculator.value(node.rvalue, self.values)
        if symbol := node.op.name.removesuffix("="):
            before = self.calculator.value(node.lvalue, self.values)
            value = self.calculator.combined(symbol, before, value)
        self.values[name] = self.calculator.converted(value, kind, self.values)

    def _sites(self, operands: list[Any]) -> Sites:
        """Those of all these operands. With none, it is every qubit."""
        if not operands:
            return tuple(range(1, self.qubits + 1))
        return tuple(site for x in operands for site in _as_register(self._operand(x)))

    def _operand(self, node: Any) -> Qubits:
        match node:
            case ast.Identifier() if node.name.startswith("$"):
                return int(node.name[1:]) + 1
            case ast.Identifier() if node.name in self.registers:
                return self.registers[node.name]
            case ast.IndexedIdentifier():
                qubits = self._operand(node.name)
                for index in node.indices:
                    qubits = self._indexed(qubits, index)
                return qubits
            case ast.IndexExpression():
                return self._indexed(self._operand(node.collection), node.index)
            case ast.Concatenation():
                sites = self._sites([node.lhs, node.rhs])
                if len(set(sites)) < len(sites):
                    raise ValueError("++ joins registers that share a qubit; join different ones")
                return sites
        raise ValueError(f"{openqasm3.dumps(node)[:60]} is not a qubit; declare it first")

    def _indexed(self, qubits: Qubits, index: Any) -> Qubits:
        if isinstance(qubits, int):
            raise ValueError("a single qubit takes no index; remove it")
        if isinstance(index, ast.DiscreteSet):
            return tuple(qubits[self._position(x, qubits)] for x in index.values)
        if len(index) != 1:
            raise ValueError("a register takes one index; write several qubits as q[{0, 2}]")
        (index,) = index
        if not isinstance(index, ast.RangeDefinition):
            return qubits[self._position(index, qubits)]
        step = 1 if index.step is None else self.calculator.integer(index.step, self.values)
        first, last = (0, len(qubits) - 1) if step > 0 else (len(qubits) - 1, 0)
        first = first if index.start is None else self._position(index.start, qubits)
        last = last if index.end is None else self._position(index.end, qubits)
        if not step or (last - first) * step < 0:
            raise ValueError("a range holds no qubit; write it as first:last or first:step:last")
        return tuple(qubits[n] for n in range(first, last + (1 if step > 0 else -1), step))

    def _position(self, node: Any, register: Sites) -> int:
        return _position(self.calculator.integer(node, self.values), len(register))


def _unexpected_token(error: BaseException) -> str:
    """The parser keeps the place in the exception behind its own."""
    causes = getattr(error.__cause__, "args", ())
    token = getattr(causes[0], "offendingToken", None) if causes else None
    return f"line {token.line}: unexpected {token.text!r}" if token else ""


def _parsed(text: str) -> Any:
    try:
        return openqasm3.parse(text)
    except RecursionError:
        raise LimitError("an expression is nested too deeply; split it into constants") from None
    except Exception as error:  # the parser lets some errors of its own code through
        cause = _unexpected_token(error) or str(error).strip("'\"") or "it has a syntax error"
        raise ValueError(f"it is not OpenQASM 3: {cause}") from None


def from_version_3(text: str) -> ReadCircuit:
    """From a text without comments. The physical qubit $q is site q + 1."""
    tree = _parsed(text)
    physical = max((int(x) + 1 for x in re.findall(r"\$([0-9]+)", text)), default=0)
    program = _Program(tree.version, physical and as_sites(physical, "the number of qubits"))
    for statement in tree.statements:
        place = f"line {statement.span.start_line}"
        try:
            program.run(statement, place)
        except RecursionError:
            raise LimitError(f"{place} is nested too deeply; split it into constants") from None
        except ValueError as error:
            kind = LimitError if isinstance(error, LimitError) else ValueError
            raise kind(f"{place}: {error}") from None
    program.recorder.revised |= program.calculator.rounded_up
    if program.calculator.lossy_division:
        program.recorder.note(program.calculator.lossy_division)
    if physical:
        program.recorder.note(
            f"the physical qubits $0 to ${physical - 1} are the sites 1 to {physical}. The file "
            "does not say where a transpiler put the circuit's own qubits; see its layout"
        )
    return program.recorder.circuit(program.qubits)
