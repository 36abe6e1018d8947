"""Operators: conversion, algebra, spectra, and the observables of a correlator."""

from otoccore.operators._algebra import (
    commutator,
    count_entries,
    dagger,
    dense,
    fastest_form,
    hermitian_part,
    is_diagonal,
    largest_entry,
    matrix_of,
    mean_product,
    mean_trace,
    multiply,
    pack,
    real_if_possible,
    rotated_legs,
    same,
    sandwiched,
    sparse_sum,
    times_each,
    traceless,
    transposed,
    unpack,
)
from otoccore.operators._blocks import Blocks, components, in_block, restricted
from otoccore.operators._cancellation import vanishes
from otoccore.operators._cirq_objects import cirq_unitary, gate_on_sites, shown_sites
from otoccore.operators._conversion import (
    as_array,
    as_hermitian,
    as_operator,
    as_operators,
    checked_hermitian,
    depends_on_time,
    describe,
    frozen,
    input_precision,
    is_hermitian,
    is_list_of_matrices,
    is_pair,
    listed_operators,
    shared_factors,
    tensor_factors,
)
from otoccore.operators._jumps import (
    ROUNDED_OFF_SAFETY,
    hermitian_groups,
    hermitian_jumps,
    parallel,
    rounded_off,
)
from otoccore.operators._library_objects import SAME_GATE, is_a, library_of
from otoccore.operators._observables import (
    Map,
    Observable,
    Observables,
    alternating_mean,
    four_point,
)
from otoccore.operators._qiskit_objects import (
    FOLLOWS_SYNTHESIS,
    definition_of,
    has_own_matrix,
    holds_an_evolution,
    qiskit_matrix,
)
from otoccore.operators._sites import couples, localised, support
from otoccore.operators._spectra import (
    dissipator_range,
    lanczos_range,
    shared_eigenbasis,
    spectral_norm,
    spectral_range,
    spread,
)
from otoccore.operators._state import (
    Space,
    ancilla_factor,
    exact_site_factors,
    is_given_by_site,
    level_state,
    site_factors,
    site_kets,
    state_factor,
    state_on,
    state_symbols,
    written_state,
)
from otoccore.operators._terms import (
    MATRIX_DIM,
    MATRIX_SITES,
    Product,
    Sites,
    SmallMatrices,
    Terms,
    as_matrix,
    has_a_matrix,
    nearly_same,
    placed,
    require_a_matrix,
)
from otoccore.operators._time_reversal import has_time_reversal
