"""Pauli strings: exact where nothing is dropped, honest where something is, and their refusals."""

import itertools
from functools import partial
from unittest import mock

import numpy as np
import pytest
import string_calibration
import string_speed
from hypothesis import given
from hypothesis import strategies as st
from processors import random_gates
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli
from support import assert_close, assert_within

import circuit
import continuum
import otoclab
from circuit import Cycle, Layer, Model, terms
from circuit.processors import named_gate
from otoccore.operators import Product
from otoccore.runtime import errors_reported_elsewhere, forcing

PROPAGATION = "otoccore.stores.pauli_strings._propagation"
ECHO = {"bath": "echo"}


def on_matrices(function, *arguments, **options):
    with mock.patch("continuum.solving._choice.STORES", []):
        return function(*arguments, **options)


def quietly(function, *arguments, **options):
    with errors_reported_elsewhere():
        return function(*arguments, **options)


def graph_circuit(seed, sites, noise=()):
    """Haar-random gates on one to four sites, in any order and between any sites."""
    rng = np.random.default_rng(seed)
    jumps = [terms(text.format(*rng.permutation(sites) + 1), sites) for text in noise]
    layers = []
    for cuts in ([2, 3], [3], [1, 3], [4]):
        places = [tuple(x.tolist()) for x in np.split(rng.permutation(sites) + 1, cuts) if len(x)]
        gates = random_gates(rng, [x for x in places if len(x) <= 4], (2,) * sites)
        layers.append(Layer(gates, sites, jumps))
    return Cycle(layers)


MIXED = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])
STATES = [None, "0+r1-", [MIXED, [0.6, 0.8j], np.eye(2) / 2, np.diag([0.9, 0.1]), [1, 0]]]


@given(
    seed=st.integers(0, 99),
    noise=st.sampled_from([[], ["0.4*Y{}", "0.3*X{}*Z{}"], ["0.6*Sm{}", "0.3*Sp{}*Y{} + 0.1"]]),
    state=st.sampled_from(STATES),
    options=st.sampled_from(
        [ECHO, ECHO | {"normalised": True}, {"bath": "reduced"}, {"replicas": 1}]
    ),
)
def test_with_room_for_all_strings_any_circuit_meets_the_matrices(seed, noise, state, options):
    a, b = terms("Sp3*Z5 + 0.4*Y1", 5), terms("X2 + 0.3j*N4", 5)
    call = partial(continuum.otoc, graph_circuit(seed, 5, noise), a, b, [1.5, 4], state=state)
    found = quietly(call, max_strings=2048, **options)
    exact = quietly(on_matrices, call, **options)
    assert_within(found.full, exact.full, found.error + exact.error)
    assert_within(found.reduced, exact.reduced, found.error + exact.error)
    assert found.error.max() < 1e-8


@pytest.mark.parametrize("state", [None, "0+r1-"])
@pytest.mark.parametrize("normalised", [False, True])
def test_an_echo_has_its_own_way_back(state, normalised):
    there, back = (graph_circuit(0, 5, [x]) for x in ("0.3*Sm{}", "0.4*Y{}"))
    back = Cycle([*back.layers[:3], graph_circuit(0, 5).layers[3]])
    arguments = (there, ["Z1", "X4*Sm2"], "Y3", [2, 4])
    options = ECHO | {"backward": back, "state": state, "normalised": normalised, "tol": 1e-8}
    found = otoclab.otoc(*arguments, max_strings=2048, **options)
    assert_close(found.value, on_matrices(otoclab.otoc, *arguments, **options).value, 1e-9)


@pytest.mark.parametrize("state", [None, "0+r1-"])
def test_the_squared_commutator_meets_the_matrices(state):
    arguments = (graph_circuit(1, 5, ["0.3*Sm{}"]), terms("Sp1", 5), terms("Y3 + 0.2*Z4", 5), 3)
    call = partial(continuum.squared_commutator, *arguments, state=state, **ECHO)
    assert_close(call(max_strings=2048).full, on_matrices(call).full, 1e-10)


