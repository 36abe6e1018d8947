"""The rough clock that compares methods, and the thresholds that depend on the machine.

Each method's count of its own work stands beside that method. None of these constants changes a
value by more than its stated error.
"""

from dataclasses import dataclass

import numpy as np

from circuit.runtime._types import ENTRY_BYTES

# A fixed reference machine, so that choices are the same on every run and every worker. It is two
# cores at two thirds of their peak; `otoclab depth` prints its forecasts beside measured times.
FLOPS_PER_SECOND = 6e10
BYTES_PER_SECOND = 1e10  # numpy's elementwise passes over arrays that are larger than the cache
SECONDS_PER_CALL = 4e-6  # one numpy call on a small array
SPARSE_SPEED = 0.08  # scipy's sparse product beside a dense one, for each operation

# Loading the compiled loops takes most of a second, and they save about 30 ns for each entry.
COMPILED_DIM, COMPILED_ENTRIES = 64, 3e7
COMPILED_DENSITY = 0.15  # above this share of non-zero entries, BLAS is quicker

# The cache of one core holds about 1 MB.
CACHE_ENTRIES = 2**16  # complex numbers in it
CACHED_DIMS = range(64, 257)  # where a core for each product beats all cores on one
MATRIX_DIM = 12  # up to here, G as a D²×D² matrix beats its several small products
FAST_INTEGRAND_DIM = 32  # below it, the fewer products do not repay their extra passes
THREAD_BATCH = 40  # nodes; with fewer, reading a series' terms outweighs combining them
STACKED_ENTRIES = 2**13  # in one state of the hierarchy, when a small system's outputs are stacked
GATHERED_BLOCK = (32, 128)  # states; a job on fewer costs little less, so small blocks are gathered
REPLICATED_BLOCK = 4  # the same for the methods whose cost grows as D^2k
FUSED_ROWS = 64  # up to here, one matrix for a loop of `tensor` beats a chain of products

# What is held so as not to be computed again. It keeps 10 sites under 4 GB: benchmarks/memory.py.
HELD_BYTES = 2.0**31
STREAMED_OPERATORS = 42  # the room of a streamed series, if that is more: 12 sites in 14 GB
STREAMED_DIM = 512  # below it, every term that a job reads can be held
STREAMED_MARKS = 8  # its checkpoints; 12 sites to t = 5 take four segments
STREAMED_TERMS = (10, 20)  # that it adds to its results at once, in little room and in more
SEGMENTS_HELD = 12  # of one path; they cover t = 10 on the 8-site chain of benchmarks/speed.py
SMALL_PATH_BYTES = 2.0**25  # a small system's path may hold more segments, up to this size
BACKWARD_MARKS = 24  # checkpoints, with which reading 1000 segments backwards takes a few passes
FORWARD_MARKS = 3  # the start, the present segment, and one to step back to
STEP_BLOCKS = 3  # of `factored`: a block of A overlaps two of B, and one more is being built
STEP_BYTES = 2.0**26  # of its higher orders; holding more saves at most half of the time
STEP_MARKS = 40  # its checkpoints: two passes serve about 1000 blocks

# Each segment of a series spends about 35 terms on its tail, and each read costs all its terms.
SERIES_TERMS, SHORT_TERMS = 112, 76
STIFF_TERMS = 320  # under strong damping, a segment's length grows as the square of its terms
REDUCED_SHARE = 0.75  # a segment's size once it is `Reduced`, over its size before

QUICK_SECONDS = 1.0  # a job this short is not worth a second plan, or loading compiled code
PROBE_SECONDS = 4.0  # by the clock, for seeing whether the operators relax, before a refusal
COSTLY_RUNG_SECONDS = 1.0  # past it, a ladder of `deep` takes fewer and finer rungs
LITERAL_SECONDS = 1.5  # for each rung, so that a ladder by a literal engine takes seconds
WITNESS_SECONDS = 4.0  # the least allowed for confirming `deep`; it covers the next rung up

BESIDE_STATES_SECONDS = 120.0  # for an exact curve that the user did not ask for by name

# How long `converge` spends on a ladder that it picks, if the cost grows with depth.
LADDER_SECONDS = 200.0  # a wait at the terminal
FIRST_RUNGS_SECONDS = 1800.0  # for the fewest rungs that give a verdict


@dataclass(frozen=True)
class Work:
    """Real floating-point operations, bytes moved outside products, and array calls."""

    flops: float = 0.0
    traffic: float = 0.0
    calls: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(
            self.flops + other.flops, self.traffic + other.traffic, self.calls + other.calls
        )

    def __mul__(self, times: float) -> "Work":
        return Work(self.flops * times, self.traffic * times, self.calls * times)

    @property
    def seconds(self) -> float:
        return (
            self.flops / FLOPS_PER_SECOND
            + self.traffic / BYTES_PER_SECOND
            + self.calls * SECONDS_PER_CALL
        )


def product_work(dim: int, products: float) -> Work:
    """The cost of some D×D complex products, with the passes over memory around them."""
    return Work(8.0 * dim**3 * products, 3.0 * ENTRY_BYTES * dim**2 * products, 10)


def batch_length(dim: int) -> int:
    """How many operators to ask of a path at once."""
    return int(np.clip(2**22 // dim**2, 4, 256))


def cached_length(dim: int) -> int:
    """How many operators to work on at once, so that they stay in the cache."""
    return max(1, 2**14 // dim**2)
