"""A study, evaluated: the model, the observables and the time."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import circuit
import continuum
from continuum.solving import Problem, refuse_beside_memory
from otoccore.expressions import Scope, is_disorder
from otoccore.methods import require_an_echo
from otoccore.operators import Observables, as_matrix, has_a_matrix, site_factors
from otoccore.runtime import Array, Bath, Operator, Result, as_steps, choice, real, whole
from otoccore.stores import limits_among
from otoclab._studies._builder import Builder
from otoclab._studies._spec import Spec, located, read_spec

R = TypeVar("R", bound=Result)

_NEXT_SITE = re.compile(r"\[\s*i\s*\+\s*1\s*\]")
_OF_THE_LATTICE = re.compile(r"\b(edges|directed|dist)\b")


@dataclass(frozen=True, eq=False)
class Study:
    """A model or a gate, with its observables. `otoclab.study` makes one.

    Attributes:
        model, time: the `circuit.Model` or `circuit.Cycle`, and the final time.
        gate, steps: in a gate study, whose `model` is None and whose `time` is its steps.
        a, b, c, d: operators of shape (D, D); `c` and `d` are None unless they are given.
            Each matrix is built when it is first read.
        replicas: k.
        sites: None if every operator is a matrix.
        state: a ket of shape (D, 1), a density matrix, or None for infinite temperature.
        draws: each disordered parameter's value on every site; or, if it has several indices, a
            row [i, j, …, value] for each draw.
        backward: the model or the gate that its echo reverses, if it has a [backward].
        notes: what was done to the operators as they were written.

    >>> chain = otoclab.study("ising", sites=3)
    >>> chain.model.dim, chain.time
    (8, 5.0)
    """

    name: str
    model: Any
    a: Operator = field(repr=False)
    b: Operator = field(repr=False)
    c: Operator | None = field(repr=False)
    d: Operator | None = field(repr=False)
    time: float
    replicas: int
    sites: int | None
    spec: Spec = field(repr=False)
    gate: circuit.Gate | None = None
    steps: int | None = None
    state: Array | None = field(default=None, repr=False)
    scope: Scope = field(default_factory=Scope, repr=False)
    notes: tuple[str, ...] = ()
    has_odd_jumps: bool = field(default=False, repr=False)  # in the fermions
    written_state: Any = field(default=None, repr=False)  # site by site, or as a call gave it
    backward: Any = field(default=None, repr=False)

    @property
    def dim(self) -> int:
        return int(self.as_written("a").shape[0])

    @property
    def several_baths(self) -> bool:
        """Whether the model's jumps feed more than one environment."""
        return self.model is not None and self.model.several_baths

    @property
    def has_memory(self) -> bool:
        return self.model is not None and any(
            x and x.has_memory for x in (self.model, self.backward)
        )

    def check_bath(self, bath: Bath, max_bond: int | None = None, **limits: int) -> None:
        """Refuses what its memory or its way back cannot stand beside."""
        if self.backward is not None:
            require_an_echo(bath, self.replicas)
        if self.has_memory:
            refuse_beside_memory(bath, {"max_bond": max_bond, **limits})

    def require_the_papers_bath(self, what: str) -> None:
        """For a job that needs no memory and an exact reversal."""
        if self.backward is not None:
            raise ValueError(
                f"{self.name}: {what} takes no [backward]; leave it out, or use run or lightcone "
                "with --bath echo"
            )
        if self.model is not None:
            self.model.require_no_memory(f"{self.name}: {what}")

    def as_written(self, name: str) -> Any:
        """The operator "a", "b", "c" or "d": as `circuit.Terms` if it has them."""
        return vars(self)[choice("operator", name, [*"abcd"])]

    def product_state(self) -> list[Array] | None:
        """A state for each site, as a store needs it; or None at infinite temperature."""
        if "state" not in self.spec.keys:
            return None
        if kets := Builder(self.spec).product_state():
            return kets
        if has_a_matrix(self.scope.dims):
            with located(self.name, "state"):
                return [x @ x.conj().T for x in site_factors(self.state, self.scope.dims)]
        raise ValueError(
            f'{self.name}: state: so many sites need a product state, such as "0101", "++0-" or '
            "{ levels = […] }; or leave it out, for infinite temperature"
        )

    def state_as_written(self) -> Any:
        """The state: site by site if it was given so and the model has terms; or else whole."""
        if self.written_state is not None or "state" not in self.spec.keys:
            return self.written_state
        return self.state if has_a_matrix(self.scope.dims) else self.product_state()

    def problem(self, times: Array, cases: Any = None, **options: Any) -> Problem:
        """The study's correlator in the limit. `cases` replaces its own [A] or [A, C]."""
        a, b, c, d = map(self.as_written, "abcd")
        options = {"d": d, "replicas": self.replicas, "state": self.state_as_written()} | options
        options.setdefault("backward", self.backward)
        return Problem.of(self.model_for("the limit"), cases or [[a, c]], b, times, **options)

    @property
    def draws(self) -> dict[str, list[Any]]:
        given = self.spec.parameters
        values = cast(Any, self.scope.values)
        drawn = [name for name in given if is_disorder(given[name], given)]

        def plain(x: complex) -> Any:
            return str(x) if x.imag else x.real

        tables = {name: getattr(values[name], "others", {}) for name in drawn}
        return {
            name: [[*k, plain(v)] for k, v in table.items()] or [*map(plain, values[name])]
            for name, table in tables.items()
        }

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that make a correlator this study's."""
        state = {} if self.state is None else {"state": self.state}
        return {"c": self.c, "d": self.d, "replicas": self.replicas} | state

    @property
    def observables(self) -> Observables:
        """Without the state."""
        plain = Observables.check(None, self.a, self.b, self.c, self.d, self.replicas)
        return plain.in_state(None, self.gate or self.model_for("this"))

    def model_for(self, what: str) -> circuit.Model | circuit.Cycle:
        if self.model is None:
            raise ValueError(no_time_step(self.name, what))
        return cast(circuit.Model | circuit.Cycle, self.model)

    def constant_model(self, what: str) -> circuit.Model:
        if not (model := self.model_for(what)).constant:
            raise ValueError(
                f"{self.name}: {what} needs a model that is constant in time; for a drive or a "
                "cycle use converge, validate, run, lightcone or sweep"
            )
        return cast(circuit.Model, model)

    def gate_at(self, dt: float | None) -> circuit.Gate:
        """The study's own gate, or else its model's at this time step."""
        return self.gate or self.model_for("a time step").gate(dt or 0.0)

    def backward_at(self, dt: float | None) -> circuit.Gate | None:
        """As `gate_at`, for the way back."""
        if self.backward is None or self.gate:
            return cast(circuit.Gate | None, self.backward)
        return cast(circuit.Gate, self.backward.gate(dt or 0.0))

    def changed(self, **overrides: Any) -> Study:
        """The study with these keys or parameters replaced."""
        return build(self.spec.override(overrides))

    def stamp(self, result: R) -> R:
        """The result, with this study among its inputs."""
        inputs: dict[str, Any] = {"study": {"name": self.name, **self.spec.record()}}
        inputs |= {"draws": self.draws} if self.draws else {}
        inputs |= self.model.origin if isinstance(self.model, circuit.Cycle) else {}
        inputs |= {"notes": list(self.notes)} if self.notes else {}
        return replace(result, inputs=inputs | result.inputs)

    def converge(self, **options: Any) -> continuum.Convergence:
        """`continuum.converge` on this study, with the same keyword arguments."""
        model = self.model_for("converge")
        self.require_the_papers_bath("converge, which runs the circuit,")
        if limits_among(options):  # it is refused, and must build no matrix first
            return continuum.converge(model, None, None, self.time, **options)
        options = options | self.options
        return self.stamp(continuum.converge(model, self.a, self.b, self.time, **options))


