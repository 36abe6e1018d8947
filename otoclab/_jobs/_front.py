"""A light cone as a result, its front, and the mean of several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otoccore.runtime import (
    Array,
    ComplexArray,
    IntArray,
    Quantity,
    RealArray,
    Result,
    Rows,
    across,
    show,
    show_within,
    text_table,
)

_FEWEST_DISTANCES = 3  # two for a line, and one more for its uncertainty
_SITES_SHOWN = 40
_DECAY_SHARE = 0.25  # of the fall that marks the front, which decay may make
_OTHER_THRESHOLDS = (0.5, 0.75, 0.9, 0.97)  # from the middle of the front to its leading edge
_OVERDUE = 3.0  # a front has stopped if the next site takes this many times as long as it should
_USE_THE_COMMUTATOR = "use --commutator, which starts at 0 for any operators that commute"


@dataclass(frozen=True, eq=False, repr=False)
class Lightcone(Result):
    """The OTOC at every site and time, from `lightcone`.

    Attributes:
        sites, distances: where A is, and how far that is from B. On a lattice that counts
            edges, and is −1 if none lead there.
        times: they are steps for a gate study.
        full, reduced, error: of shape (sites, times). `reduced` is None if it was left out.
        arrival: when each site's full OTOC first falls below `threshold` times its value for
            commuting operators; NaN if it never does.
        velocity, velocity_error: sites per unit of time, from a straight line through the
            arrivals. The error covers the velocities at the thresholds from 0.5 to 0.97. Both are
            None if there is no front to fit or it has stopped, and `message` then says why.
        word: the product that was computed, with its operators.
        saturation: for the squared commutator, its value on each site once A(t) and B are free.
            The front arrives when the commutator has risen by 1 − `threshold` of that.
        stderr: for a mean of cones, the standard error of `full`.
        caution: why the velocity may mislead: one bath joins different sites, or the couplings
            are not a chain's. `message` repeats it.
        note: the choices, if the study has not said which jumps share a bath.
        grid: the rows and columns of the study's grid, if it has one.
        trusted_error: with `max_bond` or `max_strings`, each site's largest error that still counts
            for the front.
        normalisation: for an echo that decays and is not normalised, its value with A = 1 at each
            time. The front ends where that has fallen by a quarter of 1 − `threshold`. For the
            squared commutator it is 1 minus that value's share of its saturation.

    >>> otoclab.lightcone("kicked").arrival[1:]
    array([2., 3., 4., 5.])
    """

    sites: IntArray
    distances: IntArray
    times: RealArray
    full: ComplexArray
    reduced: ComplexArray | None
    error: RealArray
    threshold: float
    arrival: RealArray
    velocity: float | None
    velocity_error: float | None
    message: str
    word: str = ""
    saturation: RealArray | None = None
    stderr: RealArray | None = None
    caution: str = ""
    note: str = ""
    grid: tuple[int, ...] = ()
    trusted_error: RealArray | None = None
    normalisation: ComplexArray | None = None

    @property
    def unconverged(self) -> Array:
        """Where the error has passed `trusted_error`, in the shape of `full`."""
        if self.trusted_error is None:
            return np.zeros(self.full.shape, dtype=bool)
        return np.logical_or.accumulate(~(self.error <= self.trusted_error[:, None]), axis=1)

    @property
    def left_out(self) -> str:
        """Which times have not converged, in words."""
        if not self.unconverged.any():
            return ""
        first = self.times[self.unconverged.any(axis=0)][0]
        return f"the times from {first:g} on have not converged, and are left out"

    @property
    def is_sampled(self) -> bool:
        return "samples" in self.inputs

    def curves(self) -> dict[str, ComplexArray]:
        """`full`, and `reduced` if it is there."""
        return {"full": self.full} | ({} if self.reduced is None else {"reduced": self.reduced})

    @property
    def quantity(self) -> Quantity:
        return Quantity.of(self.inputs)

    def named_fields(self) -> dict[str, str]:
        """The fields that are worth showing, by the names that they are shown under."""
        found = {self.quantity.name: "full"}
        if self.reduced is not None and "reduced" in self.quantity.beside:
            found["reduced"] = "reduced"
        return found

    def table_rows(self) -> Rows:
        for n, site in enumerate(self.sites):
            place = {"site": site, "distance": self.distances[n], "arrival": self.arrival[n]}
            curves = {name: getattr(self, name)[n] for name in (*self.curves(), "error")}
            for row in across({"time": self.times} | curves):
                yield place | row

    def summary(self) -> str:
        columns: dict[str, Any] = {
            "site": self.sites,
            "distance": self.distances,
            "arrival": [show(t, 4) for t in self.arrival],
        }
        for name, field in self.named_fields().items():
            last = zip(getattr(self, field)[:, -1], self.error[:, -1], strict=True)
            heading = self.quantity.column if field == "full" else name
            columns[f"last {heading}"] = [show_within(value, error, 6) for value, error in last]
        if self.trusted_error is not None or self.is_sampled:
            columns["its error"] = [show(last, 2) for last in self.error[:, -1]]
        rows = [*map(list, zip(*columns.values(), strict=True))]
        shown = _near_the_front(self)
        table = text_table(list(columns), [rows[n] for n in shown])
        if len(shown) < len(rows):
            table += f"\n({len(shown)} of {len(rows)} sites, those nearest to B)"
        heading = f"{self.quantity.in_words}: {self.word}" if self.word else ""
        table = "\n\n".join(filter(None, [heading, table, self.note and f"note: {self.note}"]))
        if self.velocity is None:
            return f"{table}\n\nno velocity: {self.message}"
        return (
            f"{table}\n\nvelocity {self.velocity:.4g} ± {self.velocity_error:.2g}, {self.message}"
        )


def _near_the_front(cone: Lightcone) -> list[int]:
    """The rows of a table: all of a short chain, or a few more than the front reaches."""
    count = max(_SITES_SHOWN, int(np.isfinite(cone.arrival).sum()) + 4)
    return sorted(np.argsort(cone.distances, kind="stable")[:count].tolist())


def first_fall(times: Array, ratio: Array, threshold: float, whole_steps: bool) -> float:
    below = np.flatnonzero(ratio < threshold)
    if not below.size or below[0] == 0 or whole_steps:
        return float(times[below[0]]) if below.size else math.nan
    span = [below[0], below[0] - 1]
    return float(np.interp(threshold, ratio[span], times[span]))


def _fit(
    distances: Array, arrival: Array, spacing: float
) -> tuple[float | None, float | None, str]:
    """The line t = t₀ + distance/v. Its error is from the scatter, and from the grid of times."""
    reached = (distances > 0) & np.isfinite(arrival)
    x = distances[reached]
    t = arrival[reached]
    if len(set(x)) < _FEWEST_DISTANCES:
        return (
            None,
            None,
            (
                f"the front reaches too few sites, at {len(set(x))} of the {_FEWEST_DISTANCES} "
                "distances from B that a fit needs; use a longer time or chain, or a B on one site"
            ),
        )
    x = x - x.mean()
    slope = float(x @ t / (x @ x))
    variance = ((t - t.mean() - slope * x) ** 2).sum() / (len(x) - 2) + spacing**2 / 12
    error = math.sqrt(variance / (x @ x))
    if slope <= 2 * error:
        return None, None, "the arrivals do not grow clearly with distance; use more points"
    return 1 / slope, error / slope**2, f"from the arrivals at {len(x)} sites"


def _decayed(cone: Lightcone) -> Array:
    """The times at which an echo's decay would be taken for its front."""
    if cone.normalisation is None:
        return np.zeros(len(cone.times), dtype=bool)
    start = cone.normalisation[0]
    allowed = _DECAY_SHARE * (1 - cone.threshold) * abs(start) + cone.error.max(axis=0)
    return np.logical_or.accumulate(abs(cone.normalisation - start) > allowed)


