"""What a request will cost its store."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from continuum.local._nodes import panels_of
from continuum.local._request import Request, sites_of
from continuum.local._runs import rows_of
from continuum.local._schedule import Effort, Schedule
from continuum.local._word import ONE, WholeMatrix, any_is_whole
from otoccore.operators import Map, Product, Terms, same
from otoccore.runtime import Operator, Work
from otoccore.stores import Load
from otoccore.time import START, Part

# Beside the run at each limit, the step is tested at half the largest with 1, 2 and 4 times the
# steps. It is then typically halved once more, which repeats all that with twice the steps.
_RUNS_FOR_THE_STEP = 7
_REPEATS_FOR_THE_STEP = 2
_RUNS_FOR_THE_NODES = 2.5  # a store that keeps everything goes on to 1.5 times the nodes
_COPIES_FROM_A_MATRIX = 3  # that are held while a D×D matrix is converted
_COPIES_OF_A_SANDWICH = 4  # the most that a X c is taken to have, for each string of X
_COPIES_OF_A_STACK = 3  # it is copied twice as it takes in a row


def _has_a_complex_product(products: Sequence[Product]) -> bool:
    factors = (factor for x in products for factor in x.factors.values())
    return any(x.coefficient.imag for x in products) or not all(map(_is_hermitian, factors))


def _is_hermitian(x: Operator) -> bool:
    return same(x, x.conj().T)


def _is_complex(x: Terms) -> bool:
    """It errs towards True, for a Hermitian sum of products that are not."""
    if isinstance(x, WholeMatrix):
        return not _is_hermitian(x.matrix)
    return _has_a_complex_product(x.products)


def _copies_to_start(operators: Iterable[Terms]) -> float:
    return _COPIES_FROM_A_MATRIX * any_is_whole(operators)


def _share_of_the_time(schedule: Schedule) -> float:
    """The sum over the outputs, each of its time as a share of the last."""
    ends = schedule.timeline.ends
    return float(ends.sum() / (ends[-1] or 1.0))


def _nodes(request: Request) -> float:
    """Those of the last output's integral."""

    def in_part(part: Part) -> int:
        panels = () if part.piece.closed else panels_of(part, request.word.longest_strings, 0)
        return sum(panel.nodes for panel in panels)

    return request.schedule.total(in_part) if request.has_an_integral else 0.0


def _way(request: Request, *maps: Map) -> Iterator[Any]:
    """The coarsest steps between time 0 and the last output, for each of these maps in turn."""
    for which in maps:
        schedule = request.moving(which)
        yield from schedule.steps(which, (START, schedule.outputs[-1]), Effort(0, 0, 0.0))


def _starts(operators: Iterable[Terms]) -> list[Sequence[Product]]:
    return [x.products for x in operators if not isinstance(x, WholeMatrix)]


def _there_and_back(request: Request) -> Load:
    """That of an echo that `goes_back`."""
    schedule = request.schedule
    word = request.word
    assert word.b is not None
    there = request.way_back.cone(word.b.sites, Map.B, likely=True)
    reached = schedule.cone(there | sites_of(word.a_side), Map.A, likely=True)
    words = len(word.cases) + request.normalised
    ways = words * _share_of_the_time(schedule)
    pairs = max(len(a) * len(c) for a, c in word.a_sandwiches)
    return Load(
        schedule.dims,
        reached,
        operators=1,
        copies=1 + min(pairs, _COPIES_OF_A_SANDWICH),
        steps=schedule.step_count * (1 + ways),
        sandwiches=[(ONE, word.closing)],
        overlaps=words * len(schedule.outputs),
        state=word.state,
        starts=_starts([word.b, *word.cases[0]]),
        way=partial(_way, request, Map.B, Map.A),
        ways=(1 + ways) / 2,  # its way goes both there and back
    )


