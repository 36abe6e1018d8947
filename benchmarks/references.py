"""Plain solutions for the campaign. Nothing here imports otoclab.

A model is a list of pieces (duration, τ ↦ (H, jumps)), in the paper's sign. The word is
tr(ρ A₁(t) B₁ … A_k(t) B_k).
"""

import functools

import numpy as np
from numpy.polynomial import legendre

NODES = 18
POINTS, WEIGHTS = legendre.leggauss(NODES)
# From values at the nodes to their integral from −1 up to each node.
INTEGRAL = legendre.legval(POINTS, legendre.legint(np.eye(NODES), lbnd=-1)).T @ np.linalg.inv(
    legendre.legvander(POINTS, NODES - 1)
)


def dagger(x):
    return x.conj().swapaxes(-1, -2)


def bracket(x, y):
    return x @ y - y @ x


def constant(h, jumps, time):
    return [(time, lambda _: (h, jumps))]


def _panels(pieces, copies, extra_rate):
    """(width, H, jumps), at the nodes of panels that are short against every rate."""
    panels, start = [], 0.0
    for duration, at in pieces:
        samples = [at(start + duration * x) for x in np.linspace(0.01, 0.99, 9)]
        rate = extra_rate + copies * max(
            np.ptp(np.linalg.eigvalsh(h)) + 2 * sum(np.linalg.norm(j, 2) ** 2 for j in jumps)
            for h, jumps in samples
        )
        count = int(rate * duration / 3) + 1
        for n in range(count):
            h, jumps = zip(*map(at, start + (n + (1 + POINTS) / 2) * duration / count), strict=True)
            jumps = np.reshape(jumps, (NODES, -1, *h[0].shape)).swapaxes(0, 1)
            panels.append((duration / count, np.array(h), jumps))
        start += duration
    return panels


def _solve(panels, x, forwards, source=None):
    """Picard's iteration on each panel. B goes `forwards`, and A back. Returns (path, end)."""
    path, way = [None] * len(panels), slice(None, None, 1 if forwards else -1)
    for n in range(len(panels))[way]:
        width, h, jumps = panels[n]
        left = (1j if forwards else -1j) * h - (dagger(jumps) @ jumps).sum(axis=0) / 2
        push, y = 0 if source is None else source(n, jumps), np.tile(x + 0j, (NODES, 1, 1))
        for _ in range(32):
            slope = left @ y + y @ dagger(left) + (dagger(jumps) @ y @ jumps).sum(axis=0) + push
            integrals = (INTEGRAL @ slope[way].reshape(NODES, -1)).reshape(slope.shape)[way]
            y, previous = x + width / 2 * integrals, y
            if abs(y - previous).max() <= 2e-16 * abs(y).max():
                break
        path[n], x = y, x + width / 2 * np.tensordot(WEIGHTS, slope, 1)
    return path, x


def _dressed(x, y, order):
    """The orders of x + xyx + xyxyx + …, from lists of orders."""
    found = []
    for n in range(order):
        rest = [
            x[i] @ y[j] @ found[n - i - j - 1]
            for i in range(min(n, len(x)))
            for j in range(min(n - i, len(y)))
        ]
        found.append(sum(rest, x[n] if n < len(x) else 0 * x[0]))
    return found


def scrambling(pieces, a, b, rho, k, extra_rate=0.0):
    """The hierarchy for α and ω, with equal operators."""
    panels, paths, ends = _panels(pieces, 1.5, extra_rate), ([], []), []

    def source(own, other, n, jumps):
        own, other, r = [x[n] for x in own], [x[n] for x in other], len(own)
        middle = _dressed(other, own, r)
        terms = [
            bracket(dagger(jumps), own[i]) @ middle[r - 1 - i - j] @ bracket(own[j], jumps)
            for i in range(r)
            for j in range(r - i)
        ]
        return sum(terms).sum(axis=0)

    for index in range(2 * k - 1):
        side = index % 2
        push = functools.partial(source, paths[side], paths[1 - side]) if index > 1 else None
        path, end = _solve(panels, (a, b)[side] * (index < 2), side == 1, push)
        paths[side].append(path)
        ends.append(end)
    return np.trace(rho @ _dressed(ends[::2], [b], k)[-1] @ b)


def reduced(pieces, a, b, rho, k, extra_rate=0.0):
    moved = _solve(_panels(pieces, 1, extra_rate), a, False)[1]
    return np.trace(rho @ np.linalg.matrix_power(moved @ b, k))


