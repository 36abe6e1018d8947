"""A correlator of a long chain, at one bond and one time step."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuum.local._nodes import Panel, panels_of
from continuum.local._pairs import are_adjoints, effect_of_cut, shares_by_site
from continuum.local._schedule import START, Effort, Part, Place, Schedule
from continuum.local._word import State, Word
from otoccore.methods import divides_out_a
from otoccore.operators import Map, Product, Terms
from otoccore.runtime import EPS, Advance, Array, Bath
from otoccore.stores.matrix_products import MatrixProduct, Overlap, sum_over_jumps

_ONE = [Product(1 + 0j, {})]
_UNDERFLOW = 1e-290
_CASES_PER_PROBE = 8  # in a cone, neighbouring sites are cut alike, so a sample of them is enough


@dataclass
class Run:
    """Its arrays have the axes (case, output), and are for operators of norm 1.

    Attributes:
        reduced: it is `full` where it was not asked for.
        quadrature: the error of the integral.
        probes: `Overlap.by_site` of the evolved operators. They show any change on any site.
        cut: by output, the `effect_of_cut` of the most that an operator has lost to the bond.
        dropped: by output, the most that the parts dropped as negligible can change a value.
        integrands: by (case, output), what each node adds to the integral.
    """

    full: Array
    reduced: Array
    quadrature: Array
    probes: dict[tuple[int, int], Array]  # by (case, output), with the case −1 for B
    cut: Array
    dropped: Array
    integrands: dict[tuple[int, int], Array] = field(default_factory=dict)


class Request(NamedTuple):
    """A word, at the outputs of a schedule."""

    schedule: Schedule
    word: Word
    bath: Bath
    normalised: bool
    wants_reduced: bool

    @property
    def has_an_integral(self) -> bool:
        return self.bath == "infinite" and self.word.b is not None and not self.schedule.closed

    @property
    def divides_out_a(self) -> bool:
        """Whether it is normalised by its value with B = 1."""
        return self.normalised and divides_out_a(self.bath, 1 if self.word.b is None else 2)

    @property
    def sizes(self) -> Array:
        """For each case, the size that its values are relative to."""
        if self.divides_out_a:
            return np.full(len(self.word.cases), self.word.b_size)
        return self.word.a_sizes * (1.0 if self.normalised else self.word.b_size)

    @property
    def moves_b(self) -> bool:
        """Whether to evolve B, and read the value as ⟨A B(t) C D(t)⟩; or else to evolve A.

        With noise the quantity decides: the echo evolves B, and the others A. A correlator or a
        closed OTOC can have either. One evolution of B serves every case and time, but a state or
        decay spreads it over the whole chain. A stays within its cone, but starts anew for each
        case, and for each output unless time is uniform.
        """
        if self.word.b is not None and (self.divides_out_a or not self.schedule.closed):
            return self.bath == "echo"
        fills_the_chain = self.word.state or not self.schedule.keeps_identity
        return len(self.word.cases) > 1 or not (self.schedule.uniform or fills_the_chain)

    def open_parts(self, output: Place) -> list[Part]:
        """Those over which the integral runs, for an output."""
        return [x for x in self.schedule.within(START, output) if not x.piece.closed]

    @property
    def closing_fills_the_chain(self) -> bool:
        evolved = self.moves_b or self.has_an_integral
        return evolved and (bool(self.word.state) or not self.schedule.keeps_identity)


class _Side(NamedTuple):
    """The A's or the B's at the start: their norms' product, and their product's mean."""

    size: float
    first_mean: complex
    mirrored: bool


class _Runner:
    def __init__(self, request: Request, effort: Effort, advance: Advance) -> None:
        self.request = request
        self.schedule = request.schedule
        self.word = request.word
        self.effort = effort
        self.advance = advance
        shape = (len(self.word.cases), len(self.schedule.outputs))
        values = np.zeros((2, *shape), dtype=complex)
        self.run = Run(values[0], values[1], np.zeros(shape), {}, *np.zeros((2, shape[1])))
        self.identity = MatrixProduct.of(_ONE, self.schedule.dims)
        b_size = self.word.b_size or 1.0
        self.divisor: complex = b_size
        if request.normalised and not request.divides_out_a:
            self.divisor = mean_of_b_side(self.word)
        self.magnification = b_size / abs(self.divisor)  # of the losses, by that division

    def _start(self, x: Terms) -> MatrixProduct:
        return MatrixProduct.of(x.products, self.schedule.dims)

    @cached_property
    def _state(self) -> State:
        """What the closing operator has on its other sites. Decay changes even the identity."""
        if self.word.state or self.schedule.keeps_identity:
            return self.word.state
        return {n: np.eye(dim) for n, dim in enumerate(self.schedule.dims, 1)}

    def _b_side(self) -> list[tuple[MatrixProduct, Map]]:
        """B and the closing operator; or only the last, if there is no B or the two are one."""
        word = self.word
        closing = MatrixProduct.of(word.closing, self.schedule.dims, self._state), Map.STATE
        coincide = word.b is word.d and word.e is None and not self._state
        return [closing] if word.b is None or coincide else [(self._start(word.b), Map.B), closing]

    def _a_side(self, case: int) -> list[MatrixProduct]:
        a, c = self.word.cases[case]
        return [self._start(x) for x in ([a] if c is a or self.word.b is None else [a, c])]

    @cached_property
    def _b_is_mirrored(self) -> bool:
        """With decay the closing operator evolves as a state, and so is not B's adjoint."""
        word = self.word
        if word.b is None or self._state:
            return False
        return are_adjoints(self._start(word.b), MatrixProduct.of(word.closing, self.schedule.dims))

    @cached_property
    def _a_is_mirrored(self) -> list[bool]:
        """By case."""
        cases = range(len(self.word.cases))
        if self.word.b is None or self.word.state:
            return [False for _ in cases]
        return [are_adjoints(side[0], side[-1]) for side in map(self._a_side, cases)]

    @cached_property
    def _a_means(self) -> list[complex]:
        return means_of_a_side(self.word)

    def _probe(self, by_site: Array, side: list[MatrixProduct], mirrored: bool) -> Array:
        """The overlap of an unmirrored pair may show nothing, so each is probed alone too."""
        if mirrored:
            return by_site
        alone = []
        for x in side:
            scale = 1.0 if self.request.normalised else self.magnification * x.size
            alone.append(scale * shares_by_site(x))
        return np.concatenate([by_site, *alone])

    def _carry(self, x: MatrixProduct, which: Map, start: Place, stop: Place) -> MatrixProduct:
        return self.schedule.carry(x, which, (start, stop), self.effort)

    def _b_at(self, places: list[Place]) -> Iterator[list[MatrixProduct]]:
        """The B side at these places.

        Cuts take some of a state's trace on every site, and on a long chain that is all of it. So
        a closing operator that was cut is divided by the trace that the state alone has kept, and
        then carries the state's losses too.
        """
        side = self._b_side()
        state = MatrixProduct.of(_ONE, self.schedule.dims, self._state)
        for start, stop in itertools.pairwise([START, *places]):
            side = [(self._carry(x, which, start, stop), which) for x, which in side]
            found = [x.copy() for x, _ in side]
            if self._state:
                state = self._carry(state, Map.STATE, start, stop)
            if self._state and found[-1].losses.share:
                found[-1].norm /= abs(state.mean) or math.nan
                found[-1].losses += state.losses
            yield found

    def _a_at_outputs(self, case: int) -> Iterator[list[MatrixProduct]]:
        """A and C at time 0, from each output."""
        first = self._a_side(case)
        side = first
        for earlier, place in itertools.pairwise([START, *self.schedule.outputs]):
            if self.schedule.uniform:
                side = [self._carry(x, Map.A, earlier, place) for x in side]
            else:
                side = [self._carry(x, Map.A, START, place) for x in first]
            yield side

    def _count_losses(self, output: int, pair: list[MatrixProduct], mirrored: bool) -> None:
        """Those of the two operators in an overlap, which may be one."""
        run = self.run
        cut = effect_of_cut(max(x.losses.weight for x in pair), mirrored)
        dropped = pair[0].losses.dropped + pair[-1].losses.dropped
        run.cut[output] = max(run.cut[output], self.magnification * cut)
        run.dropped[output] = max(run.dropped[output], self.magnification * dropped)

    def _normalisation(
        self, output: int, pair: list[MatrixProduct], overlap: Overlap, side: _Side
    ) -> complex:
        """The pair's overlap with nothing between them. It counts the losses of a ratio to that.

        What was lost early may outlive the rest, and the division then magnifies it.
        """
        run = self.run
        normalisation = overlap.plain if abs(overlap.plain) > _UNDERFLOW else math.nan
        first, last = pair[0], pair[-1]
        in_the_overlap = first.losses.dropped * last.size + last.losses.dropped * first.size
        above_and_below = 2 * in_the_overlap * side.size
        run.dropped[output] = np.maximum(run.dropped[output], above_and_below / abs(normalisation))
        # A cut counts by its share of what is left now, since what was cut may not have decayed.
        # A normalisation that is small from the start magnifies it.
        shares = (max(x.losses.share, x.losses.weight / (x.size**2 or _UNDERFLOW)) for x in pair)
        cut = effect_of_cut(max(shares), side.mirrored)
        run.cut[output] = max(run.cut[output], side.size / abs(side.first_mean) * cut)
        return normalisation

    def by_moving_b(self) -> None:
        word = self.word
        for output, side in enumerate(self._b_at(self.schedule.outputs)):
            overlap = Overlap(self.identity if word.b is None else side[0], side[-1])
            if self.request.normalised:
                b_side = _Side(word.b_size, self.divisor, self._b_is_mirrored)
                divisor = self._normalisation(output, side, overlap, b_side)
            else:
                divisor = self.divisor
                self._count_losses(output, side, self._b_is_mirrored)
            pairs = ((a.products, _ONE if word.b is None else c.products) for a, c in word.cases)
            self.run.full[:, output] = [overlap.mean(*pair) / divisor for pair in pairs]
            by_site = overlap.by_site() * (1 / divisor)
            self.run.probes[-1, output] = self._probe(by_site, side, self._b_is_mirrored)
            self.advance(1 / len(self.schedule.outputs))

    def _read_reduced(self, case: int, output: int, side: list[MatrixProduct]) -> None:
        """⟨A B C D ρ⟩ is read as ⟨B C (D ρ) A⟩."""
        word = self.word
        if word.b is None:
            overlap = Overlap(self.identity, side[0], word.state)
            self.run.reduced[case, output] = overlap.mean(_ONE, word.closing)
        else:
            overlap = Overlap(side[-1], side[0], word.state)
            self.run.reduced[case, output] = overlap.mean(word.b.products, word.closing)
        mirrored = self._a_is_mirrored[case]
        size = word.a_sizes[case] or 1.0
        divisor: complex = size
        if self.request.divides_out_a:
            a_side = _Side(size, self._a_means[case], mirrored)
            divisor = self._normalisation(output, side, overlap, a_side)
            self.run.reduced[case, output] *= size * (1 / divisor)
        else:
            self._count_losses(output, side, mirrored)
        if len(word.cases) == 1 or case % _CASES_PER_PROBE == 0:
            by_site = overlap.by_site() * (1 / divisor)
            self.run.probes[case, output] = self._probe(by_site, side, mirrored)

    def by_moving_a(self) -> None:
        for case in range(len(self.word.cases)):
            for output, side in enumerate(self._a_at_outputs(case)):
                self._read_reduced(case, output, side)
                self.advance(1 / self.run.full.size)

    def _panels(self, output: Place) -> list[Panel]:
        sites = self.word.longest_strings
        parts = self.request.open_parts(output)
        return [x for part in parts for x in panels_of(part, sites, self.effort.more_nodes)]

    def _correction(self, case: int, output: int, b_at_nodes: list[list[MatrixProduct]]) -> complex:
        """The formula's integral. A goes back through its nodes, and ends at time 0.

        B matters at a node only as far as A leaks into the bath there, and so does its loss.
        """
        run = self.run
        place = self.schedule.outputs[output]
        side = self._a_side(case)
        first_norms = np.array([x.norm or 1.0 for x in side])
        remaining = np.ones(len(side))  # of their squared norms
        b_sides = reversed(b_at_nodes)
        total = 0j
        by_node: list[complex] = []
        cut_from_b = 0.0
        for panel in reversed(self._panels(place)):
            values = []
            bonds = self.schedule.bonds(panel.part.piece)
            for node in reversed(panel.places):
                side = [self._carry(x, Map.A, node, place) for x in side]
                place = node
                b_side = next(b_sides)
                weights = panel.part.piece.weights_at(np.array([node.offset]))[0]
                jumps = bonds.jumps(weights, side[0].first, side[0].last)
                values.append(sum_over_jumps([side[0], b_side[0], side[-1], b_side[-1]], jumps))

                remaining_before = remaining
                remaining = (np.array([x.norm for x in side]) / first_norms) ** 2
                leak = abs(remaining_before - remaining).max()  # since the node before
                leak = max(leak, EPS)  # so that a B that was cut never counts as whole
                lost = max(x.losses.weight for x in b_side)
                cut_from_b += leak * effect_of_cut(lost, self._b_is_mirrored)
            in_order = np.array(values[::-1])
            integral, error = panel.integral(in_order)
            total += integral
            by_node += [*(panel.weights * in_order)]
            run.quadrature[case, output] += error
        run.integrands[case, output] = np.array(by_node, dtype=complex)
        run.cut[output] = max(run.cut[output], self.magnification * cut_from_b)
        self._read_reduced(case, output, [self._carry(x, Map.A, START, place) for x in side])
        return total

    def with_the_integral(self) -> None:
        run = self.run
        for output, place in enumerate(self.schedule.outputs):
            nodes = [node for panel in self._panels(place) for node in panel.places]
            b_at_nodes = list(self._b_at(nodes))
            for side in b_at_nodes[-1:]:
                dropped = side[0].losses.dropped + side[-1].losses.dropped
                run.dropped[output] = self.magnification * dropped
            for case in range(len(self.word.cases)):
                correction = self._correction(case, output, b_at_nodes)
                run.full[case, output] = run.reduced[case, output] + correction
                self.advance(1 / run.full.size)


