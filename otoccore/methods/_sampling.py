"""The correction's term f(A(s), B(u)) at many points, from the paths of A and B."""

import numpy as np

from otoccore.evolution import OperatorPath, runs
from otoccore.runtime import Array, cached_length, costs, shared_cores, slices
from otoccore.time import Summand


def sample_summand(
    term: Summand, a_side: list[OperatorPath], b_side: list[OperatorPath], *points: Array
) -> Array:
    s, u, s_inside, u_inside = points
    readers = [(path, s) for path in a_side] + [(path, u) for path in b_side]
    segments = np.column_stack(
        [path.locate(s_inside) for path in a_side] + [path.locate(u_inside) for path in b_side]
    )
    order = np.lexsort(segments.T[::-1])
    dim = a_side[0].dim
    values = np.empty(len(s), dtype=complex)
    hermitian = all(path.observable.hermitian for path in a_side)

    def fill(batch: slice) -> None:
        picked = order[batch]
        held = zip(readers, segments[picked[0]], strict=True)
        rows = [path.read(int(segment), at[picked]) for (path, at), segment in held]
        for part in slices(len(picked), cached_length(dim)):
            stacks = [
                path.finished(x[part], term.packed)
                for (path, _), x in zip(readers, rows, strict=True)
            ]
            values[picked[part]] = term(stacks[: len(a_side)], stacks[len(a_side) :], hermitian)

    def flush() -> None:
        # Threads take the longest first. A streamed path must be read in order.
        if threaded:
            ready.sort(key=lambda batch: batch.stop - batch.start, reverse=True)
        with shared_cores(threaded and len(ready) > 1) as each:
            each(fill, ready)
        ready.clear()

    # A core takes a whole batch, from its operators to its terms: waking a thread is slow.
    threaded = dim in costs.CACHED_DIMS
    ready = list[slice]()
    longest = (
        min(a_side[0].batch, costs.THREAD_BATCH, max(8, len(s) // 6))
        if threaded
        else a_side[0].batch
    )
    for batch in runs(segments[order], longest):
        wanted = list(zip(readers, map(int, segments[order[batch.start]]), strict=True))
        if not all(path.holds(segment) for (path, _), segment in wanted):
            flush()
        for (path, _), segment in wanted:
            path.prepare(segment)  # one product after another, with BLAS's own threads
        ready.append(batch)
    flush()
    return values
