"""Operators on long chains, as matrix products of their coefficients."""

from otoccore.chains._bonds import Bonds, ChainLindbladian, Step, require_an_open_chain
from otoccore.chains._cuts import RESOLVED_SHARE
from otoccore.chains._four_traces import Jumps, four_trace_bytes, sum_over_jumps
from otoccore.chains._matrix_product import MatrixProduct, Truncation
from otoccore.chains._overlaps import Overlap
