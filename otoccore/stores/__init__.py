"""The ways to hold an operator, one in each file or folder, and the list of them."""

from collections.abc import Collection, Mapping
from typing import Any

from otoccore.stores._store import (
    STEP_ANGLE,
    Held,
    Load,
    Losses,
    Overlap,
    Sandwich,
    State,
    Store,
    Truncation,
)
from otoccore.stores._whole_coefficients import WholeCoefficients
from otoccore.stores.matrix_products import MatrixProducts
from otoccore.stores.pauli_strings import AllPauliStrings, PauliStrings

STORES: list[Store] = [WholeCoefficients(), AllPauliStrings(), MatrixProducts(), PauliStrings()]
KEYWORDS = [store.keyword for store in STORES if store.keyword]


def limits_among(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of some options that are given, and select a store."""
    return {name: options[name] for name in KEYWORDS if options.get(name) is not None}


def selected_store(keywords: Collection[str]) -> Store:
    """The one whose keyword is given."""
    first, *others = (store for store in STORES if store.keyword in keywords)
    if others:
        raise ValueError(
            f"{first.keyword} selects {first.name}, and {others[0].keyword} selects "
            f"{others[0].name}; give only one of them"
        )
    return first
