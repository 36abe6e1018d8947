"""Runs every cell of the table of reach in docs/choosing.md, each in a new process.

The runs are short, since the size sets the memory and the time only multiplies the work. Every site
counts: a Hamiltonian couples them all, and a circuit's light cone holds them all.
"""

import os
from typing import NamedTuple

from limits import GIGABYTES, XXZ
from measure import in_new_process

import otoclab

HEADER = ["quantity", "way", "qubits", "time", "peak memory", "method", "value", "stated error"]
TIME = 0.2
EACH_SITE = [{"each": "sqrt(0.1)*Z[i]"}]


def chain(sites, **keys):
    """The paper's chain, with A and B next to its dephasing site."""
    return otoclab.study("ising", sites=sites, **{"a": "X[L]", "b": "Y[L-1]", "time": TIME} | keys)


def with_a_charge(sites, **keys):
    return chain(sites, hamiltonian=XXZ, a="Z[L]", b="Z[L-1]", **keys)


def all_to_all(sites, **keys):
    hamiltonian = "sum(Z[i]*Z[j]/abs(i-j)^2, i<j) + 1.1*X[i]"
    return chain(sites, hamiltonian=hamiltonian, **keys)


def butterfly(sites, **keys):
    """Haar-random gates at the distances 1, 2, 4, …, so that each layer doubles the light cone."""
    layers = []
    for bit in range((sites - 1).bit_length()):
        step = 2**bit
        pairs = [[n + 1, n + step + 1] for n in range(sites - step) if not n & step]
        layers.append({"layer": {"gate": "haar", "on": pairs}})
    own = {"a": "Z1", "b": "X1", "cycle": layers, "time": len(layers)}
    return otoclab.study("brickwork", sites=sites, **own | keys)


def long_chain(sites, **keys):
    return chain(sites, a="X501", b="Y500", time=1, **keys)


def processor(sites, **keys):
    """Three steps of a kicked Ising circuit on 25 rows, near to a Clifford one."""
    gates = [{"gate": "rx(0.3)", "on": "sites"}, {"gate": "rzz(-1.52)", "on": "classes"}]
    own = {"a": "Z501", "b": "Z500", "cycle": [{"layer": gate} for gate in gates], "time": 6}
    return otoclab.study("brickwork", sites=sites, grid=[25, sites // 25], **own | keys)


class Cell(NamedTuple):
    quantity: str
    way: str
    sites: int
    study: object
    keys: dict
    options: dict


def _cells():
    closed, noisy = {"jumps": []}, {"noise": {"depolarising": 0.01}}
    dephasing = {"jumps": EACH_SITE}
    two_baths = {"jumps": ["Z1", "Z[L]"], "environments": "site"}
    pure = {"state": "0" * 26}
    echo, reduced, fresh = ({"bath": name} for name in ("echo", "reduced", "fresh"))
    samples = {"samples": 2, "seed": 0}
    drawn = samples | {"dt": TIME / 2, "bath": 2}
    bond, strings = {"max_bond": 16}, {"max_strings": 100_000}

    yield Cell("closed", "exactly", 12, chain, closed, {})
    yield Cell("closed", "charge", 14, with_a_charge, closed, {})
    yield Cell("closed", "circuit", 15, butterfly, {}, {})
    yield Cell("closed", "samples", 26, all_to_all, closed, samples)
    yield Cell("closed", "bond", 1000, long_chain, closed, bond)
    yield Cell("closed", "strings", 1000, processor, {}, strings)
    yield Cell("closed, in a pure state", "exactly", 26, all_to_all, closed | pure, {})
    yield Cell("closed, in a pure state", "circuit", 26, butterfly, pure, {})

    for name, bath in (("echo", echo), ("reduced", reduced)):
        yield Cell(name, "exactly", 12, chain, {}, bath)
        yield Cell(name, "charge", 14, with_a_charge, {}, bath)
        yield Cell(name, "circuit", 15, butterfly, noisy, bath)
        yield Cell(name, "samples", 20, all_to_all, dephasing, bath | samples)
        yield Cell(name, "bond", 1000, long_chain, dephasing, bath | bond)
        yield Cell(name, "strings", 1000, processor, noisy, bath | strings)
    general = noisy | {"a": "N1 + 0.3*X1"}
    yield Cell("echo, A no Pauli string", "circuit", 14, butterfly, general, echo)

    four = {"replicas": 4}
    yield Cell("echo, k = 4", "exactly", 12, chain, four, echo)
    yield Cell("echo, k = 4", "circuit", 11, butterfly, noisy | four, echo)
    yield Cell("echo, k = 4", "samples", 20, all_to_all, dephasing | four, echo | samples)

    yield Cell("full", "exactly", 12, chain, {}, {})
    yield Cell("full", "charge", 14, with_a_charge, {}, {})
    yield Cell("full", "circuit", 12, butterfly, noisy, {})
    yield Cell("full", "samples", 11, all_to_all, dephasing, samples)
    yield Cell("full", "bond", 1000, long_chain, dephasing, bond)
    yield Cell("full, k = 4", "exactly", 10, chain, four, {})
    yield Cell("full, several baths", "exactly", 5, chain, two_baths, {})
    each_site = dephasing | {"environments": "site"}
    yield Cell("full, several baths", "samples", 11, all_to_all, each_site, samples)

    memory = {"memory": 0.5, "convention": "textbook"}
    yield Cell("memory", "exactly", 6, chain, memory, {"tol": 1e-3})
    yield Cell("fresh", "exactly", 6, chain, {}, fresh)
    yield Cell("fresh", "samples", 20, all_to_all, dephasing, fresh | samples)
    yield Cell("finite bath", "exactly", 6, chain, {}, {"dt": TIME / 2, "bath": 4})
    yield Cell("finite bath", "samples", 20, chain, {}, drawn)


CELLS = list(_cells())


def run(index):
    os.environ["OTOCLAB_MEMORY_GB"] = str(GIGABYTES)
    cell = CELLS[index]
    study = cell.study(cell.sites, **cell.keys)
    result = otoclab.otoc(study, times=study.time, **cell.options)
    return result.method, result.value.real.item(), result.error.item()


def row(index):
    cell = CELLS[index]
    seconds, peak, (method, value, error) = in_new_process(run, index)
    cost = [f"{seconds:.3g} s", f"{peak / 1e9:.1f} GB"]
    return [cell.quantity, cell.way, str(cell.sites), *cost, method, f"{value:.4f}", f"{error:.0e}"]


def rows():
    return map(row, range(len(CELLS)))
