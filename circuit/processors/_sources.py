"""`layers`: a cycle from a circuit of Qiskit or Cirq, or from an OpenQASM file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from circuit._cycle import Cycle
from circuit.processors._from_cirq import from_cirq
from circuit.processors._from_qiskit import from_openqasm, from_qiskit
from circuit.processors._listing import Listing
from otoccore.runtime import Label, LimitError

MAX_FILE_BYTES = 10**7


def _text_of(path: Path) -> str:
    if not os.path.isfile(path):
        raise ValueError("there is no such file; give the path of an OpenQASM file")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise LimitError(f"the file is larger than the limit of {MAX_FILE_BYTES} bytes")
    data = path.read_bytes()
    is_utf_16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if is_utf_16 else "utf-8-sig", "replace")


def _from_file(path: Path) -> Listing:
    name = str(path)[:200]
    try:
        return from_openqasm(_text_of(path))
    except ImportError as error:
        raise ValueError(
            f"{name}: reading OpenQASM needs the extra named circuits; install it with pip install "
            f"'otoclab[circuits]', or '.[circuits]' in a clone ({error})"
        ) from None
    except ValueError as error:
        kind = LimitError if isinstance(error, LimitError) else ValueError
        raise kind(f"{name}: {error}") from None


def read_circuit(source: Any) -> Listing:
    """No library is loaded unless the source needs it."""
    classes = {f"{x.__module__.partition('.')[0]}.{x.__name__}" for x in type(source).__mro__}
    if isinstance(source, str | os.PathLike):
        listing = _from_file(Path(source))
    elif "qiskit.QuantumCircuit" in classes:
        listing = from_qiskit(source)
    elif "cirq.AbstractCircuit" in classes:
        listing = from_cirq(source)
    else:
        raise TypeError(
            "the source must be a Qiskit or Cirq circuit, or the path of an OpenQASM file; got "
            f"{type(source).__name__}"
        )
    if not listing.layers:
        raise ValueError("the circuit has no gates")
    return listing


def layers(source: Any, *, environments: str | Sequence[Label] = "shared", **noise: float) -> Cycle:
    """A cycle of layers, from another library's circuit. Each layer is one unit of time.

    Qiskit's qubit q is site q + 1, and Cirq's qubits are taken in sorted order. Layers end at the
    barriers, if any stand between gates. Otherwise they are Cirq's moments, or each gate acts as
    early as it can. Final measurements are dropped, with a warning.

    Args:
        source: a `qiskit.QuantumCircuit`, a `cirq.Circuit`, or the path of an OpenQASM 2 or 3 file.
        environments: "shared", "site" or "separate"; it matters only to the scrambling bath.
        noise: probabilities for each layer. With `depolarising`, each qubit is replaced by 1/2;
            with `dephasing` it gets a Z; with `damping` its digit 1 falls to 0; and with
            `two_qubit` the pair of each two-qubit gate is replaced by 1/4.

    Returns:
        A `Cycle`, whose `period` is the number of layers.

    >>> import qiskit
    >>> bell = qiskit.QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> circuit.layers(bell, depolarising=0.01).layers
    [Layer(sites=2, gates=1, jumps=6), Layer(sites=2, gates=1, jumps=6)]
    """
    listing = read_circuit(source)
    cycle = listing.cycle(noise, environments)
    for note in listing.notes:
        warnings.warn(note, stacklevel=2)
    return cycle
