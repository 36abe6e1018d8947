"""A study as it was written: its keys and parameters, with overrides, not yet evaluated."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from otoccore.expressions import MODES, RESERVED, declared_names, is_disorder, names_in
from otoccore.runtime import LimitError, Operator, TooLargeError, nearest
from otoclab._studies._text import decode_text, parse_toml
from otoclab._studies._values import (
    KEYS,
    NOT_OF_THE_WAY_BACK,
    YIELDING_KEYS,
    EachSite,
    NamedState,
    fold,
    key_of,
    move_up,
    normalised,
    other_spellings,
    parameter_value,
    plain_data,
)
from otoclab._studies._written_circuits import WrittenGates

BUILT_IN = (
    "qubit",
    "ising",
    "heisenberg",
    "kicked",
    "spin1",
    "transmons",
    "driven",
    "brickwork",
    "syk",
    "cavity",
)
_NESTED = ("cycle", "backward.")  # the keys that hold tables
_NO_EXPRESSIONS = ("convention", "lattice", "state", "ancilla.state")
_IN_TIME = re.compile(
    r"^(backward\.)?(drives\.|memory)|\]\.memory"
)  # the keys in which t is the time
MAX_FILE_BYTES = 2_000_000
_OPTIONS = (
    "max_bond",
    "max_strings",
    "bath",
    "tol",
    "dt",
    "points",
    "times",
    "samples",
    "normalised",
    "threshold",
)


@contextlib.contextmanager
def located(*places: str) -> Iterator[None]:
    """Puts the file and the key in front of any complaint about the input."""
    try:
        yield
    except (ValueError, TypeError, TooLargeError) as error:
        kinds = (LimitError, TooLargeError, ValueError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), ValueError)
        raise kind(": ".join([*places, str(error)])) from None


@dataclass(frozen=True)
class Spec:
    """Matrix files are already read, so a spec can be sent to another machine."""

    origin: str
    keys: dict[str, Any]
    parameters: dict[str, Any]
    state_left_out: bool = False  # whether the study as it was written has a state, and this not

    @property
    def operators(self) -> dict[str, Operator]:
        return {k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("operators.")}

    @property
    def drives(self) -> dict[str, str]:
        return {k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("drives.")}

    @property
    def of_gates(self) -> bool:
        """Whether it has a gate, or a cycle of them, in place of a model."""
        return any("gate" in table for table in [self.keys, *self.keys.get("cycle", ())])

    @property
    def noise(self) -> dict[str, Any]:
        return {k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("noise.")}

    def way_back(self) -> "Spec | None":
        """The study with the overrides of [backward], if it has any."""
        changes = {
            k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("backward.")
        }
        if not changes:
            return None
        own = {key: value for key, value in self.keys.items() if not key.startswith("backward.")}
        forward = replace(self, origin=f"{self.origin}, backward", keys=own)
        spec = forward.override(changes)
        parameters = spec.used_names(*spec.keys.keys() - set(NOT_OF_THE_WAY_BACK))
        keys = {key for key in spec.keys if key.partition(".")[0] not in NOT_OF_THE_WAY_BACK}
        for name in changes:
            is_key, key = spec.resolve(name)
            if key not in (keys if is_key else parameters):
                raise ValueError(
                    f"{spec.origin}: {name!r} is no part of the system, and the way back has only "
                    "that to change; set it above [backward]"
                )
        return spec

    @property
    def has_layers(self) -> bool:
        return "circuit" in self.keys or any("layer" in x for x in self.keys.get("cycle", ()))

    @property
    def written_gates(self) -> list[WrittenGates]:
        return [gates for piece in self.keys.get("cycle", ()) for gates in piece.get("layer", ())]

    @property
    def draws_gates(self) -> bool:
        """Whether a layer has Haar-random gates. Those are new at each use."""
        return any(
            x.name.lower() == "haar" and x.name not in self.operators for x in self.written_gates
        )

    @property
    def names_environments(self) -> bool:
        """Whether it says which bath each of its jumps feeds."""
        pieces = [piece for piece in self.keys.get("cycle", ()) if piece.get("jumps")]
        pieces += [x for x in self.keys.get("cycle", ()) if "layer" in x and self.noise]
        in_every_piece = bool(pieces) and all("environments" in piece for piece in pieces)
        return "environments" in self.keys or in_every_piece

    def record(self) -> dict[str, Any]:
        """Everything that determines the study, as plain data."""
        parameters = {
            name: plain_data(value.tolist() if getattr(value, "ndim", 0) > 1 else value)
            for name, value in self.parameters.items()
        }
        record = {key: plain_data(value) for key, value in self.keys.items()}
        if "circuit" in self.keys:
            record["circuit"] = self.keys["circuit"].record("two_qubit" in self.noise)
        return record | {"parameters": parameters}

    def used_names(self, *only: str) -> set[str]:
        """The names that the keys use, directly or through other parameters."""
        pending = [(key, value) for key, value in self.keys.items() if not only or key in only]
        pending = [item for item in pending if not item[0].startswith("drives.")]
        used: set[str] = set()
        seen: set[tuple[bool, str]] = set()  # a long cycle repeats its expressions
        drives = self.drives
        with located(self.origin):
            names = declared_names(self.parameters | dict.fromkeys(drives), self.operators)
        while pending:
            key, value = pending.pop()
            if key.startswith("backward.") and key_of(key.partition(".")[2]) in _NO_EXPRESSIONS:
                continue
            if key == "environments" or (key.startswith(_NESTED) and key.endswith(".environments")):
                continue  # its texts are no expressions
            if isinstance(value, list | tuple):
                pending += [(f"{key}[{index}]", item) for index, item in enumerate(value)]
            elif isinstance(value, dict) and key.startswith(_NESTED):
                pending += [(f"{key}.{name}", item) for name, item in value.items()]
            elif isinstance(value, WrittenGates):
                pending += [(key, angle) for angle in value.angles]
            elif isinstance(value, EachSite):
                pending.append((key, value.text))
            elif isinstance(value, NamedState):
                pending.append((value.kind, None if value.value == "inf" else value.value))
            elif isinstance(value, str) and key not in _NO_EXPRESSIONS:
                in_drive = bool(_IN_TIME.search(key))
                if (in_drive, value) in seen:
                    continue
                seen.add((in_drive, value))
                with located(self.origin, key):
                    new = names_in(value, names) - used - set(RESERVED)
                if in_drive:
                    new.discard("t")
                used |= new
                pending += [(f"drives.{name}", drives.get(name)) for name in new]
                pending += [(f"parameter {name}", self.parameters.get(name)) for name in new]
        return used

    def warn_of_an_idle_realisation(self) -> None:
        if "realisation" not in self.keys or self.draws_gates:
            return
        used = (self.parameters.get(name) for name in self.used_names())
        if not any(is_disorder(value, self.parameters) for value in used):
            warnings.warn(
                f"{self.origin}: realisation changes nothing, since the study has no disorder; use "
                'a parameter such as h = "uniform(-1, 1)", or leave it out',
                stacklevel=2,
            )

    def respelled(self) -> "Spec":
        """Renames a parameter that nothing uses, if one undefined name is its other spelling."""
        if not self.parameters:
            return self
        used = self.used_names()
        undefined = used - self.parameters.keys() - self.drives.keys()
        for name in sorted(self.parameters.keys() - used):
            twins = other_spellings(name, undefined)
            if len(twins) == 1:
                renamed = {twins[0] if k == name else k: v for k, v in self.parameters.items()}
                return replace(self, parameters=renamed).respelled()
        return self

    def resolve(self, name: str) -> tuple[bool, str]:
        """Whether `name` is a key (or else a parameter), and its proper spelling."""
        prefix, _, rest = name.strip().partition(".")
        explicit = fold(prefix) == "parameters" and bool(rest)
        name = rest if explicit else name.strip()
        key = None if explicit else key_of(name)
        if name in self.drives and not explicit:
            return True, f"drives.{name}"
        if key in YIELDING_KEYS and fold(name) in map(fold, self.used_names()):
            key = None
        if key and name in self.parameters and key not in YIELDING_KEYS:
            if name != key:
                return False, name
            raise ValueError(
                f"{self.origin}: {name!r} is both a key and a parameter; write "
                f"parameters.{name} for the parameter, or {name.upper()} for the key"
            )
        if key or name in self.parameters:
            return bool(key), key or name
        if name in self.used_names():
            return False, name
        return self._respelling(name, [] if explicit else [*self.drives, *self.operators])

    def _respelling(self, name: str, others: list[str]) -> tuple[bool, str]:
        """As `resolve`, for another spelling of a parameter, or of one of the `others`."""
        twins = other_spellings(name, [*self.parameters, *others])
        if len(twins) > 1:
            raise ValueError(
                f"{self.origin}: {name!r} could mean {' or '.join(map(repr, twins))}; spell it as "
                "the study does"
            )
        if twins and twins[0] in others:
            table = "drives" if twins[0] in self.drives else "operators"
            return True, f"{table}.{twins[0]}"
        return False, twins[0] if twins else name

    def override(self, overrides: Mapping[str, Any], read: dict[Any, Any] | None = None) -> "Spec":
        """A copy with keys or parameters replaced. Paths here are relative to where we are.

        Calls that share `read` hold each matrix once. Their values must outlive it.
        """
        read = {} if read is None else read
        keys = dict(self.keys)
        parameters = dict(self.parameters)
        changed = []
        spec = replace(self, keys=keys, parameters=parameters)
        if not overrides:
            return spec

        def rank(item: tuple[str, Any]) -> int:
            """Whether a name is in use depends on the expressions, so they are set first."""
            key = key_of(item[0])
            return 2 if key in YIELDING_KEYS else key is None

        for name, value in sorted(_flatten(overrides), key=rank):
            is_key, key = spec.resolve(name)
            place = (key, id(value))
            if is_key and place in read:
                keys[key] = read[place]
                continue
            with located(self.origin, f"setting {key}"):
                if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
                    value = parse_toml(f"value = {value}")["value"]
                if is_key:
                    keys[key] = read[place] = normalised(key, value, Path())
                else:
                    parameters[key] = parameter_value(value, Path())
                    changed.append(key)
        spec = spec.respelled()
        used = spec.used_names()
        for name in sorted(set(MODES) & spec.parameters.keys() - self.parameters.keys()):
            warnings.warn(
                f"{self.origin}: {name} is now a parameter, so {name}[i] is a number and no "
                "longer the built-in operator",
                stacklevel=2,
            )
        for name in changed:
            if name in spec.parameters and name not in used:
                hint = "did you mean 'sites'?" if name == "L" else nearest(name, [*KEYS, *used])
                raise ValueError(f"{self.origin}: {name!r} is set, but nothing uses it; {hint}")
        if keys.get("realisation") is not self.keys.get("realisation"):
            spec.warn_of_an_idle_realisation()
        return spec

    def with_the_papers_bath(self) -> "Spec":
        """Without memory, and without [backward]."""
        keys = {k: v for k, v in self.keys.items() if not k.startswith(("memory", "backward"))}
        if "cycle" in keys:
            keys["cycle"] = [{k: v for k, v in x.items() if k != "memory"} for x in keys["cycle"]]
        return replace(self, keys=keys)

    def without_state(self) -> "Spec":
        keys = {key: value for key, value in self.keys.items() if key != "state"}
        return replace(self, keys=keys, state_left_out=True)

    def without_named_state(self) -> "Spec":
        """For forecasts, which need not find a thermal or a steady state."""
        return self.without_state() if isinstance(self.keys.get("state"), NamedState) else self

    def resized(self, sites: int) -> "Spec":
        """The same study on another number of sites. Lists and a state's digits are cut to fit."""
        keys: dict[str, Any] = self.keys | {"sites": sites}
        keys.pop("grid", None)  # a part of a lattice is taken as a chain
        keys.pop("edges", None)
        keys.pop("lattice", None)
        length = sites + 1 if self.of_gates else sites  # a gate acts on its ancilla too
        if isinstance(keys.get("state"), str):
            keys["state"] = f"|{keys['state'][1:-1][:sites].ljust(sites, '0')}>"
        if isinstance(named := keys.get("state"), NamedState) and isinstance(named.value, list):
            keys["state"] = NamedState(named.kind, [*named.value, *[0] * sites][:sites])
        if isinstance(keys.get("dim"), list | tuple):
            keys["dim"] = keys["dim"][:length]
        lists = {
            k: _cut(v, length)
            for k, v in self.parameters.items()
            if isinstance(v, list | tuple | np.ndarray)
        }
        return replace(self, keys=keys, parameters=self.parameters | lists)


