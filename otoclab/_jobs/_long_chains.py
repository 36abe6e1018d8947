"""A study's correlators by matrix products, which `max_bond` selects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import continuum
from continuum.local import ChainValues, chain_requests, chain_values, chain_word, commutator_words
from otoccore.runtime import Array, TooLargeError, errors_reported_elsewhere, whole
from otoclab._studies import Study, located

_OF_THE_CIRCUIT = ("dt", "samples", "seed", "states", "cumulants")


def check_max_bond(options: Mapping[str, Any]) -> None:
    """The faults that show from the options alone."""
    whole("max_bond", options["max_bond"], 2)
    for name in _OF_THE_CIRCUIT:
        if options.get(name) is not None and options[name] is not False:
            raise ValueError(
                f"max_bond gives the limit's OTOC alone; leave out {name}, or max_bond"
            )


def _require_an_open_chain(study: Study) -> None:
    study.model_for("max_bond")
    lattice = study.scope.lattice
    if lattice and any(second - first > 1 for first, second in lattice.edges):
        raise ValueError(f"{study.name}: max_bond needs an open chain, and this is a lattice")


def takes_a_bond(study: Study, options: Mapping[str, Any]) -> bool:
    """Whether a job with these options would be accepted with `max_bond` too."""
    try:
        check_max_bond({**options, "max_bond": 2})
        _require_an_open_chain(study)
        a, b, c, d = map(study.as_written, "abcd")
        case = [a] if c is None else [a, c]
        word = chain_word(study.model, [case], b, d, study.replicas, study.product_state())
        times = np.array([study.time])
        chain_requests(study.model, [word], times, options["bath"], bool(options.get("normalised")))
    except (ValueError, TooLargeError):
        return False
    return True


def chain_curves(study: Study, times: Array, options: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Curves`. `options` are those of `continuum.otoc`."""
    _require_an_open_chain(study)
    a, b, c, d = map(study.as_written, "abcd")
    arguments = (study.model, a, b, times)
    options = options | {"state": study.product_state()}
    with located(study.name):
        found = continuum.otoc(*arguments, c=c, d=d, replicas=study.replicas, **options)
        with errors_reported_elsewhere():
            options["normalised"] = False
            two_point = continuum.otoc(*arguments, replicas=1, **options)
    fields = {x: getattr(found, x) for x in ("full", "reduced", "correction", "error", "inputs")}
    fields |= {"correlator": two_point.full, "correlator_error": two_point.error}
    return fields | {"note": found.method}


def chain_cone(
    study: Study,
    cases: Sequence[Sequence[Any]],
    times: Array,
    commutator: bool,
    options: dict[str, Any],
) -> ChainValues:
    """With [A] or [A, C] for each site. `options` are those of `chain_values`."""
    _require_an_open_chain(study)
    d = None if commutator else study.as_written("d")
    state = study.product_state()
    with located(study.name):
        word = chain_word(study.model, cases, study.as_written("b"), d, study.replicas, state)
        words = [(1.0, word)]
        if commutator:
            words = commutator_words(study.model, word, options["bath"], options["normalised"])
        found = chain_values(study.model, words, times, wants_reduced=False, **options)
    return found._replace(full=np.real(found.full) + 0j) if commutator else found
