"""The command line."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import otoclab
from otoccore.runtime import Result, choice, version_of
from otoclab._cli import _arguments as parse
from otoclab._cli._console import console, say
from otoclab._jobs import FIGURES
from otoclab._reports import Look, prepare_output, to_json, write_output
from otoclab._studies import BUILT_IN, write_study
from otoclab._sweeps import MAX_SWEEP_POINTS

R = TypeVar("R", bound=Result)

StudyName = Annotated[
    str, Argument(metavar="STUDY", help=f"A TOML file, or one of {', '.join(BUILT_IN)}.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key or a parameter.")
]
Json = Annotated[bool, Option("--json", help="Print the saved-result JSON, not the table.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the JSON, a CSV and the plot here.")]
Steps = Annotated[
    list[str] | None, Option(metavar="N,N,...", help="The depths to run. Default: chosen for you.")
]
Against = Annotated[str | None, Option(help="full (the default), reduced, or your own number.")]
Engine = Annotated[str | None, Option(help="auto (the default), dense, tensor, factored or deep.")]
Tol = Annotated[str | None, Option(help="The error to aim for, for operators of norm 1.")]
Dt = Annotated[str | None, Option(help="Run the circuit too, with this time step.")]
BathName = Annotated[
    str | None, Option(help="scrambling (the default), fresh, echo, reduced, or a dimension d_E.")
]
Samples = Annotated[
    int | None, Option(help="How often to draw the noise, the states or the circuit.")
]
Seed = Annotated[int | None, Option(help="The seed of the random draws.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]
Points = Annotated[int | None, Option(help="How many times, from 0 to the study's time.")]

Times = Annotated[str | None, Option(help="The times, as in 0.5,1,2 or 1..20 or 0:2:5.")]
Cumulants = Annotated[int | None, Option(metavar="K", help="Add the free cumulants up to order K.")]
States = Annotated[bool, Option("--states", help="Sample the circuit on state vectors.")]
Normalised = Annotated[
    bool, Option("--normalised", help="Divide by the value with A = 1; if reduced, with B = 1.")
]
MaxBond = Annotated[
    int | None, Option(metavar="CHI", help="Use matrix products with at most this bond.")
]
MaxStrings = Annotated[
    int | None, Option(metavar="N", help="Use Pauli strings, and keep at most so many.")
]

Format = Annotated[str, Option("--format", help="Of the plot: png, pdf or svg.")]
Curves = Annotated[str | None, Option(help="The curves to plot, as in full,reduced,correlator.")]
Log = Annotated[bool, Option("--log", help="Plot absolute values on a logarithmic scale.")]
MovingA = Annotated[str | None, Option("--a", help="A at the site i. Default: Z[i].")]
MovingC = Annotated[str | None, Option("--c", help="C at the site i. Default: the same as A.")]
Threshold = Annotated[str | None, Option(help="The OTOC that marks the front. Default: 0.9.")]
Commutator = Annotated[bool, Option("--commutator", help="The cone of the squared commutator.")]
Reduced = Annotated[
    bool, Option("--reduced/--no-reduced", help="Whether a cone has the reduced OTOC too.")
]
ClosedSites = Annotated[int | None, Option(help="Sites of the closed chain. Default: 6 more.")]
FittedRate = Annotated[str | None, Option(help="The rate to fit. Default: gamma.")]

_STATUS = {"converged": 0, "done": 0, "disagrees": 1, "failed": 1, "inconclusive": 3}
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "steps": parse.steps,
    "against": parse.target,
    "bath": parse.bath,
    "times": parse.times,
    "threshold": lambda text: parse.number("--threshold", text),
    "dt": lambda text: parse.number("--dt", text),
    "tol": lambda text: parse.number("--tol", text),
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        once = (x for x in self.params if not x.multiple and not getattr(x, "is_flag", False))
        parse.warn_of_repeats(args, [name for x in once for name in x.opts if name[:2] == "--"])
        return super().parse_args(ctx, args)


def _given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, parsed. The rest keep the defaults of the Python call."""
    if options.get("points") is not None and options.get("times") is not None:
        raise ValueError("--points and --times both set the times; give one of them")
    return {k: _PARSERS[k](v) if k in _PARSERS else v for k, v in options.items() if v is not None}


