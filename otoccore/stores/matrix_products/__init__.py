"""Operators on long chains, as matrix products of their coefficients."""

from otoccore.stores.matrix_products._bonds import (
    Bonds,
    ChainLindbladian,
    Step,
    require_an_open_chain,
)
from otoccore.stores.matrix_products._cuts import RESOLVED_SHARE
from otoccore.stores.matrix_products._four_traces import Jumps, four_trace_bytes, sum_over_jumps
from otoccore.stores.matrix_products._matrix_product import MatrixProduct, Truncation
from otoccore.stores.matrix_products._overlaps import Overlap
