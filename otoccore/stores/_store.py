"""What a way of holding an operator must offer. Every quantity is written against this alone."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeAlias

from otoccore.local import LARGEST_CLUSTER, Jumps, LocalMap
from otoccore.operators import Map, Product, Sites
from otoccore.runtime import Array, Operator, Work
from otoccore.time import Part, Piece

STEP_ANGLE = 0.9  # a bond's fastest rate times the coarsest step; over more, a value can turn far

State: TypeAlias = Mapping[int, Array]  # a product state: d ρ for each site that it names
Sandwich: TypeAlias = tuple[Sequence[Product], Sequence[Product]]  # the sums a and c of ⟨a X c Y⟩


class Truncation(NamedTuple):
    """What an operator may lose.

    Attributes:
        limit: the most that it keeps, such as a bond, or 0 for a store that keeps everything.
        negligible: the share of its squared norm that it may drop even within that limit.
        keeps_norm: whether it is scaled back after each cut, as a closed system keeps the norm.
    """

    limit: int = 0
    negligible: float = 0.0
    keeps_norm: bool = False


@dataclass(frozen=True)
class Losses:
    """What has been taken from an operator.

    Attributes:
        share: the sum of what did not fit in the limit, each as a share of the squared norm then.
            A store that `bounds_its_cuts` gives the square of the sum of their roots.
        weight: the same, with each share times the square of the operator's `size` at its time.
        dropped: the norm of what was dropped as negligible or rounded off, times the `size` at its
            time. Successive drops can point the same way, so their norms add, not their squares.
        peak: the sum over the cuts of the largest coefficient in each, as a share of the first
            norm. It counts in the first order, since no others of its size need cancel it.
        bound: one on the spectral norm of all that was cut, in the same unit.
    """

    share: float = 0.0
    weight: float = 0.0
    dropped: float = 0.0
    peak: float = 0.0
    bound: float = 0.0

    def __add__(self, other: Losses) -> Losses:
        return Losses(
            self.share + other.share,
            self.weight + other.weight,
            self.dropped + other.dropped,
            self.peak + other.peak,
            self.bound + other.bound,
        )


class Overlap(ABC):
    """The traces of two held operators X and Y, with products between them."""

    @abstractmethod
    def means(self, sandwiches: Sequence[Sandwich]) -> Array:
        """⟨a X c Y⟩ for each (a, c)."""

    def by_site(self) -> Array:
        """The part of ⟨X Y⟩ in which a site holds σ_p, with the axes (site, p).

        It shows a change on any site. Only a store that cuts or takes steps is asked for it.
        """
        raise NotImplementedError


class Held(ABC):
    """An operator X in a store.

    Attributes:
        losses: everything that it has lost.
    """

    losses: Losses

    @property
    @abstractmethod
    def sites(self) -> Collection[int]:
        """The sites that X has reached. On the others it is the identity."""

    @property
    @abstractmethod
    def norm(self) -> float:
        """√⟨X†X⟩."""

    @property
    @abstractmethod
    def size(self) -> float:
        """The share of its first norm that has not decayed. It is 1 if X holds a state."""

    @property
    def growth(self) -> float:
        """Its norm over its first norm. Only a store that `bounds_its_cuts` is asked for it."""
        raise NotImplementedError

    @abstractmethod
    def copy(self) -> Self:
        """An operator that later changes to this one leave alone."""

    @abstractmethod
    def apply(self, steps: Iterable[Any]) -> None:
        """Takes X through some of its store's `steps`, in place."""

    def act(self, local_map: LocalMap) -> None:
        """Applies one map in place. It may reach new sites, and need not keep the identity."""
        self.apply([[local_map]])

    @abstractmethod
    def overlap(self, other: Self, state: State | None = None) -> Overlap:
        """That of X with Y = `other`. A state stands in c, on the sites where c has no factor."""

    def weights_by_size(self) -> Array:
        """The part of ⟨X†X⟩ in the strings of each size, from 0 to the system's number of sites.

        A string's size is the number of sites on which it is not the identity.
        """
        raise NotImplementedError

    def shares_by_site(self) -> Array:
        """The share of ‖X‖² in which a site holds σ_p, with the axes (site, p).

        Only a store that cuts or takes steps is asked for it.
        """
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        """X times a positive factor. Only a store that cuts and `evolves_states` is asked."""
        raise NotImplementedError

    def between(self, sandwich: Sandwich) -> Self:
        """a X c, for a and c of norm at most 1. A store that `evolves_states` is never asked."""
        raise NotImplementedError

    def as_matrix(self) -> Array:
        """X as a D×D matrix. Only a store that `takes_matrices` is asked for it."""
        raise NotImplementedError

    # Only a store with `stacks` holds more than one row.

    def as_stack(self) -> Self:
        return self

    def joined(self, other: Self) -> Self:
        raise NotImplementedError

    def row(self, row: int) -> Self:
        return self