@pytest.mark.parametrize("strings", [300, 8192])
def test_buckets_and_halved_batches_change_nothing_that_fits(monkeypatch, strings):
    """With tiny buckets, a small list takes every path that a long one does."""
    monkeypatch.setattr(f"{PROPAGATION}._BUCKET", 8)
    monkeypatch.setattr(f"{PROPAGATION}._LARGEST_BUCKET", 1024)
    monkeypatch.setattr("otoccore.stores.pauli_strings._map_order._SITES_IN_A_BATCH", 5)
    rng = np.random.default_rng(2)
    jumps = [terms(f"0.3*Sm{n}", 6) for n in range(1, 7)]
    classes = circuit.lattice("triangular", (2, 3)).classes
    cycle = Cycle([Layer(random_gates(rng, x, (2,) * 6), 6, jumps) for x in classes])
    arguments = (cycle, ["Z1", "Y6"], "X2 + 1j*Z5", [2, 5])
    found = quietly(otoclab.otoc, *arguments, max_strings=strings, **ECHO)
    assert_within(found.value, otoclab.otoc(*arguments, **ECHO).value, found.error + 1e-12)
    assert (found.error.max() < 1e-10) == (strings == 8192)


def clifford_circuit(rows, columns, depth):
    rng = np.random.default_rng(5)
    lattice = circuit.lattice("square", (rows, columns))
    written = QuantumCircuit(lattice.sites)
    for edges in itertools.islice(itertools.cycle(lattice.classes), depth):
        for qubit in range(lattice.sites):
            getattr(written, rng.choice(["h", "s", "sx"]))(qubit)
        for first, second in edges:
            written.iswap(first - 1, second - 1)
        written.barrier()
    return written


def test_the_chooser_finds_strings_for_a_clifford_circuit_and_meets_qiskit():
    written = clifford_circuit(6, 12, 16)
    cycle = circuit.layers(written, barriers=True)
    found = otoclab.otoc(cycle, [f"Z{n}" for n in range(1, 73)], "X30")
    evolved = Pauli("I" * 42 + "X" + "I" * 29).evolve(Clifford(written), frame="s")
    assert found.method == "all Pauli strings"
    assert evolved.x.sum() > 15
    assert_within(found.value, 1 - 2 * evolved.x, found.error)
    assert found.error.max() < 1e-10


def test_a_thousand_qubits_with_far_gates_are_their_few_active_ones():
    small = graph_circuit(3, 5)
    far = dict(enumerate([1024, 7, 500, 33, 900], 1))
    jumps = [terms(f"0.2*X{n}", 1024) for n in far.values()]
    moved = ([{tuple(map(far.get, k)): u for k, u in x.stages[0].items()}] for x in small.layers)
    large = Cycle([Layer(x, 1024, jumps) for x in moved])
    noisy = Cycle([Layer(x.stages, 5, [terms(f"0.2*X{n}", 5) for n in far]) for x in small.layers])
    found = otoclab.otoc(large, "Z1024", "Y500", 4, max_strings=1024, **ECHO)
    assert_close(found.value, otoclab.otoc(noisy, "Z1", "Y3", 4, **ECHO).value, 1e-12)


def test_a_string_can_be_longer_than_one_word_and_mix_there():
    """A ladder of CX spreads X over 70 qubits, and then each of two far ones is turned."""
    ladder = [{(n, n + 1): named_gate("cx")} for n in range(1, 70)]
    turns = {3: named_gate("ry", [0.4]), 69: named_gate("rz", [0.9])}
    cycle = Cycle([Layer([*ladder, turns], 70)])
    found = otoclab.otoc(cycle, ["X3", "X69", "Z40", "X3*X69"], "X1", 1, max_strings=4)
    assert_close(found.value, [np.cos(0.8), np.cos(1.8), -1, np.cos(0.8) * np.cos(1.8)], 1e-13)
    assert_close(otoclab.size(cycle, "X1", 1, max_strings=4).mean, 70, 1e-10)


def test_few_t_gates_among_many_clifford_gates_are_exact_without_a_keyword():
    cycle = string_speed.mostly_clifford(12)
    cone = otoclab.lightcone(cycle, b="X23")
    from_a = otoclab.otoc(cycle, "Z31", "X23", 20, bath="reduced", state=[np.eye(2) / 2] * 54)
    assert cone.error.max() < 1e-10
    assert (abs(cone.full) < 0.5).any()  # Clifford gates alone give ±1
    assert_close(cone.full[30, -1], from_a.value, 1e-11)


