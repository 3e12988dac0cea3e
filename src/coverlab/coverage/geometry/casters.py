"""The two ray casters: Embree wherever it can be imported, and our own `BoxTree` elsewhere."""

import functools
from importlib import metadata
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]


class Caster(Protocol):
    """Finds where rays meet triangles. Origins and unit directions have one row for each ray."""

    def __init__(self, triangles: Singles) -> None: ...

    def blocked(self, origins: Singles, directions: Singles, reaches: Singles) -> NDArray[np.bool_]:
        """Marks the rays that meet a face within their reach."""

    def first_hits(
        self, origins: Singles, directions: Singles
    ) -> tuple[NDArray[np.int32], Singles]:
        """The face that each ray meets first, or -1, and the distance to it."""


def default_caster() -> type[Caster]:
    if has_embree():
        from coverlab.coverage.geometry.embree import Embree

        return Embree
    from coverlab.coverage.geometry.box_tree import BoxTree  # it loads Numba

    return BoxTree


def libraries() -> dict[str, str]:
    return {"ray_caster": caster_name()}


def caster_name() -> str:
    """The default caster as a record names it. The two can differ on a ray that grazes an edge."""
    return f"embreex {metadata.version('embreex')}" if has_embree() else "built-in"


@functools.cache
def has_embree() -> bool:
    """embreex has no wheel for Linux on arm64, and an installed one may lack a system library."""
    try:
        import coverlab.coverage.geometry.embree  # noqa: F401
    except ImportError:
        return False
    return True
