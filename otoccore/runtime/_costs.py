"""The rough clock that compares methods, and the thresholds that depend on the machine.

Each method's count of its own work stands beside that method. None of these constants changes a
value by more than its stated error.
"""

from dataclasses import dataclass

import numpy as np

from otoccore.runtime._types import ENTRY_BYTES

# A fixed reference machine, so that choices are the same on every run and every worker. It is two
# cores at two thirds of their peak; `otoclab depth` prints its forecasts beside measured times.
FLOPS_PER_SECOND = 6e10
BYTES_PER_SECOND = 1e10  # numpy's elementwise passes over arrays that are larger than the cache
SECONDS_PER_CALL = 4e-6  # one numpy call on a small array
SPARSE_SPEED = 0.08  # scipy's sparse product beside a dense one, for each operation

# Loading the compiled loops takes most of a second, and they save about 30 ns for each entry.
LOADING_SECONDS = 0.8
COMPILED_DIM = 64
COMPILED_ENTRIES = 3e7
COMPILED_DENSITY = 0.15  # above this share of non-zero entries, BLAS is quicker
COMPILED_STATE = 2**17  # the fewest entries of a replicated state for which they are loaded

# Below this size, products of whole matrices are quicker than local maps.
LOCAL_DIM = 128
# A model of up to so many states builds its matrices at once, even if it has terms.
BUILT_AT_ONCE = 1024

# The cache of one core holds about 1 MB, which is this many complex numbers.
CACHE_ENTRIES = 2**16
# At these sizes, giving each core its own products is faster than sharing each product.
CACHED_DIMS = range(64, 257)
# Up to this size, one product with G as a D²×D² matrix is faster than its several small products.
MATRIX_DIM = 12
# Below `COMPILED_DIM` a sparse D²×D² matrix is quickest, if it has at most so many entries, and is
# used so often that building it is repaid.
SPARSE_KERNEL_ENTRIES = 30_000
SPARSE_KERNEL_USES = 200
# Below this size, the fast integrands lose more on passes over memory than they save on products.
FAST_INTEGRAND_DIM = 32
# Below this size, single precision gains less than its conversions and its checks cost.
SINGLE_PRECISION_DIM = 128
# The nodes that one thread takes at once. With fewer, it mostly waits to read the series' terms.
THREAD_BATCH = 40
# The most entries in one state of the hierarchy, when a small system's outputs are solved together.
STACKED_ENTRIES = 2**13
# A series in a constant generator takes about this many terms, beside those for each radian.
SERIES_OVERHEAD = 35
TAYLOR_PER_RADIAN = 7.0  # the terms of Taylor's series for each radian, under a drive
DRIVEN_ANGLE = 64.0  # the most radians in a driven piece, so that its path can be held whole
# A job on fewer states than this costs hardly less, so smaller blocks are gathered into one job.
GATHERED_BLOCK = (32, 128)
REPLICATED_BLOCK = 4  # the same for the methods whose cost grows as D^2k
# Up to this many rows, `tensor` applies a loop as one matrix, and not as a chain of products.
FUSED_ROWS = 64

# The memory for what is kept only so as not to be computed again. It keeps 10 sites under 4 GB.
HELD_BYTES = 2.0**31
# A streamed series may hold this many operators, if that is more. 12 sites then fit in 14 GB.
STREAMED_OPERATORS = 42
STREAMED_DIM = 512  # a smaller system can keep every term, so it never streams
STREAMED_MARKS = 8  # checkpoints kept by a streamed series; 12 sites to t = 5 need four
STREAMED_TERMS = (10, 20)  # terms that it adds to its results at once, with less memory and more
SEGMENTS_HELD = 12  # segments kept of one path; they cover t = 10 on the paper's 8-site chain
SMALL_PATH_BYTES = 2.0**25  # a small system's path may keep more segments, up to this size
# Checkpoints kept by a path that is read backwards. With 24, 1000 segments take a few passes.
BACKWARD_MARKS = 24
FORWARD_MARKS = 3  # a path that is read forwards keeps its start, and its last two segments
STEP_CHUNKS = 3  # chunks of B kept by `factored`: two overlap a chunk of A, and one is being built
STEP_BYTES = 2.0**26  # memory for its higher orders; keeping more saves at most half of the time
# Checkpoints kept by `factored`. With 40, it reads 1000 chunks backwards by computing each twice.
STEP_MARKS = 40

# The terms in one segment of a series. About 35 go to its tail, which favours long segments. But
# each reading adds up all the terms, so a path that is read very often takes short ones.
SERIES_TERMS = 112
SHORT_TERMS = 76
REPLICATED_TERMS = 160  # the replicated state keeps only a few numbers of each term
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

    @classmethod
    def lasting(cls, seconds: float) -> "Work":
        return cls(calls=seconds / SECONDS_PER_CALL)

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


def product_work(dim: int, products: float, density: float = 1.0) -> Work:
    """The cost of some D×D complex products, with the passes over memory around them.

    Args:
        dim, products: D, and how many there are.
        density: the share of one factor's entries that are not 0.
    """
    if dim >= COMPILED_DIM and density < SPARSE_SPEED:
        flops = 8.0 * dim**3 * density / SPARSE_SPEED
        return Work(flops * products, ENTRY_BYTES * dim**2 * products, 10)
    return Work(8.0 * dim**3 * products, 3.0 * ENTRY_BYTES * dim**2 * products, 10)


def batch_length(dim: int) -> int:
    """How many operators to ask of a path at once."""
    return int(np.clip(2**22 // dim**2, 4, 256))


def cached_length(dim: int) -> int:
    """How many operators to work on at once, so that they stay in the cache."""
    return max(1, 2**14 // dim**2)
