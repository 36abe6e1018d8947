"""Jobs timed in this tree, alone or in turn with the last release. Each run is a new process."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "25cabf9"
ROOT = Path(__file__).parent.parent
HEADER = ["work", RELEASE, "now", "ratio"]

_PROGRAM = """
import time, numpy as np, circuit, continuum, otoclab
def limit(study, times, tol=1e-8, **options):
    return continuum.otoc(study.model, study.a, study.b, times, tol=tol, **study.options, **options)
def stepped(study, dt, steps, **options):
    return circuit.otoc(study.model.gate(dt), study.a, study.b, steps, **options)
def ising(**changes):
    return otoclab.study("ising", **changes)
curve = np.linspace(0, 10, 101)
ring = "(X[i]*X[i+1] + Y[i]*Y[i+1] + Z[i]*Z[i+1] + 0.3*X[i]*Y[i+1] - 0.3*Y[i]*X[i+1]"
ring += " + 0.4*cos(i)*Z[i])/2"
xxz = 'X[i]*X[i+1]/2 + Y[i]*Y[i+1]/2 + 0.4*Z[i]*Z[i+1] + cos(3.9*i)*Z[i]/2'
tilted = '0.9*Z[i]*Z[i+1] + 0.3*X[i]*X[i+1] + X[i] + 0.7*Z[i]'
def paper(h, *jumps):
    return circuit.Model(h, jumps, convention="paper")
def two(text):
    return circuit.pauli(text, 2)
def one(text):
    return circuit.pauli(text, 1)
def kicked(periods):
    pieces = [paper(two("Z1*Z2 + 0.4*Z[i]"), two("0.2*Sm2")), paper(two("X[i]"))]
    cycle = circuit.Cycle([(model, 0.5) for model in pieces])
    return continuum.otoc(cycle, two("Z2"), two("Z1"), np.arange(periods + 1))
def with_field(f):
    s = ising()
    return paper([s.model.hamiltonian, [circuit.pauli("X[i]", 8), f]], *s.model.jumps), s.a, s.b
def two_pieces():
    s, field = ising(), circuit.pauli("0.5*X[i]", 8)
    pieces = [paper(s.model.hamiltonian + x, *s.model.jumps) for x in (field, -field)]
    return circuit.Cycle([(model, 0.5) for model in pieces]), s.a, s.b
def wall(sites, time=12, **keys):
    cycle = [{{"layer": {{"gate": "haar", "on": on}}}} for on in ("odd", "even")]
    keys = {{"cycle": cycle, "noise": {{"depolarising": 0.01}}}} | keys
    return otoclab.study("brickwork", sites=sites, time=time, **keys)
def echo_cone(study, **options):
    return otoclab.lightcone(study, bath="echo", normalised=True, reduced=False, **options)
def dephasing(sites, **keys):
    return ising(sites=sites, jumps=[{{"each": "sqrt(0.1)*Z[i]"}}], **keys)
