"""The results of one job on a grid of values."""

from dataclasses import dataclass, field
from typing import Any

import continuum
from circuit.runtime import Record, Result, show, text_table
from otoclab._jobs._run import Curves


@dataclass(frozen=True, eq=False)
class Point(Record):
    """`status` is a verdict of `converge`, "done" or "failed". `key` names the point's file."""

    values: dict[str, Any]
    key: str
    status: str
    message: str = ""
    convergence: continuum.Convergence | None = None
    curves: Curves | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The points in grid order. `computed` counts those that were not on disk already."""

    job: str
    points: tuple[Point, ...]
    seed: int | None
    computed: int = field(compare=False)

    def summary(self) -> str:
        rows = []
        for point in self.points:
            cells = ["-", "-"]
            if found := point.convergence:
                cells = [show(found.extrapolated), show(found.uncertainty, 2)]
            elif point.curves:
                cells = [show(point.curves.full[-1]), show(point.curves.error[-1], 2)]
            reason = point.message.splitlines()[0] if point.message else ""
            rows.append([*point.values.values(), *cells, point.status, reason])
        value = "extrapolated" if self.job == "converge" else "final OTOC"
        table = text_table([*self.points[0].values, value, "error", "status", ""], rows)
        failed = sum(point.status == "failed" for point in self.points)
        return f"{table}\n\n{len(rows)} points, {self.computed} computed now, {failed} failed"
