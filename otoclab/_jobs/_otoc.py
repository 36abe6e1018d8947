"""The front door: one OTOC of any system, by the fastest way that gives it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import circuit
from circuit.engines import circuit_in_state, circuit_values
from continuum.solving import Problem, Solution, require_the_same_pieces, solve
from otoccore.operators import Observables
from otoccore.runtime import (
    TIGHT_TOL,
    Array,
    Bath,
    Column,
    ComplexArray,
    OperatorLike,
    Quantity,
    RealArray,
    Result,
    Rows,
    across,
    as_bath,
    as_steps,
    as_times,
    as_tol,
    closed_record,
    curve_table,
    is_a_default,
)
from otoccore.stores import limits_among
from otoclab._studies import (
    Builder,
    Study,
    System,
    as_system_or_study,
    own_length,
    require_its_partner,
    sites_of,
    with_a_way_back,
)
from otoclab._workers import sampling_on


@dataclass(frozen=True, eq=False, repr=False)
class OTOC(Result):
    """One quantity at some times, from `otoc`.

    Attributes:
        value: complex, in the shape of `times`. A list for `a` puts an axis for it in front.
        error: an estimate, in the same shape. That of a sampled value is one standard error.
        times: as they were given.
        method: what ran.

    >>> print(otoclab.otoc("qubit", bath="echo").quantity)
    echo
    """

    value: ComplexArray
    error: RealArray
    times: RealArray
    method: str

    @property
    def quantity(self) -> Quantity:
        """What `value` is."""
        return Quantity.of(self.inputs)

    def rows(self) -> list[tuple[str, Array, Array]]:
        """(name, values, errors) for each A, with the times in one line."""
        names = self.inputs.get("rows", [self.quantity.column])
        values, errors = (x.reshape(len(names), -1) for x in (self.value, self.error))
        return list(zip(names, values, errors, strict=True))

    def table_rows(self) -> Rows:
        for name, values, errors in self.rows():
            label = {"a": name} if "rows" in self.inputs else {}
            for row in across({"time": self.times, "value": values, "error": errors}):
                yield label | row

    def summary(self) -> str:
        columns = [Column("time", self.times.ravel())]
        for name, values, errors in self.rows():
            columns += [Column(name, values, errors), Column("error", errors)]
        return f"{self.quantity}: {self.method}\n{curve_table(columns)}"


class Operators(NamedTuple):
    """Those of one call. Each case is [A, C], where C and D may be None."""

    cases: list[list[Any]]
    b: Any
    d: Any
    replicas: int
    state: Any


def solve_circuit(
    gate: circuit.Gate, x: Operators, steps: Array, backward: circuit.Gate | None, **settings: Any
) -> Solution:
    """The paper's circuit at these sorted depths. `settings` are those of `circuit_values`."""
    cases = [[y for y in case if y is not None] for case in x.cases]
    a, c = [*cases[0], None][:2]
    first = Observables.check(gate, a, x.b, c, x.d, x.replicas)
    first = circuit_in_state(gate, first, x.state, steps, settings["bath"], "auto")
    words = first.for_each(gate, cases)
    found = circuit_values(gate, words, steps, engine="auto", backward=backward, **settings)

    def record() -> dict[str, Any]:
        return gate.record | first.record() | ({"backward": backward.record} if backward else {})

    return Solution.of(found, words, gate.closed and backward is None, record)


def _is_a_list_of_operators(given: Any) -> bool:
    """A nested list of numbers is one matrix."""
    if not isinstance(given, list | tuple):
        return False
    return not any(isinstance(x, list | tuple | np.ndarray) and np.ndim(x) < 2 for x in given)


