"""What a result's `full` holds, by the name that tables and plots give it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

NAMING_INPUTS = ("bath", "closed", "normalised", "quantity", "replicas")
_IN_WORDS = {
    "full": "full OTOC",
    "closed": "closed OTOC",
    "echo": "echo",
    "reduced": "reduced OTOC",
    "fresh": "OTOC with fresh ancillas",
    "correlator": "correlator",
}


class Quantity(NamedTuple):
    """`name` is "closed", "echo", "reduced", "fresh" or "correlator".

    With a scrambling bath, infinite or not, it is the paper's word, "full".
    """

    name: str
    normalised: bool = False
    commutator: bool = False
    replicas: int = 2

    @classmethod
    def of(cls, inputs: Mapping[str, Any]) -> Quantity:
        """From a result's inputs."""
        if inputs.get("replicas") == 1:
            name = "correlator"
        elif inputs.get("closed"):
            name = "closed"
        elif inputs.get("bath") in ("echo", "reduced", "fresh"):
            name = inputs["bath"]
        else:
            name = "full"
        commutator = inputs.get("quantity") == "squared commutator"
        return cls(name, bool(inputs.get("normalised")), commutator, inputs.get("replicas", 2))

    @property
    def column(self) -> str:
        """Its heading in a table."""
        return "commutator" if self.commutator else self.name

    @property
    def in_words(self) -> str:
        normalised = "normalised " if self.normalised else ""
        if self.commutator:
            return f"{normalised}squared commutator ({self.name})"
        words = normalised + _IN_WORDS[self.name]
        return f"{words} ({self.replicas} replicas)" if self.replicas > 2 else words

    def __str__(self) -> str:
        return self.in_words

    @property
    def beside(self) -> tuple[str, ...]:
        """The other fields that say something more."""
        if self.name in ("closed", "reduced", "correlator"):
            return ()
        return ("reduced",) if self.name == "echo" else ("reduced", "correction")


def closed_record(closed: bool) -> dict[str, Any]:
    """The entry of a result's inputs that says that the system has no noise."""
    return {"closed": True} if closed else {}