def _study(name: str, settings: list[str] | None) -> otoclab.Study:
    study = otoclab.study(name, **parse.assignments("--set", settings))
    for note in study.notes:
        say(f"note: {note}", sys.stderr)
    return study


def _perform(job: Callable[[], R], stem: str, as_json: bool, out: Path | None, look: Look) -> R:
    if out is None and look != Look():
        raise ValueError("--format, --curves and --log are for the plot; give --out DIR too")
    if out is not None:
        prepare_output(out, stem)
    result = job()
    try:
        say(to_json(result).rstrip() if as_json else result)
        if as_json and (note := getattr(result, "note", "")):  # the table would have shown it
            say(f"note: {note.removeprefix('note: ')}", sys.stderr)
    finally:
        if out is not None:
            write_output(result, out, stem, look)
    return result


def _check_no_reduced(job: str, look: Look) -> None:
    if job != "lightcone":
        raise ValueError("--no-reduced is for light cones; leave it out, or give --job lightcone")
    if "reduced" in look.curves:
        raise ValueError("--curves asks for the reduced OTOC; leave out --no-reduced")


def _version(wanted: bool) -> None:
    if wanted:
        say(f"otoclab {version_of('otoclab')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Out-of-time-ordered correlators of a repeated-interaction circuit, and of its limit."""


@app.command(cls=_Command)
def converge(
    study: StudyName,
    settings: Settings = None,
    against: Against = None,
    engine: Engine = None,
    steps: Steps = None,
    tol: Tol = None,
    bath: BathName = None,
    max_bond: Annotated[int | None, Option(hidden=True)] = None,  # so that it gets its cause
    max_strings: Annotated[int | None, Option(hidden=True)] = None,
    as_json: Json = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """The circuit at shrinking time steps against the formula."""
    loaded = _study(study, settings)
    options = _given(against=against, engine=engine, steps=steps, tol=tol, bath=bath, progress=True)
    options |= _given(max_bond=max_bond, max_strings=max_strings)
    result = _perform(
        lambda: loaded.converge(**options), "converge", as_json, out, Look.of(None, format=kind)
    )
    raise typer.Exit(_STATUS[result.verdict])


@app.command(cls=_Command)
def validate(
    study: Annotated[str | None, Argument(help="Default: the qubit and a random model.")] = None,
    settings: Settings = None,
    seed: Seed = None,
    as_json: Json = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """Every identity of the paper, one row each."""
    if study is None and settings:
        raise ValueError("--set needs a study; name one, as in: otoclab validate qubit --set p=1")
    loaded = None if study is None else _study(study, settings)
    options = _given(seed=seed, progress=True)
    result = _perform(
        lambda: otoclab.validate(loaded, **options),
        "validate",
        as_json,
        out,
        Look.of(None, format=kind),
    )
    raise typer.Exit(0 if result.passed else 1)


@app.command(cls=_Command)
def depth(
    study: StudyName,
    settings: Settings = None,
    budget: Annotated[float | None, Option(help="Seconds to spend in all. Default: 90.")] = None,
    bath: BathName = None,
    full: Annotated[bool, Option("--full", help="List every run, and what was skipped.")] = False,
    as_json: Json = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """Time and memory against depth and size, for each engine."""
    loaded = _study(study, settings)
    options = _given(budget=budget, bath=bath, progress=True)
    result = _perform(
        lambda: otoclab.depth(loaded, **options), "depth", as_json, out, Look.of(None, format=kind)
    )
    if full and not as_json:  # the JSON holds it all
        say(f"\n{result.details()}")
    raise typer.Exit(1 if result.compared and not result.agree else 0)


@app.command(cls=_Command)
def run(
    study: StudyName,
    settings: Settings = None,
    dt: Dt = None,
    bath: BathName = None,
    samples: Samples = None,
    seed: Seed = None,
    points: Points = None,
    tol: Tol = None,
    times: Times = None,
    cumulants: Cumulants = None,
    states: States = False,
    normalised: Normalised = False,
    max_bond: MaxBond = None,
    max_strings: MaxStrings = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    curves: Curves = None,
    log: Log = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """Curves in time; with --dt, the circuit's beside the formula's."""
    loaded = _study(study, settings)
    options = _given(dt=dt, bath=bath, samples=samples, seed=seed, tol=tol)
    options |= _given(max_bond=max_bond, max_strings=max_strings)
    options |= _given(
        points=points, times=times, cumulants=cumulants, states=states, normalised=normalised
    )
    _perform(
        lambda: otoclab.run(loaded, scheduler=scheduler, progress=True, **options),
        "run",
        as_json,
        out,
        Look.of(curves, log, kind),
    )


@app.command(cls=_Command)
def lightcone(
    study: StudyName,
    settings: Settings = None,
    a: MovingA = None,
    c: MovingC = None,
    points: Points = None,
    dt: Annotated[str | None, Option(help="Run the circuit with this time step.")] = None,
    threshold: Threshold = None,
    commutator: Commutator = False,
    reduced: Reduced = True,
    bath: BathName = None,
    tol: Tol = None,
    normalised: Normalised = False,
    max_bond: MaxBond = None,
    max_strings: MaxStrings = None,
    samples: Samples = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    curves: Curves = None,
    log: Log = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """The OTOC with A on each site, with the front's arrival times and velocity."""
    look = Look.of(curves, log, kind)
    if not reduced:
        _check_no_reduced("lightcone", look)
    loaded = _study(study, settings)
    options = _given(
        a=a,
        c=c,
        points=points,
        dt=dt,
        threshold=threshold,
        commutator=commutator,
        reduced=reduced,
        bath=bath,
        tol=tol,
        normalised=normalised,
        max_bond=max_bond,
        max_strings=max_strings,
    )
    options |= _given(samples=samples, seed=seed, scheduler=scheduler)
    _perform(
        lambda: otoclab.lightcone(loaded, progress=True, **options), "lightcone", as_json, out, look
    )


@app.command(cls=_Command)
def size(
    study: StudyName,
    settings: Settings = None,
    points: Points = None,
    times: Times = None,
    tol: Tol = None,
    max_bond: MaxBond = None,
    max_strings: MaxStrings = None,
    as_json: Json = False,
    log: Log = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """On how many sites the evolved B acts: the distribution and its mean."""
    loaded = _study(study, settings)
    options = _given(points=points, times=times, tol=tol, progress=True)
    options |= _given(max_bond=max_bond, max_strings=max_strings)
    _perform(
        lambda: otoclab.size(loaded, **options), "size", as_json, out, Look.of(None, log, kind)
    )


@app.command(cls=_Command)
def figure(
    name: Annotated[str, Argument(help=", ".join(FIGURES))],
    quick: Annotated[bool, Option("--quick", help="Use small sizes, and take seconds.")] = False,
    seed: Seed = None,
    as_json: Json = False,
    kind: Format = "png",
    out: Annotated[Path, Option(metavar="DIR", help="Where the pictures and data go.")] = Path(),
) -> None:
    """One of the paper's figures, or of ours, as PNG and PDF, with its data."""
    options = _given(quick=quick, seed=seed, progress=True)
    _perform(
        lambda: otoclab.figure(name, **options),
        choice("figure", name, FIGURES),
        as_json,
        out,
        Look.of(None, format=kind),
    )


@app.command(cls=_Command)
def calibrate(
    study: StudyName,
    settings: Settings = None,
    sites: ClosedSites = None,
    parameter: FittedRate = None,
    samples: Samples = None,
    seed: Seed = None,
    points: Points = None,
    as_json: Json = False,
    kind: Format = "png",
    out: Out = None,
) -> None:
    """The boundary rate that best mimics a larger closed chain."""
    loaded = _study(study, settings)
    options = _given(sites=sites, parameter=parameter, samples=samples, seed=seed, points=points)
    _perform(
        lambda: otoclab.calibrate(loaded, progress=True, **options),
        "calibrate",
        as_json,
        out,
        Look.of(None, format=kind),
    )


@app.command(cls=_Command)
def sweep(
    study: StudyName,
    vary: Annotated[
        list[str],
        Option(metavar="KEY=A,B,...", help="One axis of the grid: values, 1..20 or 0:2:5."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the points and the table go.")],
    job: Annotated[str, Option(help="converge, run, lightcone, size or calibrate.")] = "converge",
    settings: Settings = None,
    workers: Annotated[int | None, Option(help="Local processes. Default: one a core.")] = None,
    scheduler: Scheduler = None,
    against: Against = None,
    engine: Engine = None,
    steps: Steps = None,
    dt: Dt = None,
    bath: BathName = None,
    samples: Samples = None,
    seed: Seed = None,
    points: Points = None,
    tol: Tol = None,
    times: Times = None,
    cumulants: Cumulants = None,
    states: States = False,
    normalised: Normalised = False,
    max_bond: MaxBond = None,
    max_strings: MaxStrings = None,
    a: MovingA = None,
    c: MovingC = None,
    threshold: Threshold = None,
    commutator: Commutator = False,
    reduced: Reduced = True,
    sites: ClosedSites = None,
    parameter: FittedRate = None,
    mean: Annotated[str | None, Option(metavar="KEY", help="Average over this varied key.")] = None,
    as_json: Json = False,
    curves: Curves = None,
    log: Log = False,
    kind: Format = "png",
) -> None:
    """A grid of jobs, on local processes or a Dask cluster. Run it again to resume."""
    fixed = parse.assignments("--set", settings)
    axes = {
        k: parse.listed_values("--vary", v, MAX_SWEEP_POINTS)
        for k, v in parse.assignments("--vary", vary).items()
    }
    options = _given(against=against, engine=engine, steps=steps, tol=tol, dt=dt, bath=bath)
    options |= _given(samples=samples, seed=seed, workers=workers, mean=mean, progress=True)
    options |= _given(
        points=points,
        times=times,
        cumulants=cumulants,
        states=states or None,
        normalised=normalised or None,
        max_bond=max_bond,
        max_strings=max_strings,
    )
    options |= _given(a=a, c=c, threshold=threshold, commutator=commutator or None)
    options |= _given(sites=sites, parameter=parameter)
    if not reduced:
        _check_no_reduced(job, Look.of(curves, log, kind))
        options["reduced"] = False
    options |= {"overrides": fixed, "out": out, "job": job, "scheduler": scheduler}
    options |= {"curves": curves, "log": log, "format": kind}
    result = _perform(lambda: otoclab.sweep(study, axes, **options), "sweep", as_json, None, Look())
    statuses = {_STATUS[point.status] for point in result.points}
    raise typer.Exit(1 if 1 in statuses else max(statuses))


@app.command(cls=_Command)
def init(
    name: Annotated[str, Argument(help=", ".join(BUILT_IN))],
    settings: Settings = None,
    as_json: Annotated[bool, Option("--json", help="Print the path and the study.")] = False,
    out: Annotated[Path, Option(help="A folder, or a file that ends in .toml.")] = Path(),
) -> None:
    """Write a built-in study to a file, to edit."""
    path, record = write_study(name, parse.assignments("--set", settings), out)
    say(json.dumps({"path": str(path), "study": record}) if as_json else f"wrote {path}")


def main() -> None:
    with console():
        app(prog_name="otoclab")