def echo(pieces, a, b, rho, k, extra_rate=0.0):
    """The passes nest about the middle of the word."""
    panels, x = _panels(pieces, 1, extra_rate), None
    for depth in reversed(range(k)):
        outer = (a, b)[depth % 2]
        x = _solve(panels, outer if x is None else outer @ x @ outer, depth % 2 == 1)[1]
    return np.trace(rho @ x @ b)


def fresh(pieces, a, b, rho, k, extra_rate=0.0):
    """k copies of 𝓛 on A⊗…⊗A, and [L†, A]⊗[A, L] on each pair of them."""
    dim, x = len(a), functools.reduce(np.kron, [a] * k) + 0j

    def on(copy, stack):
        return np.kron(np.kron(np.eye(dim**copy), stack), np.eye(dim ** (k - 1 - copy)))

    for width, h, jumps in _panels(pieces, k * k / 2, extra_rate)[::-1]:
        copies = [on(r, jumps[:, ::-1]) for r in range(k)]
        left = sum(on(r, -1j * h[::-1]) - (dagger(j) @ j).sum(0) / 2 for r, j in enumerate(copies))
        y = np.tile(x, (NODES, 1, 1))
        for _ in range(32):
            slope = left @ y + y @ dagger(left)
            for r, j in enumerate(copies):
                change = dagger(j) @ y @ j
                if r:
                    change = change + bracket(dagger(sum(copies[:r])), bracket(y, j))
                slope = slope + change.sum(axis=0)
            y = x + width / 2 * np.tensordot(INTEGRAL, slope, 1)
        x = x + width / 2 * np.tensordot(WEIGHTS, slope, 1)
    operands = [x.reshape((dim,) * 2 * k), [*range(0, 2 * k, 2), *range(1, 2 * k, 2)]]
    for r in range(k):
        operands += [b @ rho if r == k - 1 else b, [2 * r + 1, (2 * r + 2) % (2 * k)]]
    return np.einsum(*operands, [])


BATHS = {"infinite": scrambling, "fresh": fresh, "echo": echo, "reduced": reduced}


def by_squaring(h, jumps, a, b, time, rho=None):
    """e^{t𝓡} for two replicas, at any stiffness. A qubit is done in extended precision."""
    dim = len(h)
    h, *jumps = np.array([h, *jumps], np.clongdouble if dim == 2 else complex)
    one, both = np.eye(dim), np.eye(dim * dim)

    def commutator(x):
        return np.kron(x, one) - np.kron(one, x.T)

    def lindbladian(h):
        # ½(L†[X, L] + [L†, X] L), in which nothing large cancels.
        kicks = [
            np.kron(one, j.T) @ commutator(dagger(j)) - np.kron(dagger(j), one) @ commutator(j)
            for j in jumps
        ]
        return -1j * commutator(h) + sum(kicks) / 2

    single = lindbladian(h)
    straight = np.kron(single, both) + np.kron(both, single)
    # The crossed block evolves B and the state, on the other pairing of the legs.
    legs = (np.kron(lindbladian(-h), both) + np.kron(both, dagger(single))).T.reshape([dim] * 8)
    crossed = legs.transpose(3, 0, 1, 2, 7, 4, 5, 6).reshape(straight.shape)
    source = -sum(np.kron(commutator(dagger(j)), commutator(j)) for j in jumps)
    matrix = np.block([[crossed, source], [0 * straight, straight]])
    halvings = int(np.log2(1 + float(abs(matrix).sum(axis=1).max()) * time)) + 3
    change, small = np.zeros_like(matrix), matrix * time / 2**halvings
    for order in range(14, 0, -1):
        change = (small + small @ change) / order
    for _ in range(halvings):
        change = 2 * change + change @ change
    state = np.append(np.zeros(dim**4), np.kron(a.ravel(), a.ravel()))  # (correction, reduced)
    last = b / dim if rho is None else b @ rho
    return complex(
        np.einsum("sijkl,jk,li->", (state + change @ state).reshape([2] + [dim] * 4), b, last)
    )


