"""The rules of the layout, and that the evidence comes from code that the formula does not use."""

import ast
import collections
import functools
import graphlib
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest
from support import X, Y, Z, chain

import circuit
import continuum
import otoclab
from circuit.engines import ENGINES
from otoccore.runtime import forcing

ROOT = Path(__file__).parent.parent
PACKAGES = ["otoccore", "circuit", "continuum", "otoclab"]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
# Each of these may import only itself and those before it.
MACHINERY = (
    "runtime",
    "operators",
    "drives",
    "expressions",
    "numerics",
    "kernels",
    "local",
    "evolution",
    "vectors",
    "time",
    "stores",
    "methods",
)
ALLOWED = {
    f"otoccore.{folder}": tuple(f"otoccore.{x}" for x in MACHINERY[: n + 1])
    for n, folder in enumerate(MACHINERY)
}


@functools.cache
def nodes_of(text):
    return list(ast.walk(ast.parse(text)))


def imported(text):
    """Our own modules that a file imports, inside its functions too."""
    for node in nodes_of(text):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parts = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [p if {p, f"{p}.__init__"} & SOURCES.keys() else node.module for p in parts]
        for name in names:
            if name.split(".")[0] in PACKAGES:
                yield name if name in SOURCES else f"{name}.__init__"


def broken_rules(sources):
    graph = {name: set(imported(text)) for name, text in sources.items()}
    for name, targets in graph.items():
        for target in targets:
            folder, _, file = target.rpartition(".")
            if PACKAGES.index(target.split(".")[0]) > PACKAGES.index(name.split(".")[0]):
                yield f"upwards: {name} imports {target}"
            if file != "__init__" and not name.startswith(f"{folder}."):
                yield f"private: {name} imports {target}"
            if not target.startswith(ALLOWED.get(".".join(name.split(".")[:2]), "")):
                yield f"room: {name} imports {target}"
        nodes = nodes_of(sources[name])
        own = {n.name for n in nodes if isinstance(n, ast.ClassDef)} | {"self", "cls"}
        for node in nodes:
            hidden = (
                isinstance(node, ast.Attribute)
                and node.attr[0] == "_" != node.attr[-1]
                and node.attr != "_replace"
            )
            if hidden and ast.unparse(node.value) not in {*own, "super()", "os"}:
                yield f"attribute: {name} reads {ast.unparse(node)}"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield f"circle: {error.args[1]}"


def test_the_import_rules_hold():
    assert list(broken_rules(SOURCES)) == []


@pytest.mark.parametrize(
    ("module", "line", "rule"),
    [
        ("circuit._model", "import continuum", "upwards"),
        ("continuum._otoc", "from circuit._model import Model", "private"),
        ("otoccore.evolution._paths", "from otoccore.methods import Job", "room"),
        ("circuit._gate", "def f():\n    from circuit._model import Model", "circle"),
        ("continuum._otoc", "model._jumps", "attribute"),
    ],
)
def test_a_broken_rule_is_found(module, line, rule):
    planted = SOURCES | {module: f"{SOURCES[module]}\n{line}"}
    assert any(found.startswith(rule) for found in broken_rules(planted))


def test_no_folder_is_crowded_or_holds_one_file():
    sizes = collections.Counter(x.rpartition(".")[0] for x in SOURCES if "__" not in x)
    del sizes["otoclab"]  # it holds folders
    assert 2 <= min(sizes.values()) <= max(sizes.values()) <= 16


def test_files_share_a_name_only_if_they_do_one_job():
    names = collections.Counter(name.rpartition(".")[2] for name in SOURCES)
    shared = {name for name, count in names.items() if count > 1}
    assert shared == {"__init__", "_otoc", "_moments", "_shadowing"}


def test_an_import_loads_no_plotting_command_line_or_compiler_library():
    command = [sys.executable, "-c", "import sys, otoclab; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert set(PACKAGES) <= set(loaded)
    assert {"matplotlib", "typer", "rich", "tqdm", "numba", "distributed"}.isdisjoint(loaded)
    assert {"qiskit", "cirq", "openqasm3"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    ("hidden", "package"),
    [("circuit", "continuum"), ("circuit", "otoclab"), ("continuum", "otoclab")],
)
def test_a_users_file_that_hides_a_package_is_named(hidden, package):
    Path(f"{hidden}.py").write_text("")
    Path("script.py").write_text(f"import {package}")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert f"{hidden}.py hides otoclab's package" in done.stderr
    assert "rename it" in done.stderr


def test_the_version_is_the_projects():
    assert (
        otoclab.__version__
        == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    )


def functions_run_by(call):
    seen, previous = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: seen.add((frame.f_globals.get("__name__"), frame.f_code)))
    try:
        call()
    finally:
        sys.setprofile(previous)
    return {(module, code) for module, code in seen if module in SOURCES}


@functools.cache
def run_by_the_limit():
    """Under every method and every kind of path."""
    found = set()
    for k, names in [
        *((2, ("quadrature", x)) for x in ("squared matrix", "stored series", "streamed series")),
        (2, ("doubling",)),
        *((3, (x,)) for x in ("hierarchy", "replicated matrix", "replicated state")),
    ]:
        with forcing(*names):
            call = partial(continuum.otoc, circuit.Model(X, [Z]), X, Y, 1, replicas=k)
            call()  # so that loading and compiling are not profiled
            found |= functions_run_by(call)
    return found


@pytest.mark.parametrize("replicas", [2, 3])
@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_is_as_independent_as_it_declares(engine, replicas):
    """The two sides may share the bookkeeping of jobs, tolerances, memory and blocks: no more."""
    steps = 900 if engine in ("dense", "deep") else 40
    ran = functions_run_by(
        lambda: circuit.otoc(chain(1).gate(1e-3), X, Y, steps, engine=engine, replicas=replicas)
    )
    numerical = (*ALLOWED["otoccore.methods"][4:], "continuum")
    lookups = {"Dynamics.declare", "Maps.of"}  # of properties and of a map, by their names
    shared = {
        module.split("._")[1]
        for module, code in run_by_the_limit() & ran
        if module.startswith(numerical) and code.co_qualname not in lookups
    }
    bookkeeping = {"checkpoints", "passes", "job", "normalised", "splitting"}
    assert (shared <= bookkeeping) == ENGINES[engine].independent
