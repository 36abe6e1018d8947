"""A drive or a cycle up to some time, as stretches on which 𝓛 is constant or a polynomial."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.polynomial import legendre

from circuit import Cycle, Model
from continuum.dynamics._constant import LimitDynamics
from continuum.dynamics._fitting import SCREEN, fit_stretches
from continuum.dynamics._terms import Terms
from otoccore.evolution import Bounds
from otoccore.methods import CLOSED, Job, Section, declared
from otoccore.runtime import EPS, Array, Operator, Work

_SAME_TIME = 16 * EPS  # times that differ by this share are taken to be equal


@dataclass(frozen=True, eq=False)
class Stretch:
    """𝓛 = Σ_m c_m 𝓛_m over its `terms`. Without `weights`, it is the one term.

    `weights` are the Legendre coefficients of the c_m on the whole stretch, which is `whole` wide.
    `error` is the integral of what they miss of 𝓛's norm.
    """

    model: Model
    terms: tuple[LimitDynamics, ...]
    start: float
    width: float
    whole: float
    weights: Array | None = None
    error: float = 0.0
    sharp: bool = True  # whether 𝓛 is not smooth at its end

    @cached_property
    def sizes(self) -> Array:
        """Bounds on the |c_m|."""
        if self.weights is None:
            return np.ones(1)
        return np.asarray(
            1.02
            * abs(legendre.legval(np.cos(np.linspace(0, np.pi, 200)), self.weights)).max(axis=1)
        )

    @cached_property
    def wiggle(self) -> float:
        """About the drive's own frequency, times the whole width."""
        if self.weights is None:
            return 0.0
        heights = abs(self.weights) @ [term.bounds.rate for term in self.terms] * self.whole
        return float(np.flatnonzero(heights > 1e-9).max(initial=0) / 2)

    def total(self, name: str) -> float:
        """A bound on the rate, the frequency or the damping."""
        return float(self.sizes @ [getattr(term.bounds, name) for term in self.terms])

    def section(self, widths: Array, offset: float = 0.0) -> Section:
        """For the hierarchy: so much of the stretch from `offset` on."""
        widths = np.asarray(widths)
        angle = (self.total("rate") + self.wiggle / (self.whole or 1.0)) * float(widths.max())

        def weights(shares: Array) -> Array:
            x = 2 * (offset + np.multiply.outer(widths, 1 - shares)) / self.whole - 1
            return np.asarray(np.moveaxis(legendre.legval(x, cast(Array, self.weights)), 0, -2))

        return Section(self.terms, widths, angle, None if self.weights is None else weights)


class Timeline:
    """It starts at time 0, where the state is and B acts."""

    def __init__(self, system: Model | Cycle, length: float) -> None:
        self.system = system
        self.length = length
        self.period = np.inf
        self._constant = functools.cache(LimitDynamics)
        self._terms = functools.cache(Terms)
        self._frozen = dict[Any, Model]()
        pieces = system.pieces_until(length)
        self.stretches = [x for piece in pieces for x in self._stretches(*piece, length)]
        if isinstance(system, Cycle) and all(model.constant for model, _, _ in pieces):
            self.period = system.period
        self.starts = np.array([x.start for x in self.stretches])
        self.dynamics = list(dict.fromkeys(term for x in self.stretches for term in x.terms))
        self.properties = declared(
            all(CLOSED in x.properties for x in self.dynamics), system.unital, False
        )
        self.entries = sum(x.entries for x in self.dynamics[:8])

    def _stretches(
        self, model: Model, start: float, width: float, length: float
    ) -> Iterator[Stretch]:
        if model.drive is None or not length:
            yield Stretch(model, (self._constant(model.at(start)),), start, width, width)
            return
        terms = self._terms(model, model.drive)
        whole = width
        for fit in fit_stretches(terms, start, min(start + width, length), length / SCREEN):
            width = fit.stop - fit.start
            heights = abs(fit.coefficients)
            sharp = fit.sharp or fit.stop >= start + whole
            terms_used = heights.sum(axis=0) * width > fit.allowed / 8
            if (rest := width * float(heights[1:].sum())) <= fit.allowed / 8:
                frozen = self._frozen.get(key := (model, *fit.coefficients[0]))
                frozen = self._frozen[key] = frozen or model.at(fit.start + width / 2)
                yield Stretch(
                    model,
                    (self._constant(frozen),),
                    fit.start,
                    width,
                    width,
                    None,
                    fit.error + 2 * rest,
                    sharp,
                )
                continue
            terms_used[heights[1:].sum(axis=0).argmax()] = True
            error = fit.error + width * float(heights[:, ~terms_used].sum())
            weights = fit.coefficients[:, terms_used] / terms.rates[terms_used]
            used = tuple(
                x for x, is_used in zip(terms.dynamics, terms_used, strict=True) if is_used
            )
            yield Stretch(model, used, fit.start, width, width, weights, error, sharp)

    @cached_property
    def bounds(self) -> Bounds:
        """The largest over the time."""
        kinds = {x if x.weights is not None else x.terms: x for x in self.stretches}.values()
        rates = {
            name: max(x.total(name) for x in kinds) for name in ("frequency", "damping", "growth")
        }
        work = max((x.bounds.work for x in self.dynamics), key=lambda work: work.seconds)
        return Bounds(self.system.dim, False, work=work, unital=self.system.unital, **rates)

    @property
    def driven(self) -> bool:
        return any(x.weights is not None for x in self.stretches)

    def pattern(self) -> list[Operator]:
        return self.system.pattern()

    def restricted(self, states: Array) -> "Timeline":
        return Timeline(self.system.restricted(states), self.length)

    def source_cost(self, job: Job[Any]) -> tuple[Work, float]:
        return self.dynamics[0].source_cost(job)

    def last(self, times: Array) -> Array:
        """The stretch in which each time ends."""
        return np.asarray(np.searchsorted(self.starts, times * (1 - _SAME_TIME)).clip(1) - 1)

    def until(self, time: float) -> list[Stretch]:
        """The stretches before this time, with the last cut short."""
        *whole, last = self.stretches[: self.last(np.asarray(time)) + 1]
        left = time - last.start
        return [
            *whole,
            last if abs(left - last.width) <= _SAME_TIME * time else replace(last, width=left),
        ]

    def sharing(self, times: Array) -> list[Array]:
        """The indices of the times after 0, in groups that differ by whole periods.

        A meets the same stretches on its way back from each, so one path serves a group.
        """
        indices = np.flatnonzero(times)
        if np.isinf(self.period):
            return list(indices[:, None])
        slack = _SAME_TIME * times[-1]
        phases = (times[indices] + slack) % self.period
        order = np.argsort(phases)
        groups = np.split(indices[order], np.flatnonzero(np.diff(phases[order]) > slack) + 1)
        return [np.sort(group) for group in groups if len(group)]

    def error(self, job: Job[Any]) -> Array:
        """What the polynomials and the rounding of times can do to the correlator, at each end."""
        each = np.array([x.error + EPS * x.total("rate") * x.width for x in self.stretches])
        missed = np.cumsum(each)[self.last(job.ends)]
        return np.asarray(job.replicas * (job.replicas + 1) * missed * (job.ends > 0))
