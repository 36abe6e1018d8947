"""An operator under gates or local noise, by small maps on its coefficients. Each costs D²."""

import math

import numpy as np

from otoccore.evolution._paths import OperatorPath
from otoccore.evolution._planning import Reading
from otoccore.local import Coefficients, LocalGenerator, conversion_work, passes_work
from otoccore.operators import Map, Observable
from otoccore.runtime import ENTRY_BYTES, EPS, Array, Plan, cached_length


class LocalPath(OperatorPath):
    name = "local maps"

    def __init__(self, observable: Observable, generator: LocalGenerator, which: Map) -> None:
        super().__init__(observable, 0.0, unital=False)
        self.batch = cached_length(self.dim)
        self.generator = generator
        self.which = which
        scaled = observable.operator / (observable.norm or 1.0)
        self.coefficients = Coefficients.of(scaled, generator.dims, observable.hermitian)
        self.largest = max(1.0, self.coefficients.size)  # a state's mean norm can be above 1

    def rounding(self, positions: Array) -> Array:
        conversions = EPS * len(self.generator.dims)
        return np.asarray(self.largest * (self.generator.rounding(positions) + conversions))

    def read(self, segment: int, positions: Array) -> Array:
        found = []
        for position in positions.tolist():
            moved = self.coefficients.copy().apply(self.generator.maps(self.which, position))
            self.largest = max(self.largest, moved.size)
            found.append(moved.matrix())
        return found[0][None] if len(found) == 1 else np.array(found)


def plan_local_paths(generator: LocalGenerator, reading: Reading) -> Plan[None]:
    dim = math.prod(generator.dims)
    planes = 1 if reading.packed else 2
    conversion = conversion_work(generator.dims, planes)
    one_reading = passes_work(dim, planes, len(generator.clusters)) + conversion
    work = (conversion + one_reading * max(1, reading.outputs)) * reading.paths
    size = ENTRY_BYTES * float(dim) ** 2 * (3 + 2 * planes + (2 + planes) * reading.paths)
    return Plan(LocalPath.name, work, size, None)
