"""Notes on a user's scene that is valid but may not be what they meant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coverlab.coverage.geometry.sampling import Coordinates, lengths
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.up_axis import lies_on_its_side
from coverlab.inputs.files import InputFile
from coverlab.inputs.meshes.mesh import is_glb
from coverlab.inputs.meshes.polygons import Triangles

# A chair in millimetres is about 100 times as large as its room in metres.
_UNLIKE_SIZES = 50


class Part(NamedTuple):
    """One of a scene's files, and the box around it."""

    file: InputFile
    low: Coordinates
    high: Coordinates

    @property
    def size(self) -> float:
        return float(lengths(self.high - self.low))


def notes_on_parts(parts: Sequence[Part], triangles: Triangles | None, up: int) -> list[str]:
    """`triangles` are the whole scene's, or None where its way up is certain."""
    notes = [*_on_fit(parts), *_on_mixed_formats(parts, up)]
    other = 3 - up
    if triangles is not None and lies_on_its_side(triangles, up, other):
        notes.append(
            f"The scene was read with {'xyz'[up]} up, but its shape suggests that "
            f"{'xyz'[other]} is up. If so, set problem.up={'xyz'[other]}."
        )
    return notes


def notes_on_sky(scene: Scene, height: float, *, by_default: bool) -> list[str]:
    """For the sensor plane of a terrain."""
    if scene.triangles is None:
        return []
    summit = float(scene.triangles[:, :, 2].max())
    if by_default:
        return [
            f"The sensors fly at z = {_rounded(height, scene)}, which is "
            f"{_rounded(height - summit, scene)} above the highest point. "
            "Set problem.height for another elevation."
        ]
    if (share := np.mean(scene.triangles[:, :, 2].mean(axis=1) > height)) > 0:
        return [
            f"problem.height={height:g} is an elevation, not a height above the ground. "
            f"{max(share, 0.01):.0%} of the terrain is higher, up to "
            f"z = {_rounded(summit, scene)}, and has no sites."
        ]
    return []


def _on_fit(parts: Sequence[Part]) -> list[str]:
    largest, smallest = max(parts, key=lambda p: p.size), min(parts, key=lambda p: p.size)
    gaps = [
        float(lengths(np.maximum(np.maximum(p.low - largest.high, largest.low - p.high), 0)))
        for p in parts
    ]
    notes = []
    if largest.size > _UNLIKE_SIZES * smallest.size:
        notes.append(
            f"{largest.file.name} is {largest.size / smallest.size:,.0f} times as large as "
            f"{smallest.file.name}. Check that both use the same unit, and not millimetres in one "
            "and metres in the other."
        )
    if max(gaps) > sum(part.size for part in parts):
        notes.append(
            f"{parts[int(np.argmax(gaps))].file.name} lies far from {largest.file.name}, at a "
            f"distance of {max(gaps):,.6g}. Check that both were exported with the same origin."
        )
    return notes


def _on_mixed_formats(parts: Sequence[Part], up: int) -> list[str]:
    unusual = sorted(part.file.name for part in parts if is_glb(part.file) != (up == 1))
    if len(unusual) in (0, len(parts)):
        return []
    return [
        f"No file was rotated: all were read with {'xyz'[up]} up, including {unusual[0]}, which "
        f"by itself would have {'xyz'[3 - up]} up. Check that they were exported with the same "
        "axes."
    ]


def _rounded(value: float, scene: Scene) -> str:
    """To about a thousandth of the scene's height, however far that is from 0."""
    span = float((scene.high - scene.low)[scene.up]) or scene.diagonal
    return f"{round(value, 3 - int(np.floor(np.log10(span)))):z.10g}"
