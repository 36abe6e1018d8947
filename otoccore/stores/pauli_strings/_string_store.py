"""The two stores of Pauli strings: what they refuse, their steps, and what they cost."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence

from otoccore.local import LocalMap, site_metric
from otoccore.operators import Map, Product, Sites
from otoccore.runtime import LimitError, Work, costs, memory_limit, show_bytes
from otoccore.stores._sandwiches import is_diagonal_sandwich
from otoccore.stores._stepping import steps_over
from otoccore.stores._store import Load, State, Store, Truncation
from otoccore.stores.pauli_strings._census import Census, census
from otoccore.stores.pauli_strings._propagation import bytes_for
from otoccore.stores.pauli_strings._small_steps import grown, small_steps
from otoccore.stores.pauli_strings._sparse_maps import MOST_SITES
from otoccore.stores.pauli_strings._string_list import count_strings, words_for
from otoccore.stores.pauli_strings._string_overlap import classes_of
from otoccore.stores.pauli_strings._string_sum import StringSum
from otoccore.time import Part, Piece

_MOST_AT_THE_START = 4**6  # strings in A or B
_MOST_IN_PAIRS = 2**14  # strings that meet pair by pair; one value then takes a few seconds
_MOST_STRINGS = 2**29  # their rows are counted in 32 bits
_FIRST_LIMIT = 1024
_GROWTH = 4  # of the limit. The values converge so slowly that doubling it would show too little.

# For forecasts, timed on kicked Ising circuits of 49 and 100 qubits.
_SECONDS_FOR_A_VISIT = 4e-9  # of one string to one map
_SECONDS_FOR_A_MAP = 2e-5
_SECONDS_FOR_A_READING = 3e-8  # of one string, if all of the metrics are diagonal
_SECONDS_FOR_A_JOIN = 3e-7  # of one string, for each pair of products whose metrics are not
_SECONDS_FOR_A_PAIR = 2e-8
_COPIES_IN_A_TRACE = 1.5  # of the most that a list holds


def _meets_in_pairs(load: Load) -> bool:
    """Whether a state stands between two evolved operators, and has no classes on their sites."""
    factors = (x for site, x in load.state.items() if site in load.sites)
    return load.meet_each_other and not all(classes_of(site_metric(2, None, x)) for x in factors)


def _maps_in(load: Load) -> float:
    """A step has a map for about every second site."""
    return load.steps * len(load.sites) / 2


def _cost_with(load: Load, strings: Census) -> tuple[Work, float]:
    """That of a load whose operators each have such a census."""
    maps = _maps_in(load)
    seconds = load.operators * (_SECONDS_FOR_A_VISIT * strings.visits + _SECONDS_FOR_A_MAP * maps)
    pairs = [pair for a, c in load.sandwiches for pair in itertools.product(a, c)]
    joins = sum(bool(load.state) or not is_diagonal_sandwich(*pair) for pair in pairs)
    one_overlap = strings.most * (_SECONDS_FOR_A_READING + _SECONDS_FOR_A_JOIN * joins)
    if _meets_in_pairs(load):
        one_overlap += _SECONDS_FOR_A_PAIR * joins * strings.most**2
    seconds += load.overlaps * one_overlap
    lists = load.operators * (load.copies + _COPIES_IN_A_TRACE * bool(joins and load.overlaps))
    return Work.lasting(seconds), lists * bytes_for(strings.most, words_for(len(load.sites)))


class _Strings(Store):
    """What the two stores share."""

    negligible = 1e-30  # a string below it is what round-off has left of two that cancel
    evolves_states = False
    takes_samples = False
    bounds_its_cuts = True
    least_seconds = costs.LOADING_SECONDS

    def check_dims(self, dims: Sequence[int]) -> None:
        for site, dim in enumerate(dims, 1):
            if dim != 2:
                raise ValueError(
                    f"{self.in_refusals} needs qubits, but site {site} has dim = {dim}; write "
                    "that site as qubits, or use max_bond for a chain"
                )

    def check_sites(self, what: str, sites: Sites, dims: Sequence[int]) -> None:
        if len(sites) > MOST_SITES:
            raise ValueError(
                f"{what} acts on {len(sites)} qubits, and with {self.in_refusals} the limit is "
                f"{MOST_SITES}; write it as smaller gates"
            )

    def check_load(self, load: Load, most: int) -> None:
        for count in map(count_strings, load.starts):
            if count > _MOST_AT_THE_START:
                raise LimitError(
                    f"an operator is a sum of {count:.6g} Pauli strings, and with "
                    f"{self.in_refusals} the limit is {_MOST_AT_THE_START}; use one on fewer sites"
                )

    def start(
        self,
        products: Sequence[Product],
        dims: tuple[int, ...],
        state: State,
        truncation: Truncation,
    ) -> StringSum:
        """A state never evolves here, so its factors are those of the identity."""
        return StringSum(products, len(dims), truncation)


class AllPauliStrings(_Strings):
    """It is exact. N rotations among any number of Clifford gates make at most 2^N strings."""

    name = "all Pauli strings"

    def cost(self, load: Load, limit: int) -> tuple[Work, float]:
        most = min(memory_limit() / bytes_for(1, words_for(len(load.sites))), _MOST_STRINGS)
        each = [census(x, len(load.dims), load.way(), most) for x in load.starts]
        if None in each:
            raise LimitError("its Pauli strings would not all fit in the memory")
        largest = max(filter(None, each), default=Census(1.0, 0.0))
        return _cost_with(load, largest._replace(visits=largest.visits * load.ways))


class PauliStrings(_Strings):
    """It keeps the largest strings. That serves shallow, noisy and mostly Clifford circuits."""

    name = "Pauli strings"
    keyword = "max_strings"

    def check_constant(self, constant: bool) -> None:
        """It takes any drive."""

    def check_piece(self, piece: Piece) -> None:
        """It takes any piece whose terms it takes."""

    def check_load(self, load: Load, most: int) -> None:
        super().check_load(load, most)
        strings = min(most, 4 ** len(load.sites))
        if strings > _MOST_STRINGS:
            size = show_bytes(self.cost(load._replace(operators=1, copies=1), most)[1])
            raise LimitError(
                f"max_strings = {most} needs {size} of memory, and is past the limit of "
                f"{_MOST_STRINGS} strings; use a smaller max_strings"
            )
        if _meets_in_pairs(load) and strings > _MOST_IN_PAIRS:
            raise LimitError(
                "in a state whose sites are not each 0, 1, +, -, r, l or fully mixed, this "
                f"quantity pairs every string with every other, so max_strings must be at most "
                f"{_MOST_IN_PAIRS}; use fewer strings, or such a state"
            )

    def limits(self, most: int) -> list[int]:
        limits = [max(1, most // _GROWTH), most]
        while limits[0] // _GROWTH >= _FIRST_LIMIT:
            limits.insert(0, limits[0] // _GROWTH)
        return limits

    def in_words(self, limit: int) -> str:
        return f"{self.name}, at most {limit}"

    def is_exact(self, piece: Piece) -> bool:
        return piece.local is not None

    def count_steps(self, part: Part, halvings: int) -> int:
        return 1 if self.is_exact(part.piece) else steps_over(part, halvings)

    def steps(
        self, part: Part, which: Map, halvings: int, within: Collection[int] | None = None
    ) -> Iterator[list[LocalMap]]:
        if self.is_exact(part.piece):
            return super().steps(part, which, halvings, within)
        steps = small_steps(part, which, self.count_steps(part, halvings))
        if within is None:
            return steps
        return ([x for x in maps if all(n in within for n in x.sites)] for maps in steps)

    def reached_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        if self.is_exact(part.piece):
            return super().reached_after(part, sites, length)
        return grown(part, sites)

    def likely_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        """A front moves by about a site for each radian of the fastest bond, and has a tail."""
        if self.is_exact(part.piece):
            return self.reached_after(part, sites, length)
        return grown(part, sites, part.angle + 2)

    def cost(self, load: Load, limit: int) -> tuple[Work, float]:
        most = float(min(limit, 2 * 4 ** len(load.sites)))  # with real and imaginary parts
        return _cost_with(load, Census(most, most * _maps_in(load)))
