"""The rough clock that compares methods."""

from dataclasses import dataclass

from circuit.runtime._types import ENTRY_BYTES

# A fixed reference machine. Choices made with it are the same on every run and every worker.
FLOPS_PER_SECOND = 6e10

BYTES_PER_SECOND = 1e10

SECONDS_PER_CALL = 4e-6


@dataclass(frozen=True)
class Work:
    """Real floating-point operations, bytes moved outside products, and array calls."""

    flops: float = 0.0
    traffic: float = 0.0
    calls: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(
            self.flops + other.flops, self.traffic + other.traffic, self.calls + other.calls
        )

    def __mul__(self, times: float) -> "Work":
        return Work(self.flops * times, self.traffic * times, self.calls * times)

    @property
    def seconds(self) -> float:
        return (
            self.flops / FLOPS_PER_SECOND
            + self.traffic / BYTES_PER_SECOND
            + self.calls * SECONDS_PER_CALL
        )


def product_work(dim: int, products: float) -> Work:
    """The cost of some D×D complex products, with the passes over memory around them."""
    return Work(8.0 * dim**3 * products, 3.0 * ENTRY_BYTES * dim**2 * products, 10)
