"""Operators on long chains, as matrix products of their coefficients."""

from otoccore.stores.matrix_products._chain_store import MatrixProducts