def mean_of_b_side(word: Word) -> complex:
    """tr(B D ρ), which is the correlator with every A replaced by 1, but for the echo's decay."""
    one = MatrixProduct.of(_ONE, word.d.dims)
    return Overlap(one, one, word.state).mean(
        _ONE if word.b is None else word.b.products, word.closing
    )


def means_of_a_side(word: Word) -> list[complex]:
    """tr(A C ρ), for each case."""
    return [mean_of_b_side(Word((), a, c, word.state)) for a, c in word.cases]


def run_chain(request: Request, effort: Effort, advance: Advance) -> Run:
    runner = _Runner(request, effort, advance)
    run = runner.run
    word = request.word
    divisor = runner.divisor
    if request.has_an_integral:
        runner.with_the_integral()
        run.full /= divisor
        run.reduced /= divisor
        run.quadrature /= abs(divisor)
    elif not request.moves_b:
        runner.by_moving_a()
        run.reduced /= divisor
        run.full[:] = run.reduced
    elif request.wants_reduced and word.b is not None and not request.schedule.closed:
        runner.by_moving_b()
        runner.by_moving_a()
        run.reduced /= divisor
    else:
        runner.by_moving_b()
        run.reduced[:] = run.full
    sizes = np.where(word.a_sizes, word.a_sizes, 1.0)[:, None]
    run.full /= sizes
    run.reduced /= sizes
    run.quadrature /= sizes
    for (case, _), by_node in run.integrands.items():
        by_node /= divisor * sizes[case]
    return run