def _cut(table: Any, length: int) -> Any:
    return (
        [_cut(row, length) for row in table[:length]]
        if isinstance(table, list | tuple | np.ndarray)
        else table
    )


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Mapping)


def _flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        # "operators", "drives" and "noise" can also name a parameter, whose value is no table.
        is_table = isinstance(value, Mapping) or _is_list_of_tables(value)
        if fold(name) == "backward" and isinstance(value, Mapping):
            yield from ((f"backward.{key}", item) for key, item in _flatten(value))
        elif fold(name) in ("ancilla", "parameters") or (
            fold(name) in ("operators", "drives", "noise") and is_table
        ):
            if not isinstance(value, Mapping):
                raise ValueError(
                    f"{name} must be one table, written [{fold(name)}] in single brackets"
                )
            yield from ((f"{fold(name)}.{key}", item) for key, item in value.items())
        else:
            yield name, value


def built_in_text(name: str) -> str:
    return (
        resources.files("otoclab._studies").joinpath("built_in", f"{name}.toml").read_text("utf-8")
    )


def _read_text(source: str | os.PathLike[str]) -> str:
    if source in BUILT_IN[:2] or (source in BUILT_IN and not Path(source).is_file()):
        return built_in_text(str(source))
    path = Path(source)
    if not path.is_file():
        nearby = [str(other) for other in path.parent.glob("*.toml")]
        hint = nearest(str(source), [*BUILT_IN, *nearby])
        raise ValueError(f"no such study file, and no built-in study of that name; {hint}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise LimitError(
            f"the file is larger than the limit of {MAX_FILE_BYTES} bytes; "
            'give large operators as { file = "h.npy" }'
        )
    return decode_text(path.read_bytes())