class Load(NamedTuple):
    """What a run asks of a store, for its forecast.

    Attributes:
        dims: those of all the system's sites.
        sites: those that its operators are likely to reach.
        operators: how many evolve side by side.
        complex_operators: how many of those are not Hermitian.
        copies: how many sets of them are held at once.
        steps: how many steps one set takes, in all.
        sandwiches: those of one overlap.
        overlaps: how many there are.
        state: that which stands in them.
        meet_each_other: whether each is of two evolved operators, and not of one alone.
        kets: if not 0, an overlap is instead a D×D matrix that acts on about so many kets.
        rows: how many operators move as one stack, and so share the cost of each call to numpy.
        nodes: how often the formula's integrand is evaluated.
        jumps: those in that integrand.
        starts: the operators at their start, if they are short sums.
        way: it gives the store's steps on their longest way. They go that far about `ways` times.
    """

    dims: Sequence[int]
    sites: Collection[int]
    operators: int
    complex_operators: int = 0
    copies: float = 0.0
    steps: float = 0.0
    sandwiches: Sequence[Sandwich] = ()
    overlaps: float = 0.0
    state: State = MappingProxyType({})
    meet_each_other: bool = False
    kets: int = 0
    rows: int = 1
    nodes: float = 0.0
    jumps: Jumps = MappingProxyType({})
    starts: Sequence[Sequence[Product]] = ()
    way: Callable[[], Iterable[Any]] = tuple
    ways: float = 1.0

    @property
    def reached_dims(self) -> list[int]:
        return [self.dims[site - 1] for site in sorted(self.sites)]


class Store(ABC):
    """A way to hold an operator. A new one goes into the list `STORES`.

    As it stands here, a store applies each piece of time whole, by the commuting maps of its gates
    or its clusters. One that can cut a piece into steps overrides the methods on time.

    Attributes:
        name: that in a result's `method`, and for `forcing`.
        keyword: the argument that selects the store and limits what it keeps, such as "max_bond".
            A store without one keeps everything, and runs wherever it is the fastest way.
        negligible: the share of a squared norm that it first drops as too small to keep.
        takes_matrices: whether it goes from and to D×D matrices, as a correlated state needs.
        stacks: whether its operators can be `joined`.
        evolves_states: whether it can hold a state. If not, a state is only read in overlaps.
        most_states: the most that the sites of a state may have together.
        takes_samples: whether the jumps of a sampled operator may act in it.
        bounds_its_cuts: whether its `losses` allow for cuts that point the same way, and have a
            `bound`.
        round_off: that of its cuts, beside what its `losses` count.
        least_seconds: what any run takes. It is not planned where another way takes less.
    """

    name: str
    keyword = ""
    negligible = 0.0
    takes_matrices = False
    stacks = False
    evolves_states = True
    most_states = math.inf
    takes_samples = True
    bounds_its_cuts = False
    round_off = 0.0
    least_seconds = 0.0

    @property
    def in_refusals(self) -> str:
        """What a refusal calls it."""
        return self.keyword or f"the store of {self.name}"

    # What it refuses. Each raises a ValueError that names the cause.

    def check_dims(self, dims: Sequence[int]) -> None:  # noqa: B027
        """For the system's sites."""

    def check_sites(self, what: str, sites: Sites, dims: Sequence[int]) -> None:
        """For a term, a jump or a gate, which the refusal calls `what`."""
        if math.prod(dims[site - 1] for site in sites) > LARGEST_CLUSTER:
            raise ValueError(f"{what} acts on more than {LARGEST_CLUSTER} states")

    def check_constant(self, constant: bool) -> None:
        """For a model that is constant or driven."""
        if not constant:
            raise ValueError("the model is driven")

    def check_piece(self, piece: Piece) -> None:
        if piece.local is None:
            raise ValueError("the model's terms do not fall into small sets that commute")

    def check_load(self, load: Load, most: int) -> None:  # noqa: B027
        """For each part of a run, with the user's limit."""

    # Its operators.

    @abstractmethod
    def start(
        self,
        products: Sequence[Product],
        dims: tuple[int, ...],
        state: State,
        truncation: Truncation,
    ) -> Held:
        """A short sum. The state gives its factor to each site where a product has none."""

    def start_from_matrix(
        self, matrix: Operator, dims: tuple[int, ...], holds_a_state: bool
    ) -> Held:
        """A D×D operator."""
        raise NotImplementedError

    def sum_over_jumps(self, word: Sequence[Any], jumps: Jumps) -> complex:
        """The formula's integrand Σ_L ⟨[L†, A] B [C, L] D⟩, for the held word A, B, C, D."""
        raise NotImplementedError

    @property
    def has_an_integrand(self) -> bool:
        return type(self).sum_over_jumps is not Store.sum_over_jumps

    def limits(self, most: int) -> list[int]:
        """Those to try in turn, up to the user's. Each is at least twice the one before."""
        return [0]

    def in_words(self, limit: int) -> str:
        """The `method` of a result."""
        return self.name

    # Time.

    def is_exact(self, piece: Piece) -> bool:
        """Whether one step is the piece's whole evolution, for any length."""
        return True

    def count_steps(self, part: Part, halvings: int) -> int:
        """How many steps a part takes, when the coarsest step is halved so often."""
        return 1

    def steps(
        self, part: Part, which: Map, halvings: int, within: Collection[int] | None = None
    ) -> Iterator[Any]:
        """The steps through a part, in the order in which they act.

        Here there is one, which is a list of `LocalMap`s that commute. Those that are not `within`
        some sites may be left out.
        """
        assert part.piece.local is not None
        maps = part.piece.local.maps(which, part.length)
        yield maps if within is None else [x for x in maps if all(n in within for n in x.sites)]

    def reached_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        """The sites that an operator on these can reach in a part, on a system of this length."""
        assert part.piece.local is not None
        touched = (x.sites for x in part.piece.local.clusters if not sites.isdisjoint(x.sites))
        return sites.union(*touched)

    def likely_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        """As `reached_after`, for forecasts. It may leave out sites that are hardly reached."""
        return self.reached_after(part, sites, length)

    @abstractmethod
    def cost(self, load: Load, limit: int) -> tuple[Work, float]:
        """The work and the bytes of one run."""