def _ratios(cone: Lightcone) -> Array:
    """Each site's curve on a scale on which commuting operators give 1; or NaN if it has none."""
    start = cone.full[:, 0]
    apart = cone.distances > 0
    # On B's own sites the two may not commute even at the start, so they take the others' value.
    usual = np.where(apart, start, start[apart][0]) if apart.any() else start
    scale = usual if cone.saturation is None else cone.saturation
    is_exact = cone.trusted_error is None and not cone.is_sampled
    noise = cone.error.max(axis=1) if is_exact else cone.error[:, 0]
    scale = np.where(abs(scale) > 100 * noise, scale, np.inf)[:, None]
    ratios = (
        cone.full / scale
        if cone.saturation is None
        else 1 - abs(cone.full - usual[:, None]) / scale
    ).real
    # A sampled curve marks no front where its scatter alone could take it past the threshold.
    scatters = cone.is_sampled & (
        2 * cone.error > abs(scale) * np.maximum(1 - ratios, 1 - cone.threshold)
    )
    unknown = np.isinf(scale) | cone.unconverged | scatters | _decayed(cone)
    return np.where(unknown, np.nan, ratios)


def _arrivals(cone: Lightcone, ratios: Array, whole_steps: bool) -> Array:
    return np.array([first_fall(cone.times, row, cone.threshold, whole_steps) for row in ratios])


def _stop(cone: Lightcone, ratios: Array, arrival: Array, velocity: float) -> str:
    """In words, if the site beyond the last one that the front has reached is long overdue."""
    reached = np.isfinite(arrival)
    furthest = cone.distances[reached].max()
    last_arrival = arrival[reached & (cone.distances == furthest)].min()
    watched_until = np.where(np.isfinite(ratios), cone.times, -np.inf).max(axis=1)
    beyond = cone.distances > furthest
    due_in = np.maximum((cone.distances - furthest) / velocity, np.diff(cone.times).max())
    if not (beyond & (watched_until > last_arrival + _OVERDUE * due_in)).any():
        return ""
    return (
        f"the front stops at the distance {furthest} from B, which it reaches at t = "
        f"{last_arrival:.3g}; for its velocity until then, use a shorter time"
    )