class _BuiltOnUse:
    """A field that may be set to terms, or to a function, and is read as the matrix."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, study: Study, value: Any) -> None:
        vars(study)[self.name] = value

    def __get__(self, study: Study | None, owner: type) -> Any:
        if study is None:
            return self
        key = f"built {self.name}"
        if key not in vars(study):
            given = vars(study)[self.name]
            with located(study.name):
                vars(study)[key] = given() if isinstance(given, partial) else as_matrix(given)
        return vars(study)[key]


for _name in ("a", "b", "c", "d", "state"):
    setattr(Study, _name, _BuiltOnUse(_name))

StudyLike: TypeAlias = Study | str | os.PathLike[str]


def no_time_step(name: str, what: str) -> str:
    return (
        f"{name}: {what} needs a Hamiltonian. A fixed gate has no time step Δt, and so no limit "
        "Δt → 0; use run, lightcone, depth or validate, or sweep with --job run"
    )


def _warn_of_idle_pair_noise(spec: Spec, model: Any) -> None:
    if "two_qubit" not in spec.noise or not isinstance(model, circuit.Cycle):
        return
    if not any(len(sites) == 2 for x in model.layers for stage in x.stages for sites in stage):
        warnings.warn(
            f"{spec.origin}: two_qubit adds no noise, since no gate acts on two sites; use "
            "depolarising, or leave it out",
            stacklevel=4,
        )


def _warn_of_a_chain_on_a_lattice(spec: Spec, scope: Scope, model: Any) -> None:
    written = spec.keys.get("hamiltonian")
    if scope.lattice is None or not isinstance(written, str) or model.terms is None:
        return
    if not _NEXT_SITE.search(written) or _OF_THE_LATTICE.search(written):
        return
    joined = {sites for part in model.terms.hamiltonian.parts for sites in part.supports}
    by_number = {(site, site + 1) for site in range(1, scope.length)}
    if (joined & by_number) - set(scope.lattice.edges):
        warnings.warn(
            f"{spec.origin}: the hamiltonian joins i to i+1, which is the site with the next "
            "number, and does not use the lattice's edges; for those write sum(Z[i]*Z[j], edges)",
            stacklevel=4,
        )


def _way_back(spec: Spec, time: float, dim: int) -> Any:
    if (changed := spec.way_back()) is None:
        return None
    return Builder(changed).gate(dim) if spec.of_gates else Builder(changed).model(time)


def build(spec: Spec) -> Study:
    builder = Builder(spec)
    sites = builder.sites
    keys = spec.keys
    with located(spec.origin, "replicas"):
        replicas = whole("replicas", builder.number("replicas")) if "replicas" in keys else 2
    model = None
    gate = None
    steps = None
    if spec.of_gates:
        with located(spec.origin, "steps"):
            steps = int(as_steps(whole("steps", builder.number("steps"), 0)))
        time = float(steps)
        dim = builder.operator("a", keys["a"]).shape[0]
        gate = builder.gate(dim)
    else:
        with located(spec.origin, "time"):
            given = builder.number("time") if "time" in keys else len(builder.listing.layers)
            time = real("time", given)
        model = builder.model(time)
        dim = model.dim
    a, b, c, d = (builder.operator(key, keys[key], dim) if key in keys else None for key in "abcd")
    builder.fermions.warn_of_crossed_spins()
    builder.warn_of_hot_bosons()
    _warn_of_idle_pair_noise(spec, model)
    _warn_of_a_chain_on_a_lattice(spec, builder.scope, model)
    of_circuit = builder.listing.notes if "circuit" in keys else ()
    notes = (*of_circuit, *builder.fermions.notes())
    rest = (gate, steps, builder.state(dim, model), builder.scope, notes)
    return Study(
        spec.origin,
        model,
        a,
        b,
        c,
        d,
        time,
        replicas,
        sites,
        spec,
        *rest,
        bool(builder.fermions.odd_jumps),
        builder.product_state() if model and model.site_dims == builder.scope.dims else None,
        _way_back(spec, time, dim),
    )


def study(name_or_path: str | os.PathLike[str], /, **overrides: Any) -> Study:
    """Reads a study.

    Args:
        name_or_path: a TOML file, or the name of a built-in study, such as "qubit" or "ising".
        overrides: new values for its keys or its parameters.

    Returns:
        A `Study`.

    >>> otoclab.study("qubit", gamma=0.5).converge().verdict
    'converged'
    """
    return build(read_spec(name_or_path).override(overrides))


def as_study(given: StudyLike) -> Study:
    return given if isinstance(given, Study) else study(given)