def _origin(source: str | os.PathLike[str]) -> str:
    """The name for messages and results. Bytes that are not UTF-8 are written as escapes."""
    return os.fsencode(source).decode("utf-8", "backslashreplace")


def _misplaced(name: str) -> str:
    """The advice for `table.key`, if that is a key of the study itself; or else ""."""
    table, _, rest = name.partition(".")
    return move_up(rest, f"[{fold(table)}]") if key_of(rest) else ""


def _read_key(name: str, value: Any, folder: Path) -> tuple[str, Any]:
    key = key_of(name)
    if key is None:
        hint = nearest(
            name, [*KEYS, "ancilla", "operators", "drives", "noise", "backward", "parameters"]
        )
        raise ValueError(
            _misplaced(name) or f"unknown key {name!r}; {hint} (parameters go under [parameters])"
        )
    try:
        with located(key):
            return key, normalised(key, value, folder)
    except ValueError as error:
        if key in KEYS or not _misplaced(key):
            raise
        raise ValueError(f"{error}. Or else {_misplaced(key)}") from None


def _home_of(parameter: str) -> str:
    """Where an unused parameter may have been meant to stand."""
    if key_of(f"noise.{parameter}") in KEYS:
        return "for noise after each layer, put it under [noise]"
    if fold(parameter) == "seed":
        return "disorder is seeded by the key realisation, and sampling by the option --seed"
    if fold(parameter) in _OPTIONS:
        return f"it is an option of the command, as --{fold(parameter).replace('_', '-')}"
    return "use it in an expression, or remove it"