@pytest.mark.parametrize("angles", [[0.002], [1.002, -1]], ids=["small", "cancelling"])
@pytest.mark.parametrize("between", ["id", "swap"])
def test_small_steps_that_are_all_dropped_still_count(angles, between):
    """B fills the list, so no turn by 0.002 ever grows. The lost weight is only 250 × 0.002²."""
    turns = [dict.fromkeys([1, 2], named_gate("rx", [x])) for x in angles]
    pairs = {(1, 2): np.eye(4) if between == "id" else named_gate("swap")}
    arguments = (Cycle([Layer([*turns, pairs], 2)]), "Z1*Z2", "(Z1 + Z2)/2", np.arange(251))
    with pytest.warns(circuit.AccuracyWarning, match="can be trusted up to.*larger max_strings"):
        found = otoclab.otoc(*arguments, max_strings=2)
    exact = np.cos(2 * 0.002 * np.arange(251)) / 2
    assert abs(found.value - exact).max() > 0.2
    assert_within(found.value, exact, found.error)


def test_a_gate_one_rounding_from_a_clifford_one_drops_nothing_and_a_near_one_is_kept():
    def cone(offset):
        turn = dict.fromkeys(range(1, 41), named_gate("rx", [np.pi / 2 + offset]))
        bonds = [
            dict.fromkeys(x, named_gate("cz")) for x in circuit.lattice("square", [40]).classes
        ]
        return otoclab.otoc(Cycle([Layer([turn, *bonds], 40)]), "Z20", "Z20", 12, max_strings=1000)

    exact, rounded, near = cone(0), cone(2e-16), cone(1e-4)
    assert rounded.error < 1e-10
    assert_close(rounded.value, exact.value, 1e-13)
    assert 1e-9 < abs(near.value - exact.value) < 1e-4


@pytest.mark.parametrize("seed", [7, 17, 32, 40, 54, 57])
def test_too_few_strings_have_an_error_that_covers_their_miss(seed):
    _, (system, a, b, times), options, limit = string_calibration.draw(seed)
    found = quietly(otoclab.otoc, system, a, b, times[:4], tol=1e-3, **options, **limit)
    exact = otoclab.otoc(system, a, b, times[:4], tol=1e-6, **options)
    assert_within(found.value, exact.value, found.error + exact.error)


def test_decay_can_raise_what_was_cut_back_to_the_whole_value():
    """Each Z becomes p + (1 − p) Z. Their product has almost no norm, until it is nearly 1."""
    idle = QuantumCircuit(30)
    idle.id(range(30))
    parity = "*".join(f"Z{n}" for n in range(1, 31))
    cycle = circuit.layers(idle, damping=0.3)
    found = quietly(otoclab.otoc, cycle, parity, "X1", 20, bath="reduced", max_strings=1000)
    p = 1 - 0.7**20
    assert_within(found.value, (p**2 - (1 - p) ** 2) * (p**2 + (1 - p) ** 2) ** 29, found.error)
    assert found.error > 0.5


@pytest.mark.parametrize("options", [{"replicas": 1}, {"bath": "reduced"}, ECHO])
def test_a_dark_state_sees_all_the_small_strings_at_once(options):
    ladder = QuantumCircuit(40)
    for qubit in range(39):
        ladder.cx(qubit, qubit + 1)
    arguments = (circuit.layers(ladder, damping=0.02), "Z40", "Z1", 39)
    found = quietly(otoclab.otoc, *arguments, state="0" * 40, max_strings=1000, **options)
    assert_within(found.value, 1, found.error)


def test_a_state_can_line_up_with_strings_that_have_almost_no_weight():
    """The ladder flips its last qubit only in this state, which is a share 2⁻¹² of them all."""
    ladder = QuantumCircuit(25)
    for qubit in range(0, 24, 2):
        ladder.ccx(qubit, qubit + 1, qubit + 2)
    arguments = (circuit.layers(ladder), "Z25", "X1", 12)
    found = quietly(otoclab.otoc, *arguments, state="1" + "10" * 12, max_strings=4096)
    assert_within(found.value, -1, found.error)


def test_a_driven_model_on_a_ring_takes_small_steps():
    h = [terms("sum(0.7*X[i]*Y[j], directed)", 4, periodic=True), [terms("i*Z[i]/3", 4), np.cos]]
    model = Model(h, [terms("0.4*Sm2", 4)], convention="paper")
    arguments = (model, "Z1", "Y3", [0.5, 1.5])
    found = otoclab.otoc(*arguments, max_strings=256, tol=1e-3, **ECHO)
    assert_within(found.value, otoclab.otoc(*arguments, **ECHO).value, found.error)
    assert found.error.max() < 1e-3