def _velocity(cone: Lightcone, whole_steps: bool) -> tuple[float | None, float | None, str]:
    """At the cone's own threshold, with the error of the fit alone, and a message."""
    ratios = _ratios(cone)
    arrival = _arrivals(cone, ratios, whole_steps)
    fit = _fit(cone.distances, arrival, float(np.diff(cone.times).max(initial=0)))
    if fit[0] is not None and (stop := _stop(cone, ratios, arrival, fit[0])):
        return None, None, stop
    return fit


def _over_thresholds(cone: Lightcone, whole_steps: bool) -> tuple[float | None, float | None, str]:
    """As `_velocity`, with an error that also covers the velocities at other thresholds."""
    velocity, error, message = _velocity(cone, whole_steps)
    if velocity is None or error is None:
        return velocity, error, message
    found = {cone.threshold: velocity}
    for threshold in _OTHER_THRESHOLDS:
        other, _, _ = _velocity(replace(cone, threshold=threshold), whole_steps)
        if other is not None:
            found[threshold] = other
    if len(found) == 1:
        unknown = "no other threshold gives a front, so the error leaves out that choice"
        return velocity, error, f"{message}; {unknown}"
    slowest, fastest = min(found.values()), max(found.values())
    spread = max(velocity - slowest, fastest - velocity)
    if spread > error:
        message += (
            f"; thresholds from {min(found):g} to {max(found):g} give {slowest:.3g} to "
            f"{fastest:.3g}"
        )
    return velocity, math.hypot(error, spread), message


def with_front(cone: Lightcone, whole_steps: bool) -> Lightcone:
    """The cone with its arrivals and its velocity."""
    ratios = _ratios(cone)
    times = cone.times
    arrival = _arrivals(cone, ratios, whole_steps)
    rise = _arrivals(cone, 2 - ratios, whole_steps)
    if (rise < np.nan_to_num(arrival, nan=np.inf))[cone.distances > 0].any():
        message = (
            f"the OTOC rises at the front, so its fall marks no arrival; {_USE_THE_COMMUTATOR}"
        )
        return replace(
            cone, arrival=arrival * np.nan, velocity=None, velocity_error=None, message=message
        )
    velocity, error, message = _over_thresholds(cone, whole_steps)
    if velocity is None and cone.saturation is None and not np.allclose(abs(cone.full[:, 0]), 1):
        message += f". If A or B is not unitary, {_USE_THE_COMMUTATOR}"
    if (decayed := _decayed(cone)).any():
        decay = (
            f"from t = {times[decayed][0]:g} on, the echo's decay would be taken for its front; "
            "use --normalised, which divides it out"
        )
        message = decay if velocity is None else f"{message}; {decay}"
    message = "; ".join(filter(None, [message, cone.left_out, cone.caution]))
    return replace(cone, arrival=arrival, velocity=velocity, velocity_error=error, message=message)


def mean_cone(cones: Sequence[Lightcone], whole_steps: bool) -> Lightcone:
    """The front is that of the mean. Its uncertainty adds the jackknife's to that of the fit."""
    first = cones[0]
    count = len(cones)
    if any(
        not np.array_equal(getattr(x, name), getattr(first, name))
        for x in cones
        for name in ("times", "sites", "distances")
    ):
        raise ValueError("these light cones have different times or sites, so they have no mean")
    names = [*first.curves(), "error"]
    for name in ("saturation", "normalisation"):
        if all(getattr(x, name) is not None for x in cones):
            names.append(name)
    totals: dict[str, Any] = {name: sum(getattr(x, name) for x in cones) for name in names}
    mean = with_front(
        replace(first, **{name: total / count for name, total in totals.items()}), whole_steps
    )
    if count == 1:
        return replace(mean, message=f"{mean.message}; one cone says nothing of the disorder")
    mean = replace(mean, stderr=np.std([x.full for x in cones], axis=0, ddof=1) / count**0.5)
    if mean.velocity is None or mean.velocity_error is None:
        return mean

    def without(one: Lightcone) -> Lightcone:
        rest = {name: (total - getattr(one, name)) / (count - 1) for name, total in totals.items()}
        return replace(first, **rest)

    others = [_velocity(without(one), whole_steps)[0] for one in cones]
    if None in others:
        return replace(
            mean,
            velocity=None,
            velocity_error=None,
            message="the front is lost if one cone is left out; use more of them, or a longer time",
        )
    scatter = float(np.std(np.array(others))) * (count - 1) ** 0.5
    return replace(
        mean,
        velocity_error=math.hypot(mean.velocity_error, scatter),
        message=f"{mean.message}; the scatter of the {count} cones gives ± {scatter:.2g}",
    )