def by_stepping(h, jumps, a, b, time):
    """The formula by Gauss's rule on equal panels, with Taylor's series from node to node."""
    rate = np.ptp(np.linalg.eigvalsh(h)) + sum(
        np.ptp(np.linalg.eigvalsh(j)) ** 2 / 2 for j in jumps
    )
    panels = int(rate * time / 4) + 1
    x, weights = np.polynomial.legendre.leggauss(20)
    nodes = ((np.arange(panels)[:, None] + (1 + x) / 2) * time / panels).ravel()
    jumps, square = np.array(jumps), sum(j @ j for j in jumps) / 2

    def path(sign, y):
        found, left = [], -1j * sign * h - square
        for gap in np.diff([0, *nodes, time]):
            term, order = y, 0
            while abs(term).max() > 1e-19:
                order += 1
                term = (left @ term + term @ left.conj().T + (jumps @ term @ jumps).sum(axis=0)) * (
                    gap / order
                )
                y = y + term
            found.append(y)
        return np.array(found)

    forwards, backwards = path(1, a + 0j), path(-1, b + 0j)[-2::-1]
    total = np.trace(forwards[-1] @ b @ forwards[-1] @ b)
    for j in jumps:
        product = (forwards[:-1] @ j - j @ forwards[:-1]) @ backwards
        total -= (
            np.tile(weights, panels) @ np.einsum("nij,nji->n", product, product) * time / panels / 2
        )
    return total / len(h)


def _on_panels(left, jumps, x, width, panels):
    """dX/ds = left X + X left† + Σ J X J†. It gives X at each panel's nodes, and at its end."""
    powers = np.append((1 + POINTS) / 2, 1)[:, None] ** np.arange(30)
    found = []
    for _ in range(panels):
        terms = [x + 0j]
        for order in range(1, 30):
            y = terms[-1]
            slope = left @ y + y @ dagger(left) + (jumps @ y @ dagger(jumps)).sum(axis=0)
            terms.append(slope * width / order)
        found.append(np.tensordot(powers, terms, 1))
        x = found[-1][-1]
    return np.array(found)


def on_a_grid(h, jumps, a, b, rho, step, counts):
    """The formula for two replicas at these whole multiples of `step`, which are not 0."""
    jumps = np.array(jumps)
    rate = np.ptp(np.linalg.eigvalsh(h)) + 2 * sum(np.linalg.norm(j, 2) ** 2 for j in jumps)
    cuts = int(rate * step / 3) + 1
    grid = (step / cuts, cuts * max(counts))
    loss = (dagger(jumps) @ jumps).sum(axis=0) / 2
    a_path = _on_panels(-1j * h - loss, dagger(jumps), a, *grid)
    b_path = _on_panels(1j * h - loss, dagger(jumps), b, *grid)[:, :-1]
    state = _on_panels(1j * h - loss, jumps, b @ rho, *grid)[:, :-1]
    kicks = [(bracket(dagger(j), a_path[:, :-1]), bracket(a_path[:, :-1], j)) for j in jumps]
    values = []
    for n in cuts * np.array(counts):
        moved = a_path[n - 1, -1]
        total = np.trace(moved @ b @ moved @ b @ rho)
        for first, second in kicks:
            one = first[:n] @ b_path[:n][::-1, ::-1]
            other = second[:n] @ state[:n][::-1, ::-1]
            total += grid[0] / 2 * (np.einsum("pnij,pnji->n", one, other) @ WEIGHTS)
        values.append(total)
    return np.array(values)


def plain_generator(h, groups):
    """For two replicas, in the paper's sign. Each group of jumps has a bath.

    A bath's index says whether its one correction, [L†, A]⊗[C, L], has been made. Before that its
    dissipator acts on A and C, and after that on B and D.
    """
    one = np.eye(len(h))

    def on(a_left=one, a_right=one, c_left=one, c_right=one):
        """A⊗C ↦ (a_left A a_right)⊗(c_left C c_right)."""
        return functools.reduce(np.kron, [a_left, a_right.T, c_left, c_right.T])

    unitary = -1j * (on(a_left=h) - on(a_right=h) + on(c_left=h) - on(c_right=h))
    total = np.kron(np.eye(2 ** len(groups)), unitary)
    for b, jumps in enumerate(groups):
        for jump in jumps:
            adjoint = jump.conj().T
            x = adjoint @ jump / 2
            loss = on(a_left=x) + on(a_right=x) + on(c_left=x) + on(c_right=x)
            before = on(a_left=adjoint, a_right=jump) + on(c_left=adjoint, c_right=jump) - loss
            after = on(a_right=adjoint, c_left=jump) + on(a_left=adjoint, c_right=jump) - loss
            correction = (on(a_left=adjoint) - on(a_right=adjoint)) @ (
                on(c_right=jump) - on(c_left=jump)
            )
            for (row, column), block in {(0, 0): after, (0, 1): correction, (1, 1): before}.items():
                unit = np.zeros((2, 2))
                unit[row, column] = 1
                factors = [np.eye(2**b), unit, np.eye(2 ** (len(groups) - 1 - b)), block]
                total = total + functools.reduce(np.kron, factors)
    return total


