"""What an echo's own way back must be like, for a gate and for a model alike."""

from typing import Protocol

from otoccore.runtime import Bath, Factors


class System(Protocol):
    @property
    def dim(self) -> int: ...
    @property
    def site_dims(self) -> Factors: ...
    @property
    def convention(self) -> str: ...


def require_an_echo(bath: Bath, replicas: int) -> None:
    """Only that can have a way back of its own."""
    if bath != "echo":
        raise ValueError(
            "backward is for the echo alone, since every other OTOC reverses the whole evolution "
            "exactly, by its definition; use the bath 'echo', or leave out backward"
        )
    if replicas == 1:
        raise ValueError("a correlator has no way back; leave out backward, or replicas=1")


def require_a_way_back(forward: System, backward: System, bath: Bath, replicas: int) -> None:
    require_an_echo(bath, replicas)
    sites = forward.site_dims, backward.site_dims
    if forward.dim != backward.dim or (all(sites) and sites[0] != sites[1]):
        sizes = [
            f"the sites {x.site_dims}" if all(sites) else f"{x.dim} states"
            for x in (backward, forward)
        ]
        raise ValueError(
            f"backward has {sizes[0]}, but the way there has {sizes[1]}; both must act on the "
            "same system"
        )
    if forward.convention != backward.convention:
        raise ValueError(
            f"backward has the convention {backward.convention!r}, but the way there has "
            f"{forward.convention!r}; give both the same one"
        )