def test_a_cone_past_its_strings_is_hatched_and_warns():
    with pytest.warns(circuit.AccuracyWarning, match="with max_strings .* trusted up to t = 1"):
        cone = otoclab.lightcone(
            string_speed.kicked(5, 0.02), b="Z13", time=4, max_strings=500, normalised=True, **ECHO
        )
    assert cone.unconverged.any(axis=0).tolist() == [False, False, True, True, True]
    assert "hatched" in otoclab.plot(cone).get_title("left")


def test_the_commands_take_max_strings(cli):
    study = ["brickwork", "--set", "sites=4", "--set", "time=6", "--bath", "echo"]
    assert cli("run", *study, "--max-strings", 300, "--out", "cut").status == 0
    assert cli("run", *study, "--out", "exact").status == 0
    cut, exact = (otoclab.load(f"{x}/run.json") for x in ("cut", "exact"))
    assert cut.inputs["max_strings"] == 300
    assert_close([cut.full, cut.correlator], [exact.full, exact.correlator], 1e-10)
    swept = ["--job", "lightcone", "--vary", "gamma=0.1,0.2", "--out", "grid"]
    assert cli("sweep", *study, "--max-strings", 300, *swept).status == 0
    assert "no Pauli strings" in cli("converge", "ising", "--max-strings", 300).err


WALL = string_speed.kicked(6, 0.02)
TILTED = [[0.6, 0.8]] * 36
Z = terms("Z1", 36)
LONG = Product(1, dict.fromkeys(range(1, 14), np.diag([1, 0])))
REFUSED = {
    "site 2 has dim = 3": (Model(terms("Sz1*Sz2", 2, dim=[2, 3])), "Sz1", "Sx2", {}),
    "needs the terms of a": (graph_circuit(0, 5), np.ones((32, 32)) + np.eye(32), "Z1", {}),
    "max_bond selects matrix products.*only one": (WALL, Z, Z, {"max_bond": 8}),
    "cannot give fresh ancillas": (WALL, Z, Z, {"bath": "fresh"}),
    "cannot give the scrambling bath; use bath='echo'": (WALL, Z, Z, {"bath": "scrambling"}),
    "memory needs products.*max_strings": (
        Model(terms("X1", 2), [terms("Z1", 2)], memory=0.5),
        "Z1",
        "Z2",
        {},
    ),
    "needs .* GB of memory.*smaller max_strings": (WALL, Z, Z, {"max_strings": 4 * 10**8}),
    "past the limit of 536870912": (WALL, Z, Z, {"max_strings": 10**12}),
    "max_strings must be at least 2": (WALL, Z, Z, {"max_strings": 1}),
    "takes no samples": (WALL, Z, Z, {"bath": "scrambling", "samples": 10}),
    "no dt or fixed gate": (WALL, Z, Z, {"dt": 0.1}),
    "acts on 5 qubits": (Model(terms("X1*X2*X3*X4*X5", 5)), "Z1", "Z2", {}),
    "sum of 8192 Pauli strings": (WALL, Z, circuit.Terms(Z.dims, [LONG]), {}),
    "pairs every string": (WALL, Z, Z, {"bath": "reduced", "state": TILTED, "max_strings": 10**5}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_gets_its_cause_before_any_work(cause, monkeypatch):
    monkeypatch.delattr("continuum.local._on_a_store.run_once")
    system, a, b, options = REFUSED[cause]
    with pytest.raises((ValueError, MemoryError), match=cause):
        otoclab.otoc(system, a, b, 6, **(ECHO | {"max_strings": 100} | options))


def test_a_deep_generic_circuit_is_refused_and_told_of_max_strings():
    with pytest.raises(circuit.TooLargeError, match="add max_strings") as caught:
        otoclab.otoc(WALL, Z, Z, 8, **ECHO)
    assert "max_bond" not in str(caught.value)


def test_strings_that_outgrow_their_forecast_are_refused_and_not_cut(monkeypatch):
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.01")
    monkeypatch.setattr(
        "otoccore.stores.pauli_strings._census._after", lambda strings, one_map: strings
    )
    cause = r"keeping all the Pauli strings.*max_strings"
    with pytest.raises(circuit.TooLargeError, match=cause), forcing("all Pauli strings"):
        otoclab.otoc(string_speed.kicked(4), "Z1", "Z6", 6)
