"""What to try when a job is too large. No advice changes the quantity without saying so."""

from otoccore.runtime._types import Bath

SMALLER = "use a smaller system"
WITH_A_BOND = "add max_bond=32 (--max-bond 32), which uses matrix products"
WITH_STRINGS = (
    "add max_strings=100000 (--max-strings 100000), which keeps the largest Pauli strings"
)
WITH_A_LIMIT = {"max_bond": WITH_A_BOND, "max_strings": WITH_STRINGS}
WITH_SAMPLES = "add samples=100 (--samples 100), which gives the value with a statistical error"
ON_STATES = "sample the circuit on states: sample_otoc(…, states=True), or otoclab run --states"


def can_be_sampled(bath: Bath) -> bool:
    """A drawn circuit has a finite scrambling bath, which tends to the infinite one."""
    return bath not in ("echo", "reduced", "fresh")


def several_baths_note(several_baths: bool) -> str:
    if not several_baths:
        return ""
    return (
        ". It is so large because several scrambling baths need the replicated state. Two other "
        "quantities also keep distant sites apart: fresh ancillas (bath='fresh', --bath fresh), up "
        "to about six qubits, and the echo (bath='echo', --bath echo), which costs far less"
    )


def advice_for(bath: Bath, several_baths: bool, *first: str) -> str:
    """The options that are `first`, and then those that always keep this bath's quantity."""
    options = [*first, SMALLER]
    if can_be_sampled(bath):
        options.append(ON_STATES)
    return "; or ".join(options) + several_baths_note(several_baths)
