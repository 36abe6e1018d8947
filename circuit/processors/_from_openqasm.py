"""Reading the text of an OpenQASM file: its version, and version 2 through Qiskit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from circuit.processors._from_qiskit import from_qiskit
from circuit.processors._read_circuit import ReadCircuit
from circuit.processors._unitaries import require_a_small_definition, require_few_gates
from otoccore.expressions import as_sites
from otoccore.runtime import LimitError

MAX_BITS = 10**6  # classical ones in version 2, of which Qiskit builds each

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|(?P<open>\Z))", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s+(\w++)(?:(?!\bgate\b)[^{};])*+\{([^{}]*+)\}")


def _blanked(comment: re.Match[str]) -> str:
    if comment["open"] is not None:
        raise ValueError("a comment starts with /* and never ends; close it with */")
    return re.sub(r"[^\n]", " ", comment[0])


def _plain(text: str) -> str:
    """With one kind of line end, and blanks for comments, so that an error keeps its place."""
    return _COMMENT.sub(_blanked, re.sub(r"\r\n?", "\n", text))


def _registers(kind: str, text: str) -> dict[str, int]:
    declarations = re.findall(rf"\b{kind}\s+(\w+)\s*\[\s*([0-9]+)", text)
    sizes: dict[str, int] = {}
    for name, size in declarations:
        sizes[name] = max(int(size), sizes.get(name, 0))
    return sizes


def _require_small_definitions(text: str) -> None:
    """Of the gates that are used. Counting by name is quick, whatever their angles."""
    sizes: dict[str, int] = {}
    for name, body in _DEFINITION.findall(text):
        sizes[name] = sum(sizes.get(x, 1) for x in re.findall(r"(\w+)[^;]*;?", body)) or 1
    for name in re.findall(r"(\w+)[^;]*;?", _DEFINITION.sub("", text)):
        require_a_small_definition(name, sizes.get(name, 1), 0)


def _require_few_instructions(text: str, qubits: Mapping[str, int]) -> None:
    """An instruction on a whole register is one for each of its qubits."""
    count = 0
    for statement in _DEFINITION.sub("", text).split(";"):
        names = re.findall(r"\b(\w+)\b(?!\s*\[)", statement)
        if names and names[0] not in ("OPENQASM", "include", "qreg", "creg", "barrier"):
            count += max(qubits.get(name, 1) for name in names)
            require_few_gates(count)


def _require_a_small_file(text: str) -> None:
    """Before Qiskit builds its registers and instructions."""
    qubits = _registers("qreg", text)
    as_sites(sum(qubits.values()) or 1, "the number of qubits")
    if (bits := sum(_registers("creg", text).values())) > MAX_BITS:
        raise LimitError(
            f"it has {bits} classical bits, and the limit is {MAX_BITS}; make each creg only as "
            "large as its measurements need"
        )
    _require_few_instructions(text, qubits)
    _require_small_definitions(text)


def _version_2_circuit(text: str) -> Any:
    """Qiskit writes some gates that the standard library lacks. A file's own definition wins."""
    from qiskit import qasm2

    _require_a_small_file(text)
    defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", text))
    extra = [x for x in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if x.builtin and x.name not in defined]
    try:
        return qasm2.loads(text, include_path=(), custom_instructions=extra)
    except Exception as error:  # its gates' constructors have exceptions of their own
        cause = str(error).strip("'\"")
        raise ValueError(f"it is not OpenQASM 2: {cause}") from None


def _from_version_2(text: str) -> ReadCircuit:
    from qiskit import qasm2

    try:
        return from_qiskit(_version_2_circuit(text), by_name=True)
    except (qasm2.QASM2ParseError, ArithmeticError) as error:
        raise ValueError(f"an angle inside one of its gates has no value: {error}") from None


def from_openqasm(text: str) -> ReadCircuit:
    """A text with no header is read as version 3, in which the header is optional."""
    # Qiskit's parser does not end a comment at a lone CR.
    hides_lines = any("\r" in x.rstrip() for x in re.findall(r"//[^\n]*", text))
    text = _plain(text)
    if not text.strip():
        raise ValueError("the file is empty, so the circuit has no gates")
    if re.match(r"\s*OPENQASM\s+2", text) or "qelib1.inc" in text:
        return replace(_from_version_2(text), revised=hides_lines)
    from circuit.processors._qasm3_statements import from_version_3  # it loads the libraries

    return from_version_3(text)
