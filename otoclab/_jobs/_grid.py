"""The results of one job on a grid of values."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import continuum
from otoccore.runtime import (
    Array,
    Quantity,
    Record,
    Result,
    Rows,
    across,
    show,
    show_within,
    text_table,
)
from otoclab._jobs._calibrate import Calibration
from otoclab._jobs._curves import Curves
from otoclab._jobs._front import Lightcone, mean_cone
from otoclab._jobs._size import OperatorSize


@dataclass(frozen=True, eq=False)
class Point(Record):
    """`status` is a verdict of `converge`, "done" or "failed". `key` names the point's file."""

    values: dict[str, Any]
    key: str
    status: str
    message: str = ""
    convergence: continuum.Convergence | None = None
    curves: Curves | None = None
    cone: Lightcone | None = None
    size: OperatorSize | None = None
    calibration: Calibration | None = None


class Mean(NamedTuple):
    """Each column's mean over `size` points, and the standard errors of the values."""

    values: dict[str, Any]
    size: int
    failed: int
    columns: dict[str, Array]
    stderr: dict[str, Array]

    def error(self, name: str) -> Array:
        """That of a column: the points' own error, and the standard error of their mean."""
        own = self.columns.get("uncertainty" if name == "extrapolated" else error_column(name), 0)
        stderr = self.stderr.get(name, 0.0)
        if name == "sampled":  # the points' own scatter is a part of that between them
            return np.asarray(np.fmax(own / self.size**0.5, stderr))
        return np.asarray(own + stderr)


def point_columns(point: Point) -> dict[str, Array]:
    if point.convergence:
        names = [
            "target",
            "target_error",
            "extrapolated",
            "uncertainty",
            "order",
            "predicted_order",
        ]
        return {name: np.array([getattr(point.convergence, name)]) for name in names}
    if cone := point.cone:
        site, time = np.meshgrid(cone.sites, cone.times, indexing="ij")
        found = {"site": site, "time": time, **cone.curves(), "error": cone.error}
        return {name: x.ravel() for name, x in found.items()}
    if fit := point.calibration:
        names = ["rate", "rate_error", "mismatch_full", "mismatch_reduced", "mismatch_closed"]
        return {name: np.array([getattr(fit, name)]) for name in [*names, "large_sites"]}
    if point.size:
        return point.size.columns()
    return point.curves.columns() if point.curves else {}


def asked_column(columns: dict[str, Array]) -> str:
    """Which of a run's curves has the bath that was asked for. It is the circuit if that ran."""
    present = [name for name, values in columns.items() if not np.isnan(values).all()]
    return next(
        (x for x in ("circuit", "fresh", "sampled", "mean", "rate") if x in present), "full"
    )


def error_column(name: str) -> str:
    if name in ("full", "reduced", "correction", "mean"):
        return "error"
    return "sampled_stderr" if name == "sampled" else f"{name}_error"


