"""The forecast costs of the engines, as a result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from otoccore.runtime import Result, Rows, show, show_bytes, text_table


@dataclass(frozen=True)
class Cost:
    """One engine's forecast. `operations` counts real floating-point operations.

    `seconds` is for a fixed reference machine, and `error` for operators of norm 1.
    """

    operations: float
    bytes: float
    seconds: float
    error: float
    fits: bool
    note: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result, Mapping[str, Cost]):
    """A mapping from each engine that applies to its forecast, from `circuit.estimate`.

    Attributes:
        costs: for each engine, its `.operations`, `.bytes`, `.seconds`, `.error`, `.fits`, `.note`.
        best: the engine that `auto` takes, or None if none fits.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> list(circuit.estimate(gate, 100, bath="fresh"))
    ['dense', 'tensor']
    """

    costs: dict[str, Cost]
    best: str | None

    def __getitem__(self, engine: str) -> Cost:
        return self.costs[engine]

    def __iter__(self) -> Iterator[str]:
        return iter(self.costs)

    def __len__(self) -> int:
        return len(self.costs)

    def table_rows(self) -> Rows:
        return ({"engine": name} | vars(cost) for name, cost in self.costs.items())

    def summary(self) -> str:
        rows = [
            [name, show(c.operations, 2), show_bytes(c.bytes), show(c.seconds, 2), c.note]
            for name, c in self.costs.items()
        ]
        table = text_table(["engine", "operations", "memory", "seconds", ""], rows)
        return f"{table}\nauto takes: {self.best or 'none fits'}"