def read_spec(source: str | os.PathLike[str]) -> Spec:
    origin = _origin(source)
    folder = Path(source).parent
    keys: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    with located(origin):
        for name, value in _flatten(parse_toml(_read_text(source))):
            if fold(name).startswith("parameters."):
                parameter = name.partition(".")[2]
                with located(f"parameter {parameter}"):
                    parameters[parameter] = parameter_value(value, folder)
                continue
            key, value = _read_key(name, value, folder)
            if key in keys:
                raise ValueError(f"the key {key!r} is given twice, in different cases; keep one")
            keys[key] = value
    spec = Spec(origin, keys, parameters).respelled()
    used = spec.used_names()
    for name in sorted(spec.drives.keys() - used):
        if key_of(name):
            raise ValueError(f"{origin}: {move_up(name, '[drives]')}")
    for name in sorted(spec.parameters.keys() - used):
        message = (
            f"{origin}: {name!r} is under [parameters], where nothing uses it; "
            "move it above that line to make it a key of the study"
        )
        if key_of(name) in YIELDING_KEYS:
            warnings.warn(message, stacklevel=2)
        elif key_of(name):
            raise ValueError(message)
        else:
            warnings.warn(
                f"{origin}: nothing uses the parameter {name!r}; {_home_of(name)}", stacklevel=2
            )
    spec.warn_of_an_idle_realisation()
    return spec
