"""Telling the user when one scrambling bath joins different sites."""

import math
from collections import defaultdict

import circuit
from otoccore.operators import support
from otoccore.runtime import Bath, Label
from otoclab._studies import Study

_Sites = frozenset[int]


def _jumps_sites(study: Study) -> list[set[_Sites]]:
    """For each bath, the sets of sites on which its jumps act."""
    if study.model is None or study.sites is None or math.prod(study.scope.dims) != study.dim:
        return []
    models = [study.model]
    if isinstance(study.model, circuit.Cycle):
        models = list(dict.fromkeys(model for model, _ in study.model.pieces))
    found = defaultdict[Label, set[_Sites]](set)
    for model in models:
        for label, terms in zip(model.environments, model.jump_terms(), strict=True):
            if sites := frozenset(n for term in terms for n in support(term, study.scope.dims)):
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
    return (
        "jumps on different sites feed one shared bath, which joins those sites at once. Set "
        'environments = "site" for a bath on each site, "separate" for one for each jump, or '
        '"shared" to keep this. The echo and fresh ancillas stay local'
    )


def velocity_caution(study: Study, bath: Bath) -> str:
    """What to say beside a light cone's velocity, if a bath carries information past the chain."""
    if not _scrambles(study, bath):
        return ""
    # A lone jump that is odd in the fermions spans many sites with its string alone.
    fewest_jumps = 2 if study.has_odd_jumps else 1
    joined = [_Sites().union(*jumps) for jumps in _jumps_sites(study) if len(jumps) >= fewest_jumps]
    sites = sorted(max(joined, key=len, default=()))
    if len(sites) < 2:
        return ""
    return (
        f"caution: one bath joins the sites {', '.join(map(str, sites))} at once, so this front "
        "need not travel along the chain"
    )
