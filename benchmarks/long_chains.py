"""Matrix products on the paper's chain, beside quimb and TeNPy, which must be installed."""

import warnings
from functools import cache, partial

import numpy as np
from measure import in_new_process, timed
from threadpoolctl import threadpool_limits

import circuit
import continuum
import otoclab
from continuum.dynamics import TermsDynamics
from otoccore.operators import Map
from otoccore.stores import MatrixProducts, Truncation
from otoccore.stores.matrix_products._sweeps import _sweep_of

HEADER = ["work", "sites", "time", "peak memory", "found"]
BOND = 64
STEP = 0.1
STEPS = 60
WARM_UP_SITES = 8
SIGNS_OF_Z = np.array([1.0, -1, -1, 1])


def noisy(sites, **keys):
    return otoclab.study("ising", sites=sites, jumps=[{"each": "sqrt(0.1)*Z[i]"}], time=6, **keys)


@cache
def _bonds(sites):
    return TermsDynamics(noisy(sites).model).bonds


def _step(sites, share):
    return _sweep_of(_bonds(sites), Map.B, np.array([share * STEP]))


def _start(sites):
    """B = Z in the middle, as a vector of coefficients on each site."""
    return [np.eye(4)[3 if n == sites // 2 else 0] for n in range(1, sites + 1)]


# One evolution. Each gives the normalised echo three sites from B.


def on_one_core(evolution, sites):
    """(seconds, echo). BLAS's threads slow all three at these sizes.

    A short chain goes first, so that imports and compilation are not timed.
    """
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    warnings.filterwarnings("ignore", "unit_cell_width")
    with threadpool_limits(1):
        evolution(WARM_UP_SITES)
        return timed(partial(evolution, sites))


def ours(sites):
    b = circuit.terms(f"Z{sites // 2}", sites)
    x = MatrixProducts().start(b.products, b.dims, {}, Truncation(BOND, 1e-13))
    x.apply([_step(sites, 0.5)] * (2 * STEPS))
    overlap = x.overlap(x)
    return (overlap.by_site()[sites // 2 + 2] @ SIGNS_OF_Z / overlap.plain).real


def _brick_layers(sites):
    """The usual splitting of order 2, with fewer cuts than two sweeps: (first bond, its maps)."""
    half, whole = _step(sites, 0.5), _step(sites, 1.0)
    return [(1, half), *[(2, whole), (1, whole)] * (STEPS - 1), (2, whole), (1, half)]


def with_quimb(sites):
    import quimb.tensor as qtn

    x = qtn.MPS_product_state(_start(sites))
    info = {}
    for number, (first, step) in enumerate(_brick_layers(sites)):
        for n in range(first, sites, 2)[:: -1 if number % 2 else 1]:
            x.gate_with_auto_swap_(
                step.on_bond(n),
                (n - 1, n),
                info=info,
                max_bond=BOND,
                cutoff=1e-13,
                method="svd:eig",
            )
    return (x.H @ x.gate(np.diag(SIGNS_OF_Z), sites // 2 + 2)) / (x.H @ x)


def with_tenpy(sites):
    """Its QR-based TEBD, which is the quicker of its two."""
    from tenpy.algorithms.tebd import QRBasedTEBDEngine
    from tenpy.linalg import np_conserved as npc
    from tenpy.models.lattice import Chain
    from tenpy.models.model import NearestNeighborModel
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import Site

    site = Site(npc.LegCharge.from_trivial(4), signs=np.diag(SIGNS_OF_Z))
    legs = [site.leg, site.leg, site.leg.conj(), site.leg.conj()]

    def on_bond(matrix):
        labels = ["p0", "p1", "p0*", "p1*"]
        return npc.Array.from_ndarray(matrix.reshape(4, 4, 4, 4), legs, labels=labels)

    model = NearestNeighborModel(Chain(sites, site), [None, *[on_bond(np.eye(16))] * (sites - 1)])
    x = MPS.from_product_state([site] * sites, _start(sites), dtype=float)
    truncation = {"chi_max": BOND, "svd_min": 3e-7}
    engine = QRBasedTEBDEngine(x, model, {"trunc_params": truncation, "compute_err": False})
    for first, step in _brick_layers(sites):
        for n in range(first, sites, 2):
            engine.update_bond(n, on_bond(step.on_bond(n)))
    x.canonical_form()
    return x.expectation_value("signs", [sites // 2 + 2])[0]


# Whole jobs, with their estimates of the error.


def _cone(study, bond, **options):
    warnings.simplefilter("ignore", circuit.AccuracyWarning)
    cone = otoclab.lightcone(study, bath="echo", normalised=True, max_bond=bond, **options)
    trusted = cone.times[~cone.unconverged.any(axis=0)][-1]
    return f"largest error {cone.error.max():.0e}; trusted to t = {trusted:g}"


def cone(sites):
    return _cone(noisy(sites), BOND, points=61)


def scrambling(sites):
    study = otoclab.study("ising", sites=sites, a="Z[L-1]", b="Z[L-4]")
    found = continuum.otoc(study.model, *map(study.as_written, "ab"), 4, max_bond=32)
    return f"{found.full.real:.4f} ± {found.error:.0e}"


def brickwork(sites):
    cycle = [{"layer": {"gate": "haar", "on": on}} for on in ("odd", "even")]
    keys = {"cycle": cycle, "time": 20, "noise": {"depolarising": 0.05}, "b": "Z[L/2]"}
    return _cone(otoclab.study("brickwork", sites=sites, **keys), 128)


def _row(work, sites, seconds, peak, found):
    return [work, str(sites), f"{seconds:.3g} s", f"{peak / 1e9:.2f} GB", found]


def rows():
    for work, evolution in (
        ("one evolution, bond 64, Δt = 0.1, t = 6", ours),
        ("the same with quimb", with_quimb),
        ("the same with TeNPy", with_tenpy),
    ):
        _, peak, (seconds, echo) = in_new_process(on_one_core, evolution, 40)
        yield _row(work, 40, seconds, peak, f"{echo:.4f}")
    for work, job, sites in (
        ("the normalised echo's cone, 61 times", cone, 100),
        ("the same", cone, 1000),
        ("the paper's OTOC at t = 4, bond 32", scrambling, 40),
        ("a noisy brickwork's cone, 20 layers, bond 128", brickwork, 60),
    ):
        yield _row(work, sites, *in_new_process(job, sites))