def _b_side(request: Request) -> tuple[list[Load], set[int]]:
    """And the sites that it reaches."""
    schedule = request.schedule
    word = request.word
    steps = schedule.step_count + len(schedule.outputs) / 2
    copies = 1.0
    if request.has_an_integral:  # it starts anew for each output, and is kept at every node
        steps = (schedule.step_count + _nodes(request)) * _share_of_the_time(schedule)
        copies += 2 * _nodes(request)
    cones = (x.cone(sites_of(word.b_side), Map.B, likely=True) for x in request.schedules)
    reached = set[int]().union(*cones)
    copies += _copies_to_start(word.b_side)
    everything = set(range(1, len(schedule.dims) + 1))
    if word.correlated is not None:
        closing = Load(schedule.dims, everything, 1, 1, 1 + _COPIES_FROM_A_MATRIX, steps)
    elif word.has_a_whole_b_side:
        sites = everything if request.holds_a_state else reached
        closing = Load(schedule.dims, sites, 1, _is_complex(word.d), copies, steps)
    else:
        sites = request.state_sites if request.holds_a_state else reached
        closing = Load(schedule.dims, sites, 1, _has_a_complex_product(word.closing), copies, steps)
    if not word.has_a_whole_b_side:
        way = partial(_way, request, word.closing_map)
        closing = closing._replace(starts=[word.closing], way=way)
    loads = [closing]
    if word.b is not None and not request.closes_with_b:
        b = Load(schedule.dims, reached, 1, _is_complex(word.b), copies, steps)
        loads.append(b._replace(starts=_starts([word.b]), way=partial(_way, request, Map.B)))
    if request.moves_b:
        shared = sites_of(word.a_side[:1]) if word.b is None else reached
        reading = Load(schedule.dims, shared, 2, sandwiches=word.a_sandwiches)
        loads.append(reading._replace(overlaps=len(schedule.outputs)))
    return loads, reached.union(closing.sites)


def _a_side(request: Request) -> tuple[Load, set[int]]:
    """That of the case with the widest cone stands for all. And the sites that it reaches."""
    schedule = request.schedule
    timeline = schedule.timeline
    word = request.word
    cones = (schedule.cone(sites_of([*case]), Map.A, likely=True) for case in word.cases)
    sides = [[a] if c is a or word.b is None else [a, c] for a, c in word.cases]
    reached, widest = max(
        zip(cones, sides, strict=True),
        key=lambda pair: math.prod(schedule.dims[site - 1] for site in pair[0]),
    )
    side = max(sides, key=lambda side: len(side) + sum(map(_is_complex, side)))
    rows = 1
    if request.has_an_integral:
        steps = (schedule.step_count + _nodes(request)) * _share_of_the_time(schedule)
    elif timeline.uniform:
        steps = schedule.step_count + len(schedule.outputs) / 2
    else:
        steps = schedule.step_count * timeline.crossings(forwards=False) / (timeline.last + 1)
        rows = rows_of(request)
    load = Load(
        schedule.dims,
        reached,
        operators=len(side),
        complex_operators=sum(map(_is_complex, side)),
        copies=_copies_to_start(word.a_side) + (1 if rows == 1 else _COPIES_OF_A_STACK * rows),
        steps=steps * len(word.cases),
        sandwiches=[] if word.has_a_whole_b_side else [word.b_sandwich],
        overlaps=len(schedule.outputs) * len(word.cases),
        state=word.state,
        meet_each_other=word.b is not None,
        rows=rows,
        kets=word.kets,
        starts=_starts(dict.fromkeys([*widest, *side])),
        way=partial(_way, request, Map.A),
        ways=len(word.cases) * steps / (schedule.step_count or 1.0),
    )
    return load, reached


def _phases(request: Request) -> list[list[Load]]:
    """The loads of one run. Those of one phase are held at the same time."""
    if not request.has_an_integral:
        phases = []
        if request.moves_b:
            phases.append([_there_and_back(request)] if request.goes_back else _b_side(request)[0])
        if request.moves_a:
            phases.append([_a_side(request)[0]])
        return phases
    schedule = request.schedule
    b_loads, b_sites = _b_side(request)
    a_load, a_sites = _a_side(request)
    noisy = next(piece for piece in schedule.timeline.pieces if not piece.closed)
    assert noisy.bonds is not None
    jumps = noisy.bonds.jumps(np.ones(len(noisy.terms)), a_sites)
    nodes = _nodes(request) * _share_of_the_time(schedule) * len(request.word.cases)
    integrand = Load(schedule.dims, a_sites | b_sites, 2, 2, nodes=nodes, jumps=jumps)
    return [[*b_loads, a_load, integrand]]


def forecast(request: Request, most: int) -> tuple[Work, float]:
    """The work and the bytes of all the runs, if they go up to the limit `most`."""
    schedule = request.schedule
    phases = _phases(request)
    for load in itertools.chain(*phases):
        schedule.store.check_load(load, most)
    works = []
    size = 0.0
    for limit in schedule.store.limits(most):
        costs = [[schedule.store.cost(load, limit) for load in loads] for loads in phases]
        works.append(sum((work for phase in costs for work, _ in phase), Work()))
        size = max(sum(held for _, held in phase) for phase in costs)
    total = sum(works, Work())
    if not request.exact:
        total = (total + works[max(len(works) - 2, 0)] * _RUNS_FOR_THE_STEP) * _REPEATS_FOR_THE_STEP
    if request.has_an_integral and not schedule.store.keyword:
        total *= _RUNS_FOR_THE_NODES
        size *= 2  # B is kept at each of the further nodes too
    return total + Work.lasting(schedule.store.least_seconds), size