def with_varied(values: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """A row of a table, after the values of its point."""
    taken = {"site", "time", "steps", "error", "order", "target", "status", "message", "key", *row}
    return {f"{k} (varied)" if k in taken else k: v for k, v in values.items()} | row


def _final_cells(point: Point) -> list[str]:
    """A point's last value and its error, for the table."""
    if point.convergence:
        value, error = point.convergence.extrapolated, point.convergence.uncertainty
    elif point.curves or point.size or point.calibration:
        columns = point_columns(point)
        name = asked_column(columns)
        value, error = columns[name][-1], columns[error_column(name)][-1]
    elif point.cone and point.cone.velocity is not None:
        value, error = point.cone.velocity, point.cone.velocity_error or 0.0
    else:
        return ["-", "-"]
    return [show_within(value, error), show(error, 2)]


def _mean(group: list[Point], key: str) -> Mean:
    tables = [table for table in map(point_columns, group) if table]
    columns = {}
    stderr = {}
    if len({max(table.get("size", [0])) for table in tables}) > 1:
        raise ValueError(f"the number of sites changes with {key}, so the sizes have no mean")
    if any(not np.array_equal(table.get("time", 0), tables[0].get("time", 0)) for table in tables):
        raise ValueError(
            f"the times change with {key}, so the curves have no mean; fix them with times"
        )
    for name in (
        name for name in (tables[0] if tables else ()) if all(name in table for table in tables)
    ):
        rows = np.array([table[name] for table in tables])
        columns[name] = rows[0] if name in ("time", "steps", "site", "size") else rows.mean(axis=0)
        if rows.dtype.kind == "c" or name in ("weight", "mean", "rate"):
            stderr[name] = (
                rows.std(axis=0, ddof=1) / math.sqrt(len(rows))
                if len(rows) > 1
                else np.nan * rows[0].real
            )
    return Mean(
        group[0].values | {key: "mean"}, len(tables), len(group) - len(tables), columns, stderr
    )


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """One job on a grid, from `sweep`.

    Attributes:
        job, seed, mean: as they were given.
        points: in grid order, each with its `values`, `status`, `message`, `key`, and its
            `convergence`, `curves`, `cone`, `size` or `calibration`.
        computed: how many were not on disk already.
        older: how many of the others an older version of otoclab computed.

    >>> otoclab.sweep("qubit", {"p": [1]}, out="grid").points[0].status
    'converged'
    """

    job: str
    points: tuple[Point, ...]
    seed: int | None
    computed: int = field(compare=False)
    mean: str | None = None
    older: int = field(default=0, compare=False)

    def means(self) -> list[Mean]:
        """The mean over the key `mean`, for each combination of the other keys."""
        return [_mean(group, self.mean or "") for group in self._groups()]

    @property
    def _results(self) -> list[Result]:
        return [x for p in self.points if (x := p.curves or p.cone or p.convergence or p.size)]

    @property
    def _replicas(self) -> set[int]:
        return {x.inputs.get("replicas", 2) for x in self._results}

    def in_words(self, quantity: Quantity) -> str:
        """The name of a quantity of its points. With one replica, each is the correlator."""
        if len(self._replicas) <= 1:
            return quantity.in_words
        words = f"{quantity.in_words} (by replicas)"
        return f"correlator or {words}" if 1 in self._replicas else words

    @property
    def quantity(self) -> Quantity:
        """What the points were asked for. It is "closed" only if they all are."""
        options = self.inputs.get("options", {})
        inputs = {"bath": options.get("bath"), "normalised": options.get("normalised")}
        inputs["closed"] = self._results and all(x.inputs.get("closed") for x in self._results)
        if len(self._replicas) == 1:
            (inputs["replicas"],) = self._replicas
        return Quantity.of(inputs)._replace(commutator=bool(options.get("commutator")))

    def curve_in_words(self, field: str) -> str:
        """What this field of the points' `curves` holds."""
        if field in ("correlator", "correction"):
            return field
        quantity = self.quantity
        of_the_limit = "steps" not in self.inputs.get("study", {})
        if field in ("reduced", "fresh"):
            quantity = quantity._replace(name=field)
        elif field == "full" and quantity.name == "fresh" and of_the_limit:
            quantity = quantity._replace(name="full")
        how = {"circuit": " of the circuit", "sampled": " (sampled)"}.get(field, "")
        return self.in_words(quantity) + how

    def _groups(self) -> list[list[Point]]:
        groups: dict[str, list[Point]] = {}
        for point in self.points:
            groups.setdefault(str(point.values | {self.mean: None}), []).append(point)
        return list(groups.values())

    def cones(self) -> list[tuple[dict[str, Any], Lightcone]]:
        """Each point's light cone with its values; or, with `mean`, the mean cones."""
        if not self.mean:
            return [(point.values, point.cone) for point in self.points if point.cone]
        whole_steps = "steps" in self.inputs.get("study", {})
        return [
            (
                {k: v for k, v in group[0].values.items() if k != self.mean},
                mean_cone(cones, whole_steps),
            )
            for group in self._groups()
            if (cones := [point.cone for point in group if point.cone])
        ]

    def _notes(self) -> list[str]:
        """Those of the points, each once."""
        found = [point.curves.note for point in self.points if point.curves]
        for cone in (point.cone for point in self.points if point.cone):
            found += [cone.note and f"note: {cone.note}", cone.caution]
        in_the_table = {point.message for point in self.points}
        lines = (line for text in found for line in text.splitlines())
        return [line for line in dict.fromkeys(lines) if line not in in_the_table]

    def _mean_lines(self, value: str) -> list[str]:
        lines = []
        for values, cone in self.cones():
            where = "".join(f", {k} = {v}" for k, v in values.items())
            lines.append(f"mean cone over {self.mean}{where}: {cone.summary().splitlines()[-1]}")
        for mean in self.means() if self.job != "lightcone" else ():
            if not mean.size:
                continue
            name = "extrapolated" if self.job == "converge" else asked_column(mean.columns)
            error = mean.error(name)[-1]
            found = f"{show_within(mean.columns[name][-1], error, 6)} ± {show(error, 2)}"
            where = "".join(f", {k} = {v}" for k, v in mean.values.items() if k != self.mean)
            lines.append(f"mean {value} of {mean.size} over {self.mean}{where}: {found}")
        return lines

    def table_rows(self) -> Rows:
        for point in self.points:
            outcome = {"status": point.status, "message": point.message, "key": point.key}
            for row in list(across(point_columns(point))) or [{}]:
                yield with_varied(point.values, row | outcome)

    def summary(self) -> str:
        rows = []
        for point in self.points:
            reason = point.message.splitlines()[0] if point.message else ""
            rows.append([*point.values.values(), *_final_cells(point), point.status, reason])
        field = next((asked_column(p.curves.columns()) for p in self.points if p.curves), "full")
        final = f"final {self.curve_in_words(field)}"
        by_job = {"converge": "extrapolated", "lightcone": "velocity", "size": "final mean size"}
        value = (by_job | {"calibrate": "best rate"}).get(self.job, final)
        table = text_table([*self.points[0].values, value, "error", "status", ""], rows)
        failed = sum(point.status == "failed" for point in self.points)
        lines = [f"{table}\n\n{len(rows)} points, {self.computed} computed now, {failed} failed"]
        if self.older:
            lines.append(
                f"an older version of otoclab computed {self.older} of them; for this one's "
                "corrections, run the sweep again in a new folder"
            )
        lines += self._notes()
        if self.mean:
            lines += self._mean_lines(value)
        return "\n".join(lines)
