"""Operators: conversion, algebra, spectra, and the observables of a correlator."""

from circuit.operators._algebra import (
    commutator,
    dagger,
    dense,
    hermitian_part,
    is_diagonal,
    largest_entry,
    matrix_of,
    mean_product,
    mean_trace,
    multiply,
    real_if_possible,
    same,
    traceless,
    unpack,
)
from circuit.operators._conversion import (
    as_hermitian,
    as_operator,
    as_operators,
    describe,
    frozen,
    is_hermitian,
)
from circuit.operators._observables import Observable, Observables, four_point
from circuit.operators._spectra import shared_eigenbasis, spectral_norm, spectral_range, spread

__all__ = [
    "Observable",
    "Observables",
    "as_hermitian",
    "as_operator",
    "as_operators",
    "commutator",
    "dagger",
    "dense",
    "describe",
    "four_point",
    "frozen",
    "hermitian_part",
    "is_diagonal",
    "is_hermitian",
    "largest_entry",
    "matrix_of",
    "mean_product",
    "mean_trace",
    "multiply",
    "real_if_possible",
    "same",
    "shared_eigenbasis",
    "spectral_norm",
    "spectral_range",
    "spread",
    "traceless",
    "unpack",
]
