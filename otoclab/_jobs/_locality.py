"""Telling the user when one scrambling bath joins different sites."""

import math
from collections import defaultdict
from collections.abc import Iterable

import circuit
from otoccore.operators import support
from otoccore.runtime import Bath, Label, Operator
from otoclab._studies import Study

_Sites = frozenset[int]


def _labelled_jumps(model: circuit.Model) -> Iterable[tuple[Label, list[Operator]]]:
    """Each jump's label, and the constant operators that it is made of."""
    if model.terms:
        return zip(model.labels, (jump.parts for jump in model.terms.jumps), strict=True)
    return zip(model.environments, model.jump_terms(), strict=True)


def _jumps_sites(study: Study) -> list[set[_Sites]]:
    """For each bath, the sets of sites on which its jumps act."""
    if study.model is None or study.sites is None or math.prod(study.scope.dims) != study.dim:
        return []
    found = defaultdict[Label, set[_Sites]](set)
    for model in study.model.models:
        for label, parts in _labelled_jumps(model):
            each = (support(part, study.scope.dims, study.has_odd_jumps) for part in parts)
            if sites := _Sites().union(*each):
                found[label].add(sites)
    return list(found.values())


def _scrambles(study: Study, bath: Bath) -> bool:
    return study.replicas > 1 and bath not in ("fresh", "echo", "reduced")


def shared_bath_note(study: Study, bath: Bath) -> str:
    """The choices, if jumps on different sites share a bath that the study has not asked for."""
    if study.spec.names_environments or not _scrambles(study, bath):
        return ""
    if not any(len(jumps) > 1 for jumps in _jumps_sites(study)):
        return ""
    choices = 'Set environments = "site" for a bath on each site, "separate" for one for each jump,'
    if study.has_odd_jumps:
        choices = "Jumps that are odd in the fermions must share one. Set environments to labels,"
    return (
        "jumps on different sites feed one shared bath, which joins those sites at once. "
        f'{choices} or "shared" to keep this. The echo and fresh ancillas stay local'
    )


def _on_one_bond(jumps: set[_Sites]) -> bool:
    """Whether a bath's jumps all act on one site, or all on one pair of neighbours."""
    first, *others = jumps
    return not others and max(first) - min(first) <= 1


def velocity_caution(study: Study, bath: Bath) -> str:
    """What to say beside a light cone's velocity, if a bath carries information past the chain."""
    if not _scrambles(study, bath):
        return ""
    joined = [_Sites().union(*jumps) for jumps in _jumps_sites(study) if not _on_one_bond(jumps)]
    if not joined:
        return ""
    widest = max(joined, key=len)
    sites = [str(site) for site in sorted(widest)]
    shown = ", ".join(sites if len(sites) <= 20 else [*sites[:3], "…", sites[-1]])
    return (
        f"caution: one bath joins the sites {shown} at once, so this front need not travel along "
        "the chain"
    )
