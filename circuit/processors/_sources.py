"""`layers`: a cycle from a circuit of Qiskit or Cirq, or from an OpenQASM file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from circuit._cycle import Cycle
from circuit.processors._device import Device
from circuit.processors._from_cirq import from_cirq
from circuit.processors._from_openqasm import from_openqasm
from circuit.processors._from_qiskit import from_qiskit
from circuit.processors._noise import noise_kind
from circuit.processors._read_circuit import DELAY_NOTE, ReadCircuit
from otoccore.operators import is_a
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


def _from_file(path: Path) -> ReadCircuit:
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


def read_circuit(source: Any) -> ReadCircuit:
    """No library is loaded unless the source needs it."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source))
    if is_a(source, "qiskit.QuantumCircuit"):
        return from_qiskit(source)
    if is_a(source, "cirq.AbstractCircuit"):
        return from_cirq(source)
    raise TypeError(
        "the source must be a Qiskit or Cirq circuit, or the path of an OpenQASM file; got "
        f"{type(source).__name__}"
    )


def layers(
    source: Any,
    *,
    environments: str | Sequence[Label] = "shared",
    barriers: bool | None = None,
    noise: Any = None,
    **kinds: Any,
) -> Cycle:
    """A cycle of layers, from another library's circuit. Each layer is one unit of time.

    Qiskit's qubit q is site q + 1, and Cirq's qubits are taken in sorted order. Layers end at the
    barriers, if any stand between gates. Otherwise they are Cirq's moments, or each gate acts as
    early as it can. Final measurements are dropped, with a warning.

    Args:
        source: a `qiskit.QuantumCircuit`, a `cirq.Circuit`, or the path of an OpenQASM 2 or 3 file.
        environments: "shared", "site" or "separate"; it matters only to the scrambling bath.
        barriers: False ignores them. By default they end layers, with a warning if that leaves
            fewer; True gives the same layers without that warning.
        noise: a Qiskit `Target` or backend, for which the Qiskit circuit was transpiled. Each gate
            and delay then has the noise that Qiskit Aer gives it on that device.
        kinds: probabilities for each layer. With `depolarising`, each qubit is replaced by 1/2;
            with `dephasing` it gets a Z; with `damping` its digit 1 falls to 0; and with
            `two_qubit` the pair of each two-qubit gate is replaced by 1/4. That kind takes
            sub-circuits of three or more qubits apart, even if its probability is 0. Each is a
            number; or a list or a dictionary by site; or for `two_qubit`, a dictionary by pair.

    Returns:
        A `Cycle`, whose `period` is the number of layers.

    >>> import qiskit
    >>> bell = qiskit.QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> circuit.layers(bell, depolarising=0.01).layers
    [Layer(sites=2, gates=1, jumps=6), Layer(sites=2, gates=1, jumps=6)]
    """
    if barriers is not None and not isinstance(barriers, bool | np.bool_):
        raise TypeError(f"barriers must be True or False, got {barriers!r}")
    barriers = None if barriers is None else bool(barriers)
    two_qubit = "two_qubit" in map(noise_kind, kinds)
    read = read_circuit(source)
    listing = read.listing(barriers, two_qubit=two_qubit)
    if noise is None:
        cycle, notes = listing.cycle(kinds, environments), listing.notes
    elif kinds or read.in_moments:
        raise ValueError(
            "a device's noise is for a Qiskit circuit, and stands alone; leave out noise, or "
            + (" and ".join(kinds) or "write the circuit in Qiskit")
        )
    else:
        cycle = listing.on_device(Device(noise, listing.qubits), environments)
        notes = [note for note in read.notes if note != DELAY_NOTE]  # barriers change no noise
        if not any(model.labels for model in cycle.models):
            notes.append("the device lists no error and no relaxation for these gates")
    if isinstance(source, str | os.PathLike):
        cycle.file = Path(source).name
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return cycle