def read_plainly(propagator, a, b, c, d, rho):
    """(full, reduced) of tr ρ A(t) B C(t) D, from the time-ordered exponential of that."""
    size = len(a) ** 4
    ends = (propagator[:, -size:] @ np.multiply.outer(a, c).ravel()).reshape(-1, *a.shape * 2)
    values = np.einsum("sijkl,jk,li->s", ends, b, d @ rho)
    return values.sum(), values[-1]


def plain_grid(hamiltonian_at, jumps_at, correlations, word, cells_per_time):
    """The bath's mean of a word, with memory, by the midpoint rule on a grid of the path.

    It has the textbook's sign. `word` is a list of (operator, time), with times on the grid.
    `correlations` has a function c(s) for any real s, or None for no memory, for each jump.
    Its error falls as the square of the cells' width, and has all the higher powers.
    """
    from scipy.linalg import expm

    h = 1 / cells_per_time
    cells = []  # (the cell's number in time, its direction, what follows it)
    first = np.eye(len(word[0][0]), dtype=complex)
    here = 0
    for operator, time in [*word, (first, 0)]:
        there = round(time * cells_per_time)
        sign = 1 if there > here else -1
        cells += [[min(n, n + sign), sign, None] for n in range(here, there, sign)]
        if not cells:
            first = first @ operator
        else:
            cells[-1][2] = operator if cells[-1][2] is None else cells[-1][2] @ operator
        here = there
    one = np.eye(len(first), dtype=complex)
    count = len(cells)
    numbers, signs = (np.array([cell[n] for cell in cells]) for n in (0, 1))
    middles = (numbers + 0.5) * h
    halves = [expm(0.5j * h * s * hamiltonian_at(t)) for s, t in zip(signs, middles, strict=True)]
    jumps = np.array([jumps_at(t) for t in middles])  # (cell, jump, row, column)
    adjoints = jumps.conj().swapaxes(-1, -2)
    after = [one if cell[2] is None else cell[2] for cell in cells]

    def weights(c, y):
        """∫∫ c over each cell z ≤ y and the cell y, with z before y."""
        same_time = numbers[: y + 1] == numbers[y]
        if c is None:
            found = h * same_time.astype(complex)
            found[y] /= 2
            return found
        found = h**2 * c(middles[: y + 1] - middles[y]).astype(complex)
        found[same_time] = h**2 * (c(np.array(h / 3)) + c(np.array(-h / 3))) / 2
        found[y] = h**2 / 2 * c(np.array(-signs[y] * h / 3))
        return found

    # g[x + 1, y] is between the middles of the cells x and y, and g[0, y] is from the path's start.
    g = np.zeros((count + 1, count, *one.shape), dtype=complex)
    at_edge = np.zeros((count + 1, *one.shape), dtype=complex)
    at_edge[0] = one
    no_memory = np.array([[c is None] for c in correlations])
    for y in range(count):
        w = -signs[y] * signs[: y + 1] * np.array([weights(c, y) for c in correlations])
        at_edge[: y + 1] = at_edge[: y + 1] @ halves[y]
        g[: y + 1, y] = at_edge[: y + 1]
        g[y + 1, y] = one
        left = g[: y + 2, : y + 1]
        for _ in range(2):  # a guess at the middle, and a correction
            sandwiches = adjoints[: y + 1] @ g[1 : y + 2, y, None] @ jumps[y]
            sigma = np.einsum("jz,zjab->zab", w, sandwiches)
            at_once = np.einsum("jz,zjab->zab", w * no_memory, sandwiches)
            change = np.tensordot(left, sigma, ((1, 3), (0, 1)))
            change[1:] -= sigma / 2  # only half of x's own cell counts
            g[: y + 1, y] = at_edge[: y + 1] + change[: y + 1] / 2
            # Without memory, that half acts wholly before y's middle, or wholly after it.
            g[1 : y + 1, y] -= signs[y] * signs[:y, None, None] * at_once[:y] / 4
        at_edge[: y + 1] += change[: y + 1]
        at_edge[y + 1] = one + (sigma[y] + at_once[y]) / 4
        at_edge[: y + 2] = at_edge[: y + 2] @ halves[y] @ after[y]
    return first @ at_edge[0]


def with_memory(hamiltonian_at, jumps_at, correlations, word, cells_per_time):
    """`plain_grid` on three grids, extrapolated; and the change from the finer two alone."""
    coarse, middle, fine = (
        plain_grid(hamiltonian_at, jumps_at, correlations, word, n * cells_per_time)
        for n in (1, 2, 4)
    )
    once = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    twice = (8 * once[1] - once[0]) / 7
    return twice, np.linalg.norm(twice - once[1], 2)