jumps = [{{"each": "sqrt(0.1)*Z[i]"}}, {{"each": "sqrt(0.1)*Sm[i]"}}]
decay = {{"jumps": jumps, "convention": "paper"}}
limit(ising(), 3.0), limit(ising(), curve[::4])  # loads the compiled loops
start = time.perf_counter()
{job}
print(time.perf_counter() - start)
"""
STORES = {
    "an echo's cone, 12 qubits, 12 layers": "echo_cone(wall(12, b='Z6'))",
    "the same with damping, 11 qubits": "echo_cone(wall(11, b='Z6', noise={'damping': 0.01}))",
    "the echo and the reduced OTOC, 10 qubits": "otoclab.run(wall(10), bath='echo')",
    "the same, 5 qubits, 100 layers": "otoclab.run(wall(5, 100), bath='echo')",
    "the scrambling bath, 8 qubits, 12 layers": "otoclab.run(wall(8))",
    "an echo's cone, 100 sites": "echo_cone(dephasing(100, b='Z50', time=4), max_bond=32)",
    "the scrambling bath, bond 16": "otoclab.run(ising(sites=9), times=[3], max_bond=16)",
}
UNCHANGED = {
    "formula, 101 times, jump Z8": "limit(ising(), curve)",
    "the same, jump X8": "limit(ising(jumps='X8'), curve)",
    "the same, √0.1 Z on every site": "limit(ising(jumps={'each': 'sqrt(0.1)*Z[i]'}), curve)",
    "the same, complex ring": "limit(ising(hamiltonian=ring, periodic=True, jumps='Y8'), curve)",
    "formula, 10 sites": "limit(ising(sites=10), 5.0)",
    "limit, k = 4": "limit(ising(replicas=4), 5.0)",
    "circuit, n = 1000": "stepped(ising(), 5e-3, 1000, tol=1e-9)",
    "circuit, n = 1e9": "stepped(ising(), 5e-9, 10**9, tol=1e-9)",
    "`tensor`, 5 sites, 10 steps": "stepped(ising(sites=5), 5e-3, 10, engine='tensor')",
    "states, 14 sites": "s = ising(sites=14); circuit.sample_otoc(s.model.gate(0.05), s.a, s.b, "
    "50, bath=4, samples=2, seed=0, states=True)",
    "`converge qubit`, 20 times": "[otoclab.study('qubit').converge() for _ in range(20)]",
    "`converge ising`": "ising().converge()",
    "the echo with decay on every site": "limit(ising(**decay), curve, bath='echo')",
    "a cosine drive, t = 5": "continuum.otoc(*with_field(lambda t: 1.5*np.cos(2*t)), 5, tol=1e-8)",
    "two pieces, 20 periods": "continuum.otoc(*two_pieces(), np.arange(1, 21), tol=1e-8)",
}


_CURVE_MODELS = {
    "jump Z8": "ising()",
    "jump X8": "ising(jumps='X8')",
    "complex ring": "ising(hamiltonian=ring, periodic=True, jumps='Y8')",
    "decay and dephasing on every site": "ising(**decay)",
    "with XX terms, B = Z4": "ising(hamiltonian=tilted, b='Z4')",
}
CURVES = {
    f"{name}, tol {tol}": f"limit({model}, curve, {tol})"
    for tol in ("1e-8", "1e-4")
    for name, model in _CURVE_MODELS.items()
} | {name: UNCHANGED[name] for name in ("two pieces, 20 periods", "`converge ising`")}


_XXZ = "ising(hamiltonian=xxz, a='Z[L-2]', b='Z2', "
FASTER = {
    "XXZ, 10 sites, jump Z10, 41 times": f"limit({_XXZ}sites=10), curve[:41])",
    "XXZ, 8 sites, 0.3 Z on every site": f"limit({_XXZ}jumps={{'each': '0.3*Z[i]'}}), curve[:41])",
    "k = 3, 4 sites": "limit(ising(sites=4, replicas=3), curve)",
    "k = 4, 4 sites, in a state": "limit(ising(sites=4, replicas=4, state='0101'), curve)",
    "free cumulants to order 4, 3 sites": "s = ising(sites=3); "
    "continuum.free_cumulants(s.model, s.a, s.b, curve, order=4, tol=1e-8)",
    "fresh ancillas, 4 sites": "limit(ising(sites=4), curve, bath='fresh')",
    "3 sites, γ = 0.01, to t = 1000": "limit(ising(sites=3, gamma=0.01), 100 * curve)",
    "3 sites, jump 0.12 Y3, 71 times to 700": "limit(ising(sites=3, hamiltonian=tilted, "
    "jumps='0.12*Y3'), np.linspace(0, 700, 71), 1e-10)",
}


SMALL = {
    "2 sites, cos 2t, 101 times to 50": "continuum.otoc(paper([two('Z1*Z2 + 0.4*Z[i]'), "
    "[two('X[i]'), lambda t: np.cos(2*t)]], two('0.3*Sm2')), two('Z2'), two('Z1'), 5 * curve)",
    "1 site, cos 20t, 201 times to 20": "continuum.otoc(paper([one('Z1'), [one('X1'), "
    "lambda t: np.cos(20*t)]], one('0.3*Sm1')), one('Z1'), one('X1'), np.linspace(0, 20, 201))",
    "2 sites, a cycle, 100 periods": "kicked(100)",
    "2 sites, a cycle, 300 periods": "kicked(300)",
    "the study `driven`, 4 sites, 101 times": "limit(otoclab.study('driven'), curve / 2, 1e-10)",
}


def _seconds(tree, job):
    command = [sys.executable, "-c", _PROGRAM.format(job=job)]
    return float(
        subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})
    )


def alone(jobs, repeats):
    for name, job in jobs.items():
        yield [name, f"{min(_seconds(ROOT, job) for _ in range(repeats)):.3g} s"]


def rows(jobs, repeats):
    """The best of `repeats` runs of each."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old:
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(old, filter="data")  # noqa: SIM115
        for name, job in jobs.items():
            runs = [[_seconds(tree, job) for tree in (old, ROOT)] for _ in range(repeats)]
            before, now = map(min, zip(*runs, strict=True))
            yield [name, f"{before:.3g} s", f"{now:.3g} s", f"{before / now:.2f}× as fast"]
