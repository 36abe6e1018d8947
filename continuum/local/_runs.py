"""Each quantity, written once for any store, at one effort.

With A(t), B(t) and so on for the evolved operators, and the closing operator Y = D ρ:

    the correlator:         ⟨A Y(t)⟩ or ⟨A(t) Y⟩
    the echo:               ⟨A B(t) C Y(t)⟩, or ⟨W(t) Y⟩ where W = A B(t) C goes back as A does
    the reduced OTOC:       ⟨A(t) B C(t) Y⟩
    a closed system's OTOC: either of the last two
    the scrambling bath's:  the reduced OTOC, plus ∫ ds Σ_L ⟨[L†, A] B(s) [C, L] Y(s)⟩
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from continuum.local._effects import UNDERFLOW, Effects, Run, Side
from continuum.local._nodes import Panel, panels_of
from continuum.local._request import Request
from continuum.local._schedule import Effort
from continuum.local._word import ONE, WholeMatrix
from otoccore.operators import Map, Product, Terms
from otoccore.runtime import EPS, Advance, Array, one_core, scaled
from otoccore.stores import Held, Overlap, Sandwich, State, Truncation
from otoccore.time import START, Part, Place, convoy_rows, legs_back

_CASES_PER_PROBE = 8  # in a cone, neighbouring sites are cut alike, so a sample of them is enough


class _Runner:
    def __init__(self, request: Request, effort: Effort) -> None:
        self.request = request
        self.schedule = request.schedule
        self.store = request.schedule.store
        self.word = request.word
        self.effort = effort
        keeps_norm = all(schedule.closed for schedule in request.schedules)
        self.truncation = Truncation(effort.limit, effort.negligible, keeps_norm)
        shape = (len(request.sizes), len(self.schedule.outputs))
        values = np.zeros((2, *shape), dtype=complex)
        self.run = Run(values[0], values[1], np.zeros(shape), {}, *np.zeros((2, shape[1])))
        self.identity = self._start(ONE)
        b_size = self.word.b_size or 1.0
        self.divisor: complex = b_size
        if request.normalised and not request.divides_out_a:
            self.divisor = self.word.mean_of_b_side
        self.magnification = b_size / abs(self.divisor)  # of the losses, by that division
        self.effects = Effects(request, effort, self.run, self.magnification)

    # Evolving the operators.

    def _start(self, products: Sequence[Product], state: State | None = None) -> Held:
        return self.store.start(products, self.schedule.dims, state or {}, self.truncation)

    def _held(self, x: Terms) -> Held:
        if isinstance(x, WholeMatrix):
            return self.store.start_from_matrix(x.matrix, self.schedule.dims, holds_a_state=False)
        return self._start(x.products)

    def _carry(self, x: Held, which: Map, start: Place, stop: Place) -> None:
        """In place."""
        request = self.request
        in_a_cone = which is Map.STATE and request.state_stays_in_a_cone
        within = request.state_sites if in_a_cone else None
        # BLAS's threads speed up the integrand, but make the small matrices of a cut far slower.
        between_nodes = request.has_an_integral and self.effort.limit
        with one_core() if between_nodes else contextlib.nullcontext():
            x.apply(request.moving(which).steps(which, (start, stop), self.effort, within))

    def _b_side(self) -> list[tuple[Held, Map]]:
        """B and the closing operator; or only the last, if there is no B or the two are one."""
        word = self.word
        request = self.request
        if word.has_a_whole_b_side:
            matrix = word.closing_matrix()
            closing = self.store.start_from_matrix(
                matrix, self.schedule.dims, request.holds_a_state
            )
        else:
            closing = self._start(word.closing, request.evolving_state)
        if word.b is None or self.request.closes_with_b:
            return [(closing, word.closing_map)]
        return [(self._held(word.b), Map.B), (closing, word.closing_map)]

    def _a_side(self, case: int) -> list[Held]:
        a, c = self.word.cases[case]
        return [self._held(x) for x in ([a] if c is a or self.word.b is None else [a, c])]

    def _b_at(self, places: list[Place], on_the_way_back: list[Place]) -> Iterator[list[Held]]:
        """The B side at these places in the two schedules. It moves on when the next is asked for.

        Cuts take some of a state's trace on every site, and on a long chain that is all of it. So
        a closing operator that was cut is divided by the trace that the state alone has kept, and
        then carries the state's losses too.
        """
        side = self._b_side()
        state = None
        if self.effort.limit and self.store.evolves_states and self.request.evolving_state:
            state = self._start(ONE, self.request.evolving_state)
        spans = (itertools.pairwise([START, *x]) for x in (places, on_the_way_back))
        for there, back in zip(*spans, strict=True):
            for x, which in side:
                self._carry(x, which, *(back if which is Map.B else there))
            found = [x for x, _ in side]
            if state:
                self._carry(state, Map.STATE, *there)
            if state and found[-1].losses.share:
                trace = abs(_plain(self.identity.overlap(state)))
                found[-1] = found[-1].scaled(1 / (trace or math.nan))
                found[-1].losses += state.losses
            yield found

    def _a_at_outputs(self, case: int) -> Iterator[tuple[int, list[Held]]]:
        """Each output, with A and C back at time 0. They move on when the next is asked for."""
        timeline = self.schedule.timeline
        side = self._a_side(case)
        if timeline.uniform:
            for output, span in enumerate(itertools.pairwise([START, *self.schedule.outputs])):
                for x in side:
                    self._carry(x, Map.A, *span)
                yield output, side
            return
        for convoy, number, piece, length in legs_back(timeline, side, rows_of(self.request)):
            part = Part(number, piece, 0.0, length)
            steps = self.store.steps(part, Map.A, self.effort.halvings) if length else ()
            for row, output in convoy.cross(steps, number):
                yield output, [x.row(row) for x in convoy.stacks()]

    # The quantities.

    def by_moving_b(self, advance: Advance) -> None:
        """⟨A B(t) C Y(t)⟩, for every case from one evolution."""
        word = self.word
        sandwiches = word.a_sandwiches
        for output, side in enumerate(
            self._b_at(self.schedule.outputs, self.request.way_back.outputs)
        ):
            overlap = (self.identity if word.b is None else side[0]).overlap(side[-1])
            *values, plain = overlap.means([*sandwiches, (ONE, ONE)]).tolist()
            if self.request.normalised:
                b_side = Side(word.b_size, self.divisor, self.effects.b_is_mirrored)
                divisor = self.effects.normalisation(output, side, plain, b_side)
            else:
                divisor = self.divisor
                self.effects.count(output, side, self.effects.b_is_mirrored)
            self.run.full[:, output] = [value / divisor for value in values]
            if self.effects.needs_probes:
                probe = self.effects.probe(overlap, divisor, side, self.effects.b_is_mirrored)
                self.run.probes[-1, output] = probe
            advance(1 / len(self.schedule.outputs))

    def by_size(self, advance: Advance) -> None:
        """The rows are those of `size_rows`."""
        assert self.word.b is not None
        b = self._held(self.word.b)
        first = b.norm**2
        for output, span in enumerate(itertools.pairwise([START, *self.schedule.outputs])):
            self._carry(b, Map.B, *span)
            weights = b.weights_by_size()
            self.effects.normalisation(
                output, [b], weights.sum(), Side(first, first, mirrored=True)
            )
            rows = size_rows(weights) / self.request.sizes
            self.run.full[:, output] = self.run.reduced[:, output] = rows
            if self.effects.needs_probes:
                self.run.probes[-1, output] = b.shares_by_site()
            advance(1 / len(self.schedule.outputs))

    def _back_at_the_state(
        self, b: Held, sandwich: Sandwich, size: float, output: int
    ) -> tuple[complex, float, float]:
        """⟨W(t) Y⟩ for W = a B c, where ‖a‖ ‖c‖ = `size`; and the effects of its cuts and drops."""
        a, c = sandwich
        w = b.between(([x._replace(coefficient=x.coefficient / size) for x in a], c))
        self._carry(w, Map.A, START, self.schedule.outputs[output])
        (value,) = self.identity.overlap(w, self.word.state).means([(ONE, self.word.closing)])
        cut = self.effects.of_the_cuts([w], False, output)
        return size * complex(value), cut, 2 * w.losses.dropped

    def by_going_back(self, advance: Advance) -> None:
        """The echo, with one way forwards, and a way back for each case and output."""
        run = self.run
        word = self.word
        assert word.b is not None
        b = self._held(word.b)
        for output, span in enumerate(itertools.pairwise([START, *self.request.way_back.outputs])):
            self._carry(b, Map.B, *span)
            divisor, cut, dropped = self.divisor, 0.0, 0.0
            if self.request.normalised:
                plain, cut, dropped = self._back_at_the_state(b, (ONE, ONE), 1.0, output)
                divisor = plain if abs(plain) > UNDERFLOW else math.nan
            magnification = (word.b_size or 1.0) / abs(divisor)
            for case, sandwich in enumerate(word.a_sandwiches):
                size = float(word.a_sizes[case]) or 1.0
                value, own_cut, own_dropped = self._back_at_the_state(b, sandwich, size, output)
                run.full[case, output] = value / divisor
                ratio = abs(value / divisor) / size  # by which the divisor's error counts
                if own_cut or cut:
                    in_all = magnification * (own_cut + ratio * cut)
                    run.cut[output] = max(run.cut[output], np.nan_to_num(in_all, nan=np.inf))
                in_all = magnification * (own_dropped + ratio * dropped)
                run.dropped[output] = np.maximum(run.dropped[output], in_all)
                advance(1 / run.full.size)
            if self.effects.needs_probes:
                run.probes[-1, output] = magnification * b.size * b.shares_by_site()

    def _read_reduced(self, case: int, output: int, side: list[Held]) -> None:
        """⟨A(t) B C(t) Y⟩ is read as ⟨B C(t) Y A(t)⟩."""
        word = self.word
        if word.has_a_whole_b_side:
            matrices = [x.as_matrix() for x in side]
            self.run.reduced[case, output] = word.mean_with(matrices[0], matrices[-1])
            self.effects.count(output, side, mirrored=False)
            return
        overlap = (self.identity if word.b is None else side[-1]).overlap(side[0], word.state)
        (value,) = overlap.means([word.b_sandwich])
        mirrored = self.effects.a_is_mirrored[case]
        size = word.a_sizes[case] or 1.0
        divisor: complex = size
        if self.request.divides_out_a:
            a_side = Side(size, word.means_of_a_side[case], mirrored)
            divisor = self.effects.normalisation(output, side, _plain(overlap), a_side)
            value *= size * (1 / divisor)
        else:
            self.effects.count(output, side, mirrored)
        self.run.reduced[case, output] = value
        if self.effects.needs_probes and case % _CASES_PER_PROBE == 0:
            self.run.probes[case, output] = self.effects.probe(overlap, divisor, side, mirrored)

    def by_moving_a(self, advance: Advance) -> None:
        for case in range(len(self.word.cases)):
            for output, side in self._a_at_outputs(case):
                self._read_reduced(case, output, side)
                advance(1 / self.run.full.size)

    def _panels(self, output: Place) -> list[Panel]:
        sites = self.word.longest_strings
        parts = self.request.open_parts(output)
        return [x for part in parts for x in panels_of(part, sites, self.effort.more_nodes)]

    def _integrand(
        self, part: Part, node: Place, a_side: list[Held], b_side: list[Held]
    ) -> complex:
        assert part.piece.bonds is not None
        weights = part.piece.weights_at(np.array([node.offset]))[0]
        jumps = part.piece.bonds.jumps(weights, a_side[0].sites)
        return self.store.sum_over_jumps([a_side[0], b_side[0], a_side[-1], b_side[-1]], jumps)

    def _correction(self, case: int, output: int, b_at_nodes: list[list[Held]]) -> complex:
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
            for node in reversed(panel.places):
                for x in side:
                    self._carry(x, Map.A, node, place)
                place = node
                b_side = next(b_sides)
                values.append(self._integrand(panel.part, node, side, b_side))

                remaining_before = remaining
                remaining = (np.array([x.norm for x in side]) / first_norms) ** 2
                leak = abs(remaining_before - remaining).max()  # since the node before
                leak = max(leak, EPS)  # a `run.cut` of 0 would mean that nothing was cut
                lost = max(x.losses.weight for x in b_side)
                cut_from_b += leak * self.effects.of_a_cut(lost, self.effects.b_is_mirrored, output)
            in_order = np.array(values[::-1])
            integral, error = panel.integral(in_order)
            total += integral
            by_node += [*(panel.weights * in_order)]
            run.quadrature[case, output] += error
        run.integrands[case, output] = np.array(by_node, dtype=complex)
        run.cut[output] = max(run.cut[output], self.magnification * cut_from_b)
        for x in side:
            self._carry(x, Map.A, START, place)
        self._read_reduced(case, output, side)
        return total

    def with_the_integral(self, advance: Advance) -> None:
        run = self.run
        for output, place in enumerate(self.schedule.outputs):
            nodes = [node for panel in self._panels(place) for node in panel.places]
            b_at_nodes = [[x.copy() for x in side] for side in self._b_at(nodes, nodes)]
            for side in b_at_nodes[-1:]:
                dropped = side[0].losses.dropped + side[-1].losses.dropped
                run.dropped[output] = self.magnification * dropped
            for case in range(len(self.word.cases)):
                correction = self._correction(case, output, b_at_nodes)
                run.full[case, output] = run.reduced[case, output] + correction
                advance(1 / run.full.size)


def size_rows(weights: Array) -> Array:
    """ln of the total weight, each size's share of it, and the mean size. Underflow gives NaN."""
    total = weights.sum() if weights.sum() > UNDERFLOW else math.nan
    shares = weights / total
    return np.array([math.log(total), *shares, shares @ np.arange(len(shares))])