def _reader(system: System | Study) -> Callable[[str, Any], Any]:
    """It takes an operator's name and the operator, and evaluates that if it is text."""

    def read(name: str, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if isinstance(system, Study):
            return Builder(system.spec).operator(name, given, system.dim)
        dims = sites_of(system)
        return circuit.terms(given, len(dims), dim=dims)

    return read


def _with_the_studys(study: Study, given: dict[str, Any]) -> dict[str, Any]:
    """The study's own operators, replicas and state stand in for those that were not given."""
    for first, second in ("ac", "bd"):
        if given[first] is not None and given[second] is None:
            require_its_partner(study, first, second)
    own = {name: study.as_written(name) for name in "abcd"} | {"replicas": study.replicas}
    if isinstance(given["state"], str | Mapping):  # it may be a name, such as "ground"
        study = study.changed(state=given["state"])
        given = given | {"state": None}
    if given["state"] is None:
        own["state"] = study.state_as_written()
    return own | {name: value for name, value in given.items() if value is not None}


def _operators(system: System | Study, given: dict[str, Any]) -> Operators:
    if isinstance(system, Study):
        given = _with_the_studys(system, given)
    if given["a"] is None or given["b"] is None:
        raise ValueError('only a study has operators of its own; give a and b, as in "X3" and "Z1"')
    read = _reader(system)
    a_list = given["a"] if _is_a_list_of_operators(given["a"]) else [given["a"]]
    c_list = given["c"] if _is_a_list_of_operators(given["c"]) else [given["c"]] * len(a_list)
    if not a_list or len(c_list) != len(a_list):
        raise ValueError("a must hold at least one operator, and a list for c one for each of them")
    cases = [[read("a", a), read("c", c)] for a, c in zip(a_list, c_list, strict=True)]
    replicas = 2 if given["replicas"] is None else given["replicas"]
    return Operators(cases, read("b", given["b"]), read("d", given["d"]), replicas, given["state"])


def _on_drawn_circuits(gate: circuit.Gate, x: Operators, steps: Array, **sampling: Any) -> Solution:
    """Every case has the same samples."""
    word: Any = {"d": x.d, "replicas": x.replicas, "state": x.state, "states": True}
    found = [circuit.sample_otoc(gate, a, x.b, steps, c=c, **word, **sampling) for a, c in x.cases]
    mean = np.array([one.mean for one in found])
    error = np.array([one.stderr for one in found])
    inputs = found[0].inputs
    method = "drawn circuits on states"
    return Solution(mean, mean, 0 * mean, error, method, bool(inputs.get("closed")), lambda: inputs)


def _check_together(fixed_gate: bool, named: dict[str, Any]) -> None:
    given = {name for name, value in named.items() if value is not None and value is not False}
    if fixed_gate and "dt" in given:
        raise ValueError("a fixed gate has no time step Δt, and its times are steps; leave out dt")
    if not fixed_gate and "dt" not in given:
        return
    if keywords := " or ".join(limits_among(named)):
        raise ValueError(f"{keywords} gives the limit alone, with no dt or fixed gate")
    if "samples" in given and (others := given & {"backward", "normalised", "scheduler", "tol"}):
        raise ValueError(
            f"drawn circuits take no {' or '.join(sorted(others))}; leave that out, or leave out "
            "dt to sample the limit"
        )


def _with_its_times(
    system: System | Study, times: ArrayLike | None
) -> tuple[System | Study, Array]:
    if not isinstance(system, Study):
        return system, as_times(own_length(system) if times is None else times)
    wanted = as_times(system.time if times is None else times)
    if system.spec.draws_gates and wanted.max() > system.time:
        system = system.changed(time=float(wanted.max()))  # it keeps the earlier gates
    return system, wanted


def _both_ways(system: System | Study, way_back: Any) -> tuple[Any, Any]:
    """The model or the gate, and what its echo reverses if that is not itself."""
    if not isinstance(system, Study):
        return system, way_back
    return system.gate or system.model, system.backward if way_back is None else way_back


def _gate_and_steps(dynamics: Any, times: Array, dt: float | None) -> tuple[circuit.Gate, Array]:
    """Without a time step, the dynamics is a fixed gate and the times are its steps."""
    if dt is None:
        return dynamics, as_steps(times)
    return dynamics.gate(dt), as_steps([circuit.steps_for(time, dt) for time in times])


def otoc(
    system: Any,
    a: Any = None,
    b: OperatorLike | None = None,
    times: ArrayLike | None = None,
    *,
    bath: Bath = "scrambling",
    state: OperatorLike | None = None,
    c: Any = None,
    d: OperatorLike | None = None,
    replicas: int | None = None,
    normalised: bool = False,
    backward: Any = None,
    dt: float | None = None,
    tol: float = TIGHT_TOL,
    max_bond: int | None = None,
    max_strings: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> OTOC:
    """⟨A(t) B A(t) B⟩ for any system, with its error. It computes nothing else.

    Args:
        system: a `circuit.Model` or `circuit.Cycle`; a study, its name or its path; or a circuit of
            Qiskit, Cirq or OpenQASM. To add noise to such a circuit, use `circuit.layers`.
        a, b: operators, or text such as "X3", in which "Z[i]" is the sum over the sites. A list for
            `a` gives a row for each. A study has its own, and its own time, state, c, d and k.
        times: a number, or an array of any shape. A circuit has one unit for each layer, and by
            default runs to its end.
        bath: "scrambling", "echo", "reduced" or "fresh". With `dt` it may be a dimension d_E.
        state: a ket, a density matrix, text such as "++0-", or a list with one for each site.
        c, d: give ⟨A(t) B C(t) D⟩. A list for `c` has one for each A.
        replicas: the k of ⟨(A(t) B)ᵏ⟩, which is 2 by default.
        normalised: divides by the value with every A replaced by 1; or for the reduced OTOC, with
            every B.
        backward: for the echo, the system that is reversed, if that is not `system` itself. For a
            study it may be a table of overrides, such as {"J": 1.02}.
        dt: runs the paper's circuit with this time step, in place of its limit.
        tol: the error to aim for, for operators of norm 1. Missing it gives an `AccuracyWarning`.
            For a bath with memory, the default is 1e-6.
        max_bond: selects matrix products with at most this bond, for a long open chain.
        max_strings: selects Pauli strings, at most so many, for any graph of qubits. Without it,
            strings are used if they can all be kept and that is fastest.
        samples, seed: draws the noise up to so many times, on state vectors, and stops early if a
            `tol` that you give is met. With `dt` and a finite bath, it draws so many circuits.
        scheduler: a Dask scheduler's address, a `Client` or a cluster, which draws the samples.
        progress: whether to draw a bar on a terminal.

    Returns:
        An `OTOC`, with `.value`, `.error`, `.quantity` and `.method`.

    >>> from math import pi
    >>> model = circuit.Model(circuit.terms("Z1*Z2", 2), [circuit.terms("0.5*Z2", 2)])
    >>> otoclab.otoc(model, ["X1", "Z1"], "X2", pi / 4, bath="echo").value.real.round(4)
    array([-0.4559,  0.4559])
    """
    system, way_back = with_a_way_back(as_system_or_study(system), backward)
    x = _operators(system, {"a": a, "b": b, "c": c, "d": d, "replicas": replicas, "state": state})
    long_enough, wanted = _with_its_times(system, times)
    dynamics, way_back = _both_ways(long_enough, way_back)
    ends = np.unique(wanted)
    bath = as_bath(bath)
    fixed_gate = isinstance(dynamics, circuit.Gate)
    sampling = sampling_on(scheduler, samples, seed)
    limits = limits_among({"max_bond": max_bond, "max_strings": max_strings})
    named = {"dt": dt, **limits, "samples": samples, "seed": sampling and sampling.seed}
    given: dict[str, Any] = {name: value for name, value in named.items() if value is not None}
    given |= {"normalised": True} if normalised else {}
    others = {"backward": way_back, "scheduler": scheduler, "tol": not is_a_default(tol)}
    _check_together(fixed_gate, given | others)

    tol = as_tol(tol, any(getattr(way, "has_memory", False) for way in (dynamics, way_back)))
    settings: Any = {"bath": bath, "tol": tol, "normalised": normalised, "wants_reduced": False}
    if fixed_gate or dt is not None:
        gate, steps = _gate_and_steps(dynamics, ends, dt)
        depths, of_each_time = np.unique(steps, return_inverse=True)
        if sampling is None:
            if way_back is not None and dt is not None:
                require_the_same_pieces(dynamics, way_back)
                way_back = way_back.gate(dt)
            found = solve_circuit(gate, x, depths, way_back, progress=progress, **settings)
        else:
            drawn: Any = {"samples": samples, "seed": sampling.seed, "progress": progress}
            found = _on_drawn_circuits(gate, x, depths, bath=bath, **drawn)
        found = found._replace(full=found.full[:, of_each_time], error=found.error[:, of_each_time])
    else:
        word: Any = {"d": x.d, "replicas": x.replicas, "state": x.state, **limits}
        word |= {"backward": way_back, "sampling": sampling}
        found = solve(Problem.of(dynamics, x.cases, x.b, ends, **word, **settings), progress)

    inputs = found.record() | closed_record(found.closed) | given
    inputs |= {"replicas": int(x.replicas), "bath": bath, "tol": float(tol)}
    value, error = (rows[:, np.searchsorted(ends, wanted)] for rows in (found.full, found.error))
    if _is_a_list_of_operators(a):
        inputs["rows"] = [y if isinstance(y, str) else f"a[{n}]" for n, y in enumerate(a)]
    else:
        value, error = np.asarray(value[0]), np.asarray(error[0])
    result = OTOC(value, error, wanted, found.method, inputs=inputs)
    if not isinstance(system, Study):
        return result
    replaced = {"a": a, "b": b, "c": c, "d": d, "state": state, "replicas": replicas}
    if not isinstance(backward, Mapping | None):
        replaced |= {key: True for key in system.spec.keys if key.startswith("backward.")}
    return _stamped(system, result, replaced)


def _stamped(study: Study, result: OTOC, replaced: dict[str, Any]) -> OTOC:
    """The result with its study among its inputs, less the keys that the call has replaced."""
    stamped = study.stamp(result)
    record = {key: x for key, x in stamped.inputs["study"].items() if replaced.get(key) is None}
    record |= {key: x for key, x in replaced.items() if isinstance(x, str)}
    if replaced["state"] is not None and "state" not in record:
        record["state"] = {"given": True}
    return replace(stamped, inputs=stamped.inputs | {"study": record})