def _plain(overlap: Overlap) -> complex:
    """⟨X Y⟩, with nothing between them."""
    return complex(overlap.means([(ONE, ONE)])[0])


def rows_of(request: Request) -> int:
    """How many of A's ways back are taken as one stack."""
    schedule = request.schedule
    return convoy_rows(schedule.timeline, schedule.dims) if schedule.store.stacks else 1


def run_once(request: Request, effort: Effort, advance: Advance) -> Run:
    runner = _Runner(request, effort)
    run = runner.run
    if request.by_size:
        runner.by_size(advance)
        return run
    divisor = runner.divisor
    by_moving_b = runner.by_going_back if request.goes_back else runner.by_moving_b
    if request.has_an_integral:
        runner.with_the_integral(advance)
        run.full /= divisor
        run.reduced /= divisor
        run.quadrature /= abs(divisor)
    elif not request.moves_b:
        runner.by_moving_a(advance)
        run.reduced /= divisor
        run.full[:] = run.reduced
    elif request.moves_a:
        by_moving_b(scaled(advance, 0.5))
        runner.by_moving_a(scaled(advance, 0.5))
        run.reduced /= divisor
    else:
        by_moving_b(advance)
        run.reduced[:] = run.full
    sizes = np.where(request.word.a_sizes, request.word.a_sizes, 1.0)[:, None]
    run.full /= sizes
    run.reduced /= sizes
    run.quadrature /= sizes
    for (case, _), by_node in run.integrands.items():
        by_node /= divisor * sizes[case]
    return run
